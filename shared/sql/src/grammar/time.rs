//! Turns days in the datasource's time zone into conditions on a column.

use chrono::{DateTime, Datelike, Days, Months, NaiveDate, NaiveDateTime, NaiveTime, TimeDelta, Utc};
use chrono_tz::Tz;

use super::intent::Range;
use crate::{Dialect, ValueKind};

impl Range {
    /// Returns the range's first day, and the day after its last. A week starts on Monday, and the last 7 days
    /// include today.
    pub fn days(self, now: DateTime<Utc>, zone: Tz) -> (NaiveDate, NaiveDate) {
        let today = now.with_timezone(&zone).date_naive();
        let back = |days: u32| today - Days::new(days.into());
        let monday = back(today.weekday().num_days_from_monday());
        let first = back(today.day0());
        let new_year = back(today.ordinal0());
        match self {
            Self::Today => (today, today + Days::new(1)),
            Self::Yesterday => (back(1), today),
            Self::Last7Days => (back(6), today + Days::new(1)),
            Self::Last30Days => (back(29), today + Days::new(1)),
            Self::ThisWeek => (monday, monday + Days::new(7)),
            Self::ThisMonth => (first, first + Months::new(1)),
            Self::ThisYear => (new_year, new_year + Months::new(12)),
        }
    }
}

/// A column of dates or times, ready to be compared.
pub struct TimeColumn {
    pub sql: String,
    kind: ValueKind,
    dialect: Dialect,
    zone: Tz,
}

impl TimeColumn {
    pub fn new(column: &str, kind: ValueKind, dialect: Dialect, zone: Tz) -> Self {
        // SQLite keeps times as text, in any of several forms.
        let sql = match (dialect, kind) {
            (Dialect::Sqlite, ValueKind::Date) => format!("date({column})"),
            (Dialect::Sqlite, _) => format!("datetime({column}, 'auto')"),
            _ => column.into(),
        };
        Self { sql, kind, dialect, zone }
    }

    pub fn start_of(&self, day: NaiveDate) -> String {
        self.literal(day.and_time(NaiveTime::MIN))
    }

    pub fn literal(&self, local: NaiveDateTime) -> String {
        if self.kind == ValueKind::Date {
            return format!("'{}'", local.date());
        }
        // Where clocks go forward, the time may not exist; the next hour does.
        let found = (0..=24)
            .find_map(|hours| (local + TimeDelta::hours(hours)).and_local_timezone(self.zone).earliest());
        let utc = found.map_or(local, |time| time.naive_utc()).format("%Y-%m-%d %H:%M:%S");
        match (self.dialect, self.kind) {
            (Dialect::Oracle, ValueKind::Instant) => format!("TIMESTAMP '{utc} +00:00'"),
            (Dialect::Oracle, _) => format!("TIMESTAMP '{utc}'"),
            (Dialect::Postgres, ValueKind::Instant) => format!("'{utc}+00'"),
            _ => format!("'{utc}'"),
        }
    }

    pub fn within(&self, first: NaiveDate, after_last: NaiveDate) -> String {
        format!("{0} >= {1} AND {0} < {2}", self.sql, self.start_of(first), self.start_of(after_last))
    }
}
