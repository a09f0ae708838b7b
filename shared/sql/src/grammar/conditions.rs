//! Compiles one condition. A value is checked against its column's type, and only ever becomes a literal.

use chrono::{DateTime, Datelike, Days, NaiveDate, NaiveDateTime, NaiveTime, Utc};
use serde_json::Value;

use super::{
    MissReason, Result,
    intent::{Operator, Range},
    joins::Field,
    time::TimeColumn,
    unmatched,
};
use crate::{Dialect, Knowledge, ValueKind, schema::is_uuid, words};

impl Operator {
    pub fn sign(self) -> Result<&'static str> {
        match self {
            Self::Eq => Ok("="),
            Self::Neq => Ok("<>"),
            Self::Lt => Ok("<"),
            Self::Lte => Ok("<="),
            Self::Gt => Ok(">"),
            Self::Gte => Ok(">="),
            Self::Like | Self::In => unmatched("like and in do not compare numbers or dates"),
        }
    }
}

fn is_number(text: &str) -> bool {
    let digits = text.strip_prefix('-').unwrap_or(text);
    let (whole, fraction) = digits.split_once('.').unwrap_or((digits, "0"));
    digits.len() <= 40
        && [whole, fraction]
            .iter()
            .all(|part| !part.is_empty() && part.bytes().all(|byte| byte.is_ascii_digit()))
}

