//! A call to a model whose reply is for askd, and which no reader sees.

use askd_core::{Plan, Result, model::AskError, store::LedgerEntry};
use askd_llm::{Call, Progress, Reply, Request};

use crate::{
    running::Signal,
    steps::{
        StepContext,
        call::{CallEnd, ledger_entry, usage_of},
        model::failure,
    },
};

pub enum SideReply {
    Whole(Reply),
    Failed(AskError),
    Stopped(Signal),
}

/// The call is tried once, because each of its callers has another way to go on.
pub async fn call(
    context: &mut StepContext<'_>,
    plan: &Plan,
    request: Request,
) -> Result<(SideReply, LedgerEntry)> {
    let client = context.worker.core.outbound.client_for(plan.reach, &plan.endpoint)?;
    let request = Request {
        model: plan.model.clone(),
        streams: plan.streams,
        max_output_tokens: plan.facts.max_output_tokens,
        ..request
    };
    let input_bytes = request.size();
    let whole_reply = async {
        let mut call = Call::start(&client, &plan.endpoint, request).await?;
        while matches!(call.advance().await?, Progress::More) {}
        Ok(call.into_reply())
    };
    let (reply, end) = tokio::select! {
        signal = context.signals.stop() => (Reply::default(), CallEnd::Stopped(signal)),
        reply = whole_reply => match reply {
            Ok(reply) => (reply, CallEnd::Finished),
            Err(error) => (Reply::default(), CallEnd::Failed(error)),
        },
    };
    let usage = usage_of(&reply, &end, input_bytes);
    context.permit.tokens = Some(usage.total());
    let call = ledger_entry(&context.claimed, plan, usage, &end);
    let reply = match end {
        CallEnd::Finished => SideReply::Whole(reply),
        CallEnd::Stopped(signal) => SideReply::Stopped(signal),
        CallEnd::Failed(error) => {
            context.permit.cool_for = failure::cooling_time(&error, failure::FIRST_BACKOFF);
            SideReply::Failed(error.into())
        }
    };
    Ok((reply, call))
}
