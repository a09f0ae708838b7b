//! A call to a model whose reply is for askd, and which no reader sees.

use askd_core::{Plan, Result, model::AskError, store::LedgerEntry};
use askd_llm::{Reply, Request};

use crate::{
    observe::spans,
    retry::retry_transient,
    running::Signal,
    steps::{
        StepContext,
        call::{CallEnd, CallNotes, conclude, reserve, usage_of},
        model::failure,
    },
};

pub enum SideReply {
    Whole(Box<Reply>),
    Failed(AskError),
    Stopped(Signal),
}

/// A call that fails is not tried again, because each of its callers has another way to go on.
/// The first `shared_instructions` of the request are the same in other calls.
pub async fn call(
    context: &mut StepContext<'_>,
    plan: &Plan,
    request: Request,
    shared_instructions: usize,
) -> Result<(SideReply, LedgerEntry)> {
    let core = &context.worker.core;
    let tenant = context.claimed.chat.key.tenant;
    let client = core.outbound.client_for(plan.reach, &plan.endpoint)?;
    let mut request = plan.addressed(request);
    request.refusals = retry_transient(|| core.providers.refusals(tenant, plan)).await?;
    request.cache = context.worker.prefixes.plan_for_one_call(tenant, plan, &request, shared_instructions);
    let input_bytes = request.size();
    reserve(context, plan, input_bytes, request.params.max_tokens).await?;

    let notes = CallNotes::of_chat(spans::input_of(&request));
    let whole_reply = async {
        let (reply, refusals) = plan.connection(&client).complete(request).await?;
        core.providers.remember_refusals(tenant, plan, &refusals).await;
        Ok(reply)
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
    let call = conclude(&context.claimed, plan, notes, usage, &reply, &end);
    let reply = match end {
        CallEnd::Finished => SideReply::Whole(Box::new(reply)),
        CallEnd::Stopped(signal) => SideReply::Stopped(signal),
        CallEnd::Failed(error) => {
            context.permit.cool_for = failure::cooling_time(&error, failure::FIRST_BACKOFF);
            SideReply::Failed(plan.with_remedy(error).into())
        }
    };
    Ok((reply, call))
}
