//! Visitors: the anonymous users of a public assistant.

use std::num::NonZeroU32;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Budget, Spender};
use crate::{Error, Result};

const MAX_QUESTION_BYTES: usize = 16 << 10;
const PREFIX: &str = "visitor:";

/// Opens an assistant to anyone on the tenant's allowed origins. At least one budget must be given.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct PublicAccess {
    /// For all visitors together, and so is `monthly_budget_usd`.
    pub daily_budget_usd: Option<f64>,
    pub monthly_budget_usd: Option<f64>,
    #[serde(default = "default_new_visitors")]
    #[schema(value_type = u32, minimum = 1, default = 60)]
    pub new_visitors_per_minute: NonZeroU32,
}

fn default_new_visitors() -> NonZeroU32 {
    const { NonZeroU32::new(60).unwrap() }
}

impl PublicAccess {
    pub(crate) fn budgets(&self, visitors: &str) -> impl Iterator<Item = Budget> + use<> {
        Budget::by_period(Spender::Visitors(visitors.into()), self.daily_budget_usd, self.monthly_budget_usd)
    }

    pub(crate) fn check(&self) -> Result<()> {
        if self.budgets(PREFIX).next().is_none() {
            return Err(Error::invalid(
                "public needs a daily_budget_usd or a monthly_budget_usd, because anyone can become a new visitor",
            ));
        }
        self.budgets(PREFIX).try_for_each(|budget| budget.check())
    }
}

/// A user whose name is `visitor:ASSISTANT:` and 32 random digits.
#[derive(Clone, Copy)]
pub struct Visitor<'a> {
    /// The start of the name, which all the assistant's visitors share.
    pub group: &'a str,
    pub assistant: &'a str,
}

impl<'a> Visitor<'a> {
    pub fn new_name(assistant: &str) -> String {
        format!("{PREFIX}{assistant}:{:032x}", rand::random::<u128>())
    }

    /// A question that is cancelled in time costs nothing, and is stored all the same.
    pub(crate) fn check_question(self, content: &str) -> Result<()> {
        if content.len() > MAX_QUESTION_BYTES {
            return Err(Error::Invalid(format!(
                "content is past a visitor's limit of {MAX_QUESTION_BYTES} bytes"
            )));
        }
        Ok(())
    }

    pub fn of(user: Option<&'a str>) -> Option<Self> {
        let (group, random) = user?.rsplit_once(':')?;
        let assistant = group.strip_prefix(PREFIX).filter(|_| random.len() == 32)?;
        Some(Self { group, assistant })
    }
}
