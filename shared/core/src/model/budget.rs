//! Budgets: how much a tenant, one user, or all the visitors of an assistant may spend.

use std::fmt;

use chrono::{Datelike, Days, Months, NaiveDate, NaiveTime, SecondsFormat};

use super::{AskError, Timestamp, now};
use crate::{Error, Result};

#[derive(Clone, Debug)]
pub struct Budget {
    pub spender: Spender,
    pub period: Period,
    pub usd: f64,
}

#[derive(Clone, Debug)]
pub enum Spender {
    Tenant,
    User(String),
    /// This holds the name under which an assistant's visitors spend together.
    Visitors(String),
}

/// A calendar day or month, in UTC.
#[derive(Clone, Copy, Debug)]
pub enum Period {
    Day,
    Month,
}

const USER_HAS_SPENT: &str = "this user has spent the";

impl AskError {
    /// The budgets share one code, so only the words tell a user's from the tenant's.
    pub(crate) fn is_one_users(&self) -> bool {
        self.message.starts_with(USER_HAS_SPENT)
    }
}

impl Period {
    pub(crate) fn first_day(self) -> NaiveDate {
        let today = now().date_naive();
        match self {
            Self::Day => today,
            Self::Month => today - Days::new(today.day0().into()),
        }
    }

    /// Returns when the next one begins.
    pub fn end(self) -> Timestamp {
        let next = match self {
            Self::Day => self.first_day() + Days::new(1),
            Self::Month => self.first_day() + Months::new(1),
        };
        next.and_time(NaiveTime::MIN).and_utc()
    }
}

impl Budget {
    pub(crate) fn of_tenant(usd: f64) -> Self {
        Self { spender: Spender::Tenant, period: Period::Month, usd }
    }

    /// Returns the name of the setting that it comes from.
    pub fn setting(&self) -> &'static str {
        match (&self.spender, self.period) {
            (Spender::Tenant, _) => "limits.monthly_budget_usd",
            (Spender::User(_), Period::Day) => "limits.user_daily_budget_usd",
            (Spender::User(_), Period::Month) => "limits.user_monthly_budget_usd",
            (Spender::Visitors(_), Period::Day) => "public.daily_budget_usd",
            (Spender::Visitors(_), Period::Month) => "public.monthly_budget_usd",
        }
    }

    pub(crate) fn check(&self) -> Result<()> {
        if self.usd < 0.0 {
            return Err(Error::Invalid(format!("{} must not be negative", self.setting())));
        }
        Ok(())
    }

    pub(crate) fn spent(&self) -> Error {
        match self.spender {
            Spender::Tenant => Error::BudgetSpent(self.usd),
            Spender::User(_) | Spender::Visitors(_) => Error::UserBudgetSpent(self.clone()),
        }
    }

    /// Yields the daily and the monthly budget of `spender`, where they are set.
    pub(crate) fn by_period(
        spender: Spender,
        daily: Option<f64>,
        monthly: Option<f64>,
    ) -> impl Iterator<Item = Self> {
        // The month comes first, so that whoever has spent both is told the later time.
        [(Period::Month, monthly), (Period::Day, daily)]
            .into_iter()
            .filter_map(move |(period, usd)| Some(Self { spender: spender.clone(), period, usd: usd? }))
    }
}

/// Says that the budget is spent, and until when.
impl fmt::Display for Budget {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let who = match self.spender {
            Spender::Tenant => "this tenant has spent its",
            Spender::User(_) => USER_HAS_SPENT,
            Spender::Visitors(_) => "this assistant's visitors have spent its",
        };
        let period = match self.period {
            Period::Day => "today",
            Period::Month => "this month",
        };
        let end = self.period.end().to_rfc3339_opts(SecondsFormat::Secs, true);
        // Any user or visitor may be shown this, and what the others may spend is not their business.
        let amount =
            if matches!(self.spender, Spender::User(_)) { format!(" ({})", self.usd) } else { String::new() };
        write!(f, "{who} {}{amount} for {period}; that lifts at {end}", self.setting())
    }
}
