//! The step that calls the model and streams its reply. Most asks take only this one.
//!
//! [`history`] builds the request and [`relay`] passes the reply on as it comes. Then [`outcome`] decides
//! what the reply means for the ask, or [`failure`] what an error does.

pub mod failure;
pub mod history;
mod hook;
mod outcome;
mod relay;
mod turns;

use askd_core::{
    Plan, Result,
    model::{AskError, AskErrorCode, EndsWith, Message as StoredMessage, MessageDetails, ProviderState},
    store::{Claimed, Ending, Outcome},
};
use askd_llm::{Call, FinishReason, Message, Reply, Request, ToolCall};
use futures_util::FutureExt;
use history::{Prompt, SentHistory};
pub use hook::{CallHook, PromptAdditions};
use parking_lot::Mutex;
use relay::Relay;

use super::{
    StepContext,
    call::{self, CallEnd},
};
use crate::{Worker, features, retry::retry_transient, tools::Toolbox};

/// What is settled before the call, and needed again after it.
struct Setup {
    plan: Plan,
    toolbox: Toolbox,
    hooks: Vec<Box<dyn CallHook>>,
    sent: SentHistory,
    /// The ids of the tool calls in the history.
    call_ids: Vec<String>,
    input_bytes: usize,
    details: MessageDetails,
}

/// Everything that is needed only before or after the stream is boxed, so that an open stream stays small.
pub async fn run(context: &mut StepContext<'_>) -> Result<Ending> {
    let core = &context.worker.core;
    // Questions that were queued together, or one ask's rounds of tools, can fill a chat that had room at the post.
    if let Err(full) = context.claimed.chat.check_has_room(0) {
        return Ok(Outcome::Failed(AskError::new(AskErrorCode::ContextTooLong, full.to_string())).into());
    }
    // Only the first try gets this. One that follows an outage reads the history again.
    let history = Mutex::new(context.claimed.take_history());
    let (setup, prompt) = tokio::select! {
        signal = context.signals.stop() => return signal.before_call(),
        prepared = retry_transient(|| prepare(context.worker, &context.claimed, history.lock().take())) => prepared?,
    };
    if let Some(ending) = context.requeue_for(&setup.plan) {
        return Ok(ending);
    }
    let client = core.outbound.client_for(setup.plan.reach, &setup.plan.endpoint)?;

    // From here on the job counts as a request against its gates, even if it takes no tokens.
    context.permit.tokens = Some(0);
    let relay = Relay::new(core, &mut context.claimed, &setup.details);
    let start = async {
        // The prompt's files stay in memory until the provider has taken the request.
        let Prompt { request, file_memory: _held, .. } = *prompt;
        Call::start(&client, &setup.plan.endpoint, request).await.map(Box::new)
    }
    .boxed();
    let (reply, end) = tokio::select! {
        signal = context.signals.stop() => (Reply::default(), CallEnd::Stopped(signal)),
        call = start => match call {
            Ok(call) => relay.run(call, &mut context.signals).await,
            Err(error) => (Reply::default(), CallEnd::Failed(error)),
        },
    };
    Ok(conclude(context, *setup, reply, end).boxed().await)
}

