//! The step that makes one call for embeddings.

use askd_core::{
    Error, Plan, Result,
    model::MessageDetails,
    store::{Ending, LedgerEntry, Outcome},
};
use askd_llm::{Reply, Usage};

use super::{
    StepContext,
    call::{CallEnd, CallNotes, conclude, reserve},
    model::failure,
};
use crate::retry::retry_transient;

pub struct EmbedCall {
    pub end: CallEnd,
    /// These are empty unless the call finished.
    pub vectors: Vec<Vec<f32>>,
    pub ledger_entry: LedgerEntry,
}

/// The question is a JSON list of texts, and the answer is the list of their vectors.
pub async fn run(context: &mut StepContext<'_>) -> Result<Ending> {
    let plan = context.plan().await?;
    if let Some(ending) = context.requeue_for(&plan) {
        return Ok(ending);
    }
    let store = context.worker.core.store.tenant(context.claimed.chat.key.tenant);
    let history = retry_transient(|| store.history(context.claimed.ask())).await?;
    let question = history.last().ok_or(Error::NotFound("question"))?;
    let texts: Vec<String> = serde_json::from_str(&question.content).map_err(Error::internal)?;
    let dimensions = context.claimed.task().and_then(|task| task.dimensions);
    let EmbedCall { end, vectors, ledger_entry } = call(context, &plan, &texts, dimensions).await?;
    let outcome = match end {
        CallEnd::Finished => Outcome::Completed,
        CallEnd::Stopped(signal) => signal.during_call(),
        // There are no fallbacks here: another model's vectors cannot stand beside this one's.
        CallEnd::Failed(error) => failure::outcome_of(context, plan.with_remedy(error)),
    };
    let details = MessageDetails { usage: Some(ledger_entry.usage), ..MessageDetails::default() };
    let text = serde_json::to_string(&vectors).unwrap_or_default();
    Ok(Ending { text, details: Some(details), call: Some(ledger_entry), ..outcome.into() })
}

pub async fn call(
    context: &mut StepContext<'_>,
    plan: &Plan,
    texts: &[String],
    dimensions: Option<u32>,
) -> Result<EmbedCall> {
    let client = context.worker.core.outbound.client_for(plan.reach, &plan.endpoint)?;
    let input_bytes = texts.iter().map(String::len).sum();
    reserve(context, plan, input_bytes, Some(0)).await?;
    let notes = CallNotes::of_embeddings();
    let model = plan.model.as_deref().unwrap_or_default();
    let (end, usage, vectors) = tokio::select! {
        signal = context.signals.stop() => (CallEnd::Stopped(signal), Usage::estimate(input_bytes, 0), Vec::new()),
        embedded = plan.connection(&client).embed(model, texts, dimensions) => match embedded {
            Ok(embedded) => (CallEnd::Finished, embedded.usage, embedded.vectors),
            Err(error) => (CallEnd::Failed(error), Usage::default(), Vec::new()),
        },
    };
    context.permit.tokens = Some(usage.total());
    let ledger_entry = conclude(&context.claimed, plan, notes, usage, &Reply::default(), &end);
    Ok(EmbedCall { end, vectors, ledger_entry })
}