impl Field<'_> {
    fn as_time(&self, knowledge: &Knowledge) -> TimeColumn {
        TimeColumn::new(&self.sql, self.column.kind, knowledge.schema.dialect, knowledge.notes.time_zone)
    }

    pub fn within(&self, range: Range, now: DateTime<Utc>, knowledge: &Knowledge) -> Result<String> {
        if !self.column.kind.is_time() && knowledge.schema.dialect != Dialect::Sqlite {
            return unmatched(format!("{} holds no dates", self.column.name));
        }
        let (first, after_last) = range.days(now, knowledge.notes.time_zone);
        Ok(self.as_time(knowledge).within(first, after_last))
    }

    pub fn compare(&self, operator: Operator, values: &[Value], knowledge: &Knowledge) -> Result<String> {
        let sql = &self.sql;
        let dialect = knowledge.schema.dialect;
        let text = |value: &Value| value.as_str().map_or_else(|| value.to_string(), Into::into);
        if values.len() > 1 && values.iter().any(Value::is_null) {
            return unmatched("null cannot be one of several values");
        }
        let values: Vec<String> = values.iter().filter(|value| !value.is_null()).map(text).collect();
        let list = || {
            Ok(values
                .iter()
                .map(|value| self.literal(value, knowledge))
                .collect::<Result<Vec<_>>>()?
                .join(", "))
        };
        match (operator, &values[..]) {
            (Operator::Eq, []) => Ok(format!("{sql} IS NULL")),
            (Operator::Neq, []) => Ok(format!("{sql} IS NOT NULL")),
            (_, [value]) if self.column.kind.is_time() => self.compare_time(operator, value, knowledge),
            (Operator::Like, [value])
                if self.words(knowledge).iter().all(|(word, stored)| word == stored) =>
            {
                Ok(self.like(value, dialect))
            }
            (Operator::In | Operator::Eq, [_, _, ..]) | (Operator::In, [_]) => {
                Ok(format!("{sql} IN ({})", list()?))
            }
            (Operator::Neq, [_, _, ..]) => Ok(format!("{sql} NOT IN ({})", list()?)),
            (_, [_]) => Ok(format!("{sql} {} {}", operator.sign()?, list()?)),
            _ => unmatched(format!("the condition on {} has the wrong number of values", self.column.name)),
        }
    }

    /// A value with `%` in it is a pattern. Any other is looked for anywhere.
    fn like(&self, value: &str, dialect: Dialect) -> String {
        let escaped = value.replace('!', "!!").replace('_', "!_");
        let pattern = dialect.literal(&if value.contains('%') { escaped } else { format!("%{escaped}%") });
        let text =
            if self.column.kind == ValueKind::Text { self.sql.clone() } else { dialect.as_text(&self.sql) };
        format!("LOWER({text}) LIKE LOWER({pattern}) ESCAPE '!'")
    }

    /// A bare date stands for that whole day.
    fn compare_time(&self, operator: Operator, value: &str, knowledge: &Knowledge) -> Result<String> {
        let column = self.as_time(knowledge);
        let zone = knowledge.notes.time_zone;
        let is_sane = |date: &NaiveDate| (1000..9999).contains(&date.year());
        if let Some(day) = value.parse::<NaiveDate>().ok().filter(is_sane) {
            let next = day + Days::new(1);
            return Ok(match operator {
                Operator::Eq | Operator::In => column.within(day, next),
                Operator::Neq => format!("NOT ({})", column.within(day, next)),
                Operator::Gt => format!("{} >= {}", column.sql, column.start_of(next)),
                Operator::Lte => format!("{} < {}", column.sql, column.start_of(next)),
                _ => format!("{} {} {}", column.sql, operator.sign()?, column.start_of(day)),
            });
        }
        let with_zone =
            DateTime::parse_from_rfc3339(value).map(|time| time.with_timezone(&zone).naive_local());
        let time = with_zone.or_else(|_| value.replacen(' ', "T", 1).parse::<NaiveDateTime>());
        match time.ok().filter(|time| is_sane(&time.date())) {
            Some(time) if self.column.kind == ValueKind::Date && time.time() != NaiveTime::MIN => {
                unmatched(format!("{} holds days, not times", self.column.name))
            }
            Some(time) => Ok(format!("{} {} {}", column.sql, operator.sign()?, column.literal(time))),
            None => unmatched(format!("`{value}` is not a date")),
        }
    }

    fn words<'a>(&self, knowledge: &'a Knowledge) -> &'a [(String, String)] {
        knowledge.entities[self.table].enums.get(&self.column.name).map_or(&[], Vec::as_slice)
    }

    fn literal(&self, value: &str, knowledge: &Knowledge) -> Result<String> {
        let known = self.words(knowledge);
        let dialect = knowledge.schema.dialect;
        let is_meant = |word: &str| {
            word.to_lowercase() == value.to_lowercase()
                || !words::split(word).is_empty() && words::split(word) == words::split(value)
        };
        let exact = known
            .iter()
            .find(|(word, _)| word == value)
            .or_else(|| known.iter().find(|(_, stored)| stored == value));
        let stored = match exact.or_else(|| known.iter().find(|(word, _)| is_meant(word))) {
            Some((_, stored)) => stored,
            None if known.is_empty() || self.column.kind.is_numeric() && is_number(value) => value,
            None => {
                return Err(
                    MissReason::UnknownField.because(format!("{} has no value `{value}`", self.column.name))
                );
            }
        };
        literal(stored, self.column.kind, dialect)
            .map_or_else(|| unmatched(format!("`{value}` does not fit {}", self.column.name)), Ok)
    }
}

/// Writes `value` as an SQL literal. Returns `None` if a column of that kind cannot hold it.
pub fn literal(value: &str, kind: ValueKind, dialect: Dialect) -> Option<String> {
    let flag = match &*value.to_lowercase() {
        "true" | "yes" | "1" => Some(true),
        "false" | "no" | "0" => Some(false),
        _ => None,
    };
    match kind {
        ValueKind::Integer | ValueKind::Number | ValueKind::Untyped if is_number(value) => Some(value.into()),
        ValueKind::Boolean if dialect == Dialect::Postgres => {
            flag.map(|flag| flag.to_string().to_uppercase())
        }
        ValueKind::Boolean | ValueKind::Integer | ValueKind::Number => {
            flag.map(|flag| u8::from(flag).to_string())
        }
        ValueKind::Text | ValueKind::Enum | ValueKind::Untyped => Some(dialect.literal(value)),
        ValueKind::Uuid if is_uuid(value) => Some(dialect.literal(value)),
        _ => None,
    }
}