async fn prepare(
    worker: &Worker,
    claimed: &Claimed,
    history: Option<Vec<StoredMessage>>,
) -> Result<(Box<Setup>, Box<Prompt>)> {
    let core = &worker.core;
    let policy = claimed.policy();
    let (tenant, plan) = call::plan(core, claimed).await?;
    let mut toolbox = Toolbox::for_plan(core, &tenant, &plan).await?;
    if !policy.tools_may_wait {
        toolbox.remove_tools_that_wait();
    }
    let tools = match policy.ends_with {
        EndsWith::Answer => toolbox.declarations(),
        EndsWith::FirstReply => {
            claimed.overrides().map(|overrides| overrides.tools.clone()).unwrap_or_default()
        }
    };
    let history = match history {
        Some(history) => history,
        None => core.store.tenant(tenant.id).history(claimed.ask()).await?,
    };
    let mut hooks = features::call_hooks(core, &plan, claimed, &history).await?;
    let mut additions = PromptAdditions::default();
    for hook in &mut hooks {
        hook.add_to_prompt(&mut additions);
    }
    let prompt = history::build_prompt(worker, &plan, claimed, history, additions, tools).await?;
    let details = MessageDetails {
        provider: Some(plan.provider.name().into()),
        model: plan.model.clone(),
        trimmed_turns: Some(prompt.sent.trimmed_turns).filter(|&turns| turns > 0),
        ..MessageDetails::default()
    };
    let setup = Setup {
        plan,
        toolbox,
        hooks,
        sent: prompt.sent,
        call_ids: call_ids_in(&prompt.request),
        input_bytes: prompt.request.size(),
        details,
    };
    Ok((Box::new(setup), Box::new(prompt)))
}

fn call_ids_in(request: &Request) -> Vec<String> {
    let id = |message: &Message| match message {
        Message::Tool { call_id, .. } => Some(call_id.clone()),
        _ => None,
    };
    request.messages.iter().filter_map(id).collect()
}

/// Makes the step's ending from the reply, as far as it came.
async fn conclude(context: &mut StepContext<'_>, setup: Setup, mut reply: Reply, end: CallEnd) -> Ending {
    let Setup { plan, toolbox, mut hooks, sent, call_ids, input_bytes, mut details } = setup;
    let core = &context.worker.core;
    // Some servers number each reply's calls afresh. A repeated approval would then approve a new call.
    for call in reply.tool_calls.iter_mut().filter(|call| call_ids.contains(&call.id)) {
        call.id = ToolCall::new_id();
    }
    if context.claimed.overrides().is_some_and(|overrides| overrides.tool_use.is_single) {
        reply.tool_calls.truncate(1);
    }
    let usage = call::usage_of(&reply, &end, input_bytes);
    context.permit.tokens = Some(usage.total());
    let call = call::ledger_entry(&context.claimed, &plan, usage, &end);

    let outcome = match end {
        CallEnd::Finished => {
            let (mut outcome, output) = outcome::of_reply(&reply, &context.claimed, &toolbox);
            details.output = output;
            for hook in &mut hooks {
                outcome = hook.review(core, &context.claimed, &reply, &mut details, outcome).await;
            }
            outcome
        }
        CallEnd::Stopped(signal) => signal.during_call(),
        CallEnd::Failed(error) => match failure::outcome_of(context, error, sent) {
            Outcome::Failed(error) => failure::fall_back(core, &context.claimed, &plan, error).await,
            outcome => outcome,
        },
    };
    details.usage = Some(usage);
    details.cost_usd = call.cost_usd;
    let mut ending = ending_with_message(outcome, reply, details, plan);
    ending.call = Some(call);
    for hook in hooks {
        hook.save_state(&mut ending);
    }
    ending
}

fn ending_with_message(outcome: Outcome, reply: Reply, mut details: MessageDetails, plan: Plan) -> Ending {
    let Reply { text, reasoning, tool_calls, echo: state, finish_reason, model, .. } = reply;
    let calls_tools = finish_reason == Some(FinishReason::ToolCalls)
        && matches!(outcome, Outcome::CallsTools(_) | Outcome::Completed);
    if calls_tools {
        details.tool_calls = tool_calls;
    }
    details.finish_reason = finish_reason.or(Some(FinishReason::Stop));
    details.model = model.or(details.model);
    // A provider takes its state back only with a message that it finished.
    let keeps_state = calls_tools || (!state.is_empty() && finish_reason == Some(FinishReason::Stop));
    let echo = keeps_state.then(|| ProviderState {
        provider: plan.provider.name().into(),
        model: plan.model,
        items: state,
    });
    Ending { text, reasoning, details: Some(details), echo, ..outcome.into() }
}
