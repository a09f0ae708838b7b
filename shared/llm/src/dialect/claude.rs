//! The settings of Claude's that are the same in Anthropic's format and in Bedrock's.

use serde_json::{Value, json};

use super::{thinking_budget, without_nulls};
use crate::{Feature, fit::Fitted, profile::Thinking};

/// Returns the `thinking` setting, if the model is to think.
pub(super) fn thinking(fitted: &Fitted) -> Option<Value> {
    let params = &fitted.request.params;
    let effort = params.reasoning_effort.as_deref().filter(|&effort| effort != "none")?;
    Some(match fitted.profile.thinking {
        Thinking::Budget => {
            let below_limit = params.max_tokens.unwrap_or(u32::MAX).saturating_sub(1);
            json!({"type": "enabled", "budget_tokens": thinking_budget(effort).min(below_limit)})
        }
        // These models show none of their thinking unless they are asked to.
        Thinking::Effort => {
            let display = fitted.profile.takes(Feature::ReasoningSummary).then_some("summarized");
            without_nulls(json!({"type": "adaptive", "display": display}))
        }
    })
}

/// Returns `output_config.effort`, for a model that takes no budget.
pub(super) fn effort(fitted: &Fitted) -> Option<&str> {
    let effort = fitted.request.params.reasoning_effort.as_deref()?;
    (fitted.profile.thinking == Thinking::Effort && effort != "none").then_some(effort)
}

/// Returns the mark that ends a prefix which is to be cached for five minutes.
pub(super) fn cache_control() -> Value {
    json!({"type": "ephemeral"})
}
