//! What every call to a provider has in common: its plan, its reservation, how it ends, and its row in the ledger.

use std::sync::Arc;

use askd_core::{
    Core, Plan, Result,
    model::{AskError, CallTimes, Tenant, now},
    store::{Claimed, LedgerEntry},
    wire_name,
};
use askd_llm::{ErrorKind, Reply, Usage};

use futures_util::FutureExt;

use super::StepContext;
use crate::{observe, retry::pause_if_transient, running::Signal};

pub enum CallEnd {
    Finished,
    Failed(askd_llm::Error),
    Stopped(Signal),
}

/// Plans the call that `claimed` is to make, unless one of its budgets is spent.
pub async fn plan(core: &Core, claimed: &Claimed) -> Result<(Arc<Tenant>, Plan)> {
    let tenant = core.directory.tenant(claimed.chat.key.tenant).await?;
    let budgets = core.planner.check_budgets(&tenant, claimed.chat.spec.user.as_deref()).await?;
    let mut plan = core.planner.plan_claim(&tenant, claimed).await?;
    plan.budgets = budgets;
    Ok((tenant, plan))
}

/// Reserves the most that the call can cost. If it must wait for other calls, this fails with `BudgetReserved`.
pub async fn reserve(
    context: &mut StepContext<'_>,
    plan: &Plan,
    input_bytes: usize,
    max_tokens: Option<u32>,
) -> Result<()> {
    if plan.budgets.is_empty() {
        return Ok(());
    }
    let Some(usd) = plan.highest_cost(input_bytes, max_tokens) else { return Ok(()) };
    let store = context.worker.core.store.tenant(context.claimed.chat.key.tenant);
    while let Err(error) = store.reserve(&mut context.claimed, &plan.budgets, usd).boxed().await {
        pause_if_transient(error).await?;
    }
    Ok(())
}

/// Returns the provider's count of tokens, or an estimate where it gave none.
pub fn usage_of(reply: &Reply, end: &CallEnd, input_bytes: usize) -> Usage {
    let arguments: usize = reply.tool_calls.iter().map(|call| call.arguments.to_string().len()).sum();
    let estimate = Usage::estimate(input_bytes, reply.text.len() + reply.reasoning.len() + arguments);
    match (reply.usage, end) {
        // Some servers count nothing, and write zeros.
        (Some(counted), CallEnd::Finished) => {
            let or_estimate = |tokens, estimate| if tokens == 0 { estimate } else { tokens };
            let filled = Usage {
                input_tokens: or_estimate(counted.input_tokens, estimate.input_tokens),
                output_tokens: or_estimate(counted.output_tokens, estimate.output_tokens),
                ..counted
            };
            Usage { estimated: filled != counted, ..filled }
        }
        // Some providers count the input at the start, and the output only at an end that never came.
        (Some(counted), _) => Usage {
            output_tokens: counted.output_tokens.max(estimate.output_tokens),
            estimated: true,
            ..counted
        },
        // A call that was stopped or timed out has still made the provider read its prompt. A refused one has not.
        (None, CallEnd::Failed(error)) if error.kind != ErrorKind::Timeout && !reply.has_output() => {
            Usage::default()
        }
        (None, _) => estimate,
    }
}

/// What is noted of a call while it is under way.
pub struct CallNotes {
    operation: &'static str,
    /// The request's messages, if its span is to have them.
    input: Option<String>,
    pub times: CallTimes,
}

impl CallNotes {
    pub fn of_chat(input: Option<String>) -> Self {
        Self { operation: "chat", input, times: CallTimes::starting_at(now()) }
    }

    pub fn of_embeddings() -> Self {
        Self { operation: "embeddings", ..Self::of_chat(None) }
    }
}

/// Tells operators of a call that has ended, and returns its row for the ledger.
pub fn conclude(
    claimed: &Claimed,
    plan: &Plan,
    notes: CallNotes,
    usage: Usage,
    reply: &Reply,
    end: &CallEnd,
) -> LedgerEntry {
    let prices = plan.prices(&usage, reply.model.as_deref());
    let (outcome, failure) = match end {
        CallEnd::Finished => ("completed".into(), None),
        CallEnd::Stopped(Signal::Cancel) => ("cancelled".into(), None),
        CallEnd::Stopped(_) => ("interrupted".into(), None),
        CallEnd::Failed(error) => (wire_name(&AskError::from(error.clone()).code), Some(error)),
    };
    let call = LedgerEntry {
        id: claimed.claim.id,
        ask: Some(claimed.claim.ask),
        batch: claimed.batch(),
        user: claimed.chat.spec.user.clone(),
        provider: plan.provider.name().into(),
        model: plan.model.clone(),
        outcome,
        // What a router says that it charged is surer than the list price of the model that it chose.
        cost_usd: plan.cost(&usage).or(reply.cost_usd).or(prices.map(|prices| prices.cost(&usage))),
        cache_savings_usd: prices.map(|prices| prices.cache_savings(&usage)),
        usage,
        attempt: claimed.ask().attempt,
        worker: claimed.worker(),
        times: notes.times.finished(),
        error: failure.map(|error| error.message.clone()),
    };
    observe::call_ended(claimed, &call, failure.and_then(|error| error.status));
    observe::spans::model_call(claimed, plan, notes.operation, notes.input, reply, &call);
    call
}
