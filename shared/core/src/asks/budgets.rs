//! Finds the budgets that a call counts against, and the most that it can cost.

use askd_llm::{Kind, Usage};

use super::{Plan, Planner};
use crate::{
    Error, Result,
    model::{Assistant, Budget, ProviderRef, Tenant, Visitor},
};

/// A provider adds text of its own to a prompt, such as how to call tools.
const HIDDEN_PROMPT_TOKENS: u32 = 4096;
/// What a model is taken to write at most, if neither the request nor the registry says.
const UNKNOWN_OUTPUT_TOKENS: u32 = 32_768;

impl Planner {
    pub async fn check_budget(&self, tenant: &Tenant) -> Result<()> {
        self.check_budgets(tenant, None).await.map(drop)
    }

    /// Returns the budgets that a call for `user` counts against, or fails if one of them is spent.
    pub async fn check_budgets(&self, tenant: &Tenant, user: Option<&str>) -> Result<Vec<Budget>> {
        let store = self.store.tenant(tenant.id);
        let mut budgets = tenant.spec.limits.budgets(user);
        if let Some(visitor) = Visitor::of(user) {
            let assistant = store.definition::<Assistant>(visitor.assistant).await?;
            let access = assistant.and_then(|assistant| assistant.spec.public);
            let access = access.ok_or_else(|| Error::invalid("assistant: it is no longer public"))?;
            budgets.extend(access.budgets(visitor.group));
        }
        store.check_unspent(&budgets).await?;
        Ok(budgets)
    }
}

impl Plan {
    /// Refuses a model with no price where that would get round a budget which guards someone else's money.
    pub(super) fn check_countable(&self, tenant: &Tenant, user: Option<&str>) -> Result<()> {
        if self.facts.prices.is_some() || self.endpoint.kind == Kind::Echo {
            return Ok(());
        }
        let is_servers_money =
            matches!(self.provider, ProviderRef::Server(_)) && self.endpoint.kind.is_hosted();
        let budget = match tenant.spec.limits.budgets(user).first() {
            _ if Visitor::of(user).is_some() => "the visitors' budget",
            Some(budget) if is_servers_money => budget.setting(),
            _ => return Ok(()),
        };
        Err(Error::Invalid(format!(
            "model: its price is not known, so it cannot be counted against {budget}"
        )))
    }

    /// Returns the most that a call can cost, or `None` if it costs nothing that is known. No token is shorter
    /// than a byte, so `input_bytes` bounds the prompt.
    pub fn highest_cost(&self, input_bytes: usize, max_tokens: Option<u32>) -> Option<f64> {
        let input_tokens =
            u32::try_from(input_bytes).unwrap_or(u32::MAX).saturating_add(HIDDEN_PROMPT_TOKENS);
        // A call for embeddings may have many texts, each as long as the window.
        let window = self.facts.context_window.filter(|_| max_tokens != Some(0));
        let input_tokens = input_tokens.min(window.unwrap_or(u32::MAX));
        let output_tokens = max_tokens.or(self.facts.max_output_tokens).unwrap_or(UNKNOWN_OUTPUT_TOKENS);
        let uncached = Usage { input_tokens, output_tokens, ..Usage::default() };
        let cached = Usage { cache_write_tokens: input_tokens, ..uncached };
        Some(self.cost(&uncached)?.max(self.cost(&cached)?)).filter(|&cost| cost > 0.0)
    }
}
