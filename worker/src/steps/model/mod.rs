//! The step that calls the model and streams its reply. Most asks take only this one.
//!
//! [`history`] builds the request and [`relay`] passes the reply on as it comes. Then [`outcome`] decides
//! what the reply means for the ask, or [`failure`] and [`adjust`] what an error does.

mod adjust;
mod caching;
pub mod failure;
mod history;
mod hook;
mod outcome;
mod relay;

use askd_core::{
    Plan, Result,
    model::{
        AskError, AskErrorCode, CallTimes, EndsWith, Message as StoredMessage, MessageDetails, Omissions,
        ProviderState, now,
    },
    store::{Claimed, Ending, Outcome},
};
use askd_llm::{Call, FinishReason, Message, Prepared, Reply, Request, Sent, ToolCall, Warning, WarningCode};
pub use caching::Prefixes;
use futures_util::FutureExt;
use history::{Prompt, SentHistory};
pub use hook::{CallHook, PromptAdditions};
use parking_lot::Mutex;
use relay::Relay;
use tokio::sync::OwnedSemaphorePermit;

use super::{
    StepContext,
    call::{self, CallEnd, CallNotes},
};
use crate::{Worker, features, observe::spans, retry::retry_transient, tools::Toolbox};

/// What is settled before the call, and needed again after it.
struct Setup {
    plan: Plan,
    toolbox: Toolbox,
    hooks: Vec<Box<dyn CallHook>>,
    sent: Sent,
    history: SentHistory,
    /// The ids of the tool calls in the history.
    call_ids: Vec<String>,
    input_bytes: usize,
    details: MessageDetails,
    notes: CallNotes,
}

/// What is needed only until the provider has taken the request.
struct Outgoing {
    request: Prepared,
    /// The prompt's files stay in memory until then.
    _file_memory: Option<OwnedSemaphorePermit>,
    /// The hash of the instructions, if other tasks are about to write them to the same cache.
    shared_prefix: Option<u64>,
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
    let (mut setup, outgoing) = tokio::select! {
        signal = context.signals.stop() => return signal.before_call(),
        prepared = retry_transient(|| prepare(context.worker, &context.claimed, history.lock().take())) => prepared?,
    };
    if let Some(ending) = context.requeue_for(&setup.plan) {
        return Ok(ending);
    }
    let client = core.outbound.client_for(setup.plan.reach, &setup.plan.endpoint)?;

    call::reserve(context, &setup.plan, outgoing.request.size(), setup.sent.max_tokens()).await?;

    // From here on the job counts as a request against its gates, even if it takes no tokens.
    context.permit.tokens = Some(0);
    let prefixes = &context.worker.prefixes;
    setup.notes.times = CallTimes::starting_at(now());
    let relay = Relay::new(core, &mut context.claimed, &setup.details, &mut setup.notes.times);
    let start = async {
        let Outgoing { request, _file_memory, shared_prefix } = *outgoing;
        let writer = match shared_prefix {
            Some(prefix) => prefixes.wait_for_writer(prefix).await,
            None => None,
        };
        let call = Call::send(setup.plan.connection(&client), request).await?;
        if let Some(writer) = writer {
            writer.finish();
        }
        Ok(Box::new(call))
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
) -> Result<(Box<Setup>, Box<Outgoing>)> {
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
    let Prompt { mut request, sent: history, mut warnings, file_memory } =
        history::build_prompt(worker, &plan, claimed, history, additions, tools).await?;
    request.refusals = core.providers.refusals(tenant.id, &plan).await?;
    request.refusals.extend(&claimed.progress().approach.refusals);
    let call_ids = call_ids_in(&request);
    let input_bytes = request.size();
    let prefix = claimed
        .policy()
        .shares_prefix
        .then(|| caching::prefix_hash(tenant.id, &plan, &request, request.cache.instructions));
    let notes = CallNotes::of_chat(spans::input_of(&request));
    let (request, mut sent) = Prepared::new(&plan.endpoint, &plan.options, request);
    warnings.append(&mut sent.warnings);
    warnings.append(&mut toolbox.warnings);
    let details = MessageDetails {
        provider: Some(plan.provider.name().into()),
        model: plan.model.clone(),
        trimmed_turns: Some(history.trimmed_turns).filter(|&turns| turns > 0),
        warnings,
        ..MessageDetails::default()
    };
    let shared_prefix = prefix.filter(|_| sent.caches_instructions);
    let setup = Setup { plan, toolbox, hooks, sent, history, call_ids, input_bytes, details, notes };
    Ok((Box::new(setup), Box::new(Outgoing { request, _file_memory: file_memory, shared_prefix })))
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
    let Setup { plan, toolbox, mut hooks, sent, history, call_ids, input_bytes, mut details, notes } = setup;
    let core = &context.worker.core;
    tidy_calls(&mut reply, &context.claimed, &call_ids);
    let usage = call::usage_of(&reply, &end, input_bytes);
    context.permit.tokens = Some(usage.total());
    let call = call::conclude(&context.claimed, &plan, notes, usage, &reply, &end);
    // No reader is sent text that a schema has yet to make sense of, unless that reader can take it back.
    let is_held_back = context.claimed.schema().is_some() && !askd_core::schema::starts_as_json(&reply.text);
    let may_replace_text =
        matches!(end, CallEnd::Finished) && (context.claimed.policy().may_take_text_back || is_held_back);
    let replaces_draft = may_replace_text && sent.separate_reasoning(&mut reply);

    let outcome = match end {
        CallEnd::Finished => {
            let refusals = &context.claimed.progress().approach.refusals;
            core.providers.remember_refusals(context.claimed.chat.key.tenant, &plan, refusals).await;
            let (mut outcome, output) = outcome::of_reply(&reply, &context.claimed, &toolbox);
            details.output = output;
            outcome = adjust::after_reply(outcome, &reply, &history, &context.claimed.progress().approach);
            for hook in &mut hooks {
                outcome = hook.review(core, &context.claimed, &reply, &mut details, outcome).await;
            }
            outcome
        }
        CallEnd::Stopped(signal) => signal.during_call(),
        CallEnd::Failed(error) => match failure::outcome_of(context, plan.with_remedy(error.clone())) {
            Outcome::Failed(failure) => {
                // A provider that has begun to answer has taken the request.
                let adjusted = adjust::after(&error, &sent, &history, &context.claimed.progress().approach);
                match adjusted.filter(|_| !reply.has_output()) {
                    Some(adjustments) => Outcome::Again(adjustments),
                    None => failure::fall_back(core, &context.claimed, &plan, failure).await,
                }
            }
            outcome => outcome,
        },
    };
    details.usage = Some(usage);
    details.cost_usd = call.cost_usd;
    let mut ending = ending_with_message(outcome, reply, details, plan, history.omissions);
    ending.replaces_draft = replaces_draft;
    ending.call = Some(call);
    for hook in hooks {
        hook.save_state(&mut ending);
    }
    ending
}

fn tidy_calls(reply: &mut Reply, claimed: &Claimed, earlier_ids: &[String]) {
    // Some servers number each reply's calls afresh. A repeated approval would then approve a new call.
    for call in reply.tool_calls.iter_mut().filter(|call| earlier_ids.contains(&call.id)) {
        call.id = ToolCall::new_id();
    }
    if reply.tool_calls.len() > 1 && claimed.overrides().is_some_and(|overrides| overrides.tool_use.is_single)
    {
        reply.tool_calls.truncate(1);
        let message =
            "The model made several tool calls where one was asked for, and only the first was kept.";
        reply.warnings.push(Warning::new(WarningCode::OutputLeftOut, message));
    }
}

fn ending_with_message(
    outcome: Outcome,
    reply: Reply,
    mut details: MessageDetails,
    plan: Plan,
    omissions: Omissions,
) -> Ending {
    let Reply {
        text,
        reasoning,
        refusal,
        tool_calls,
        echo: mut items,
        finish_reason,
        model,
        sources,
        warnings,
        ..
    } = reply;
    details.sources = sources;
    details.warnings.extend(warnings);
    if !refusal.is_empty() {
        let message = format!("The model also refused, in these words: {refusal:.500}");
        details.warnings.push(Warning::new(WarningCode::OutputLeftOut, message));
    }
    let calls_tools = finish_reason == Some(FinishReason::ToolCalls)
        && matches!(outcome, Outcome::CallsTools(_) | Outcome::Completed);
    if calls_tools {
        details.tool_calls = tool_calls;
    }
    details.finish_reason = finish_reason.or(Some(FinishReason::Stop));
    details.model = model.or(details.model);
    // A provider takes its state back only with a message that it finished.
    if !calls_tools && finish_reason != Some(FinishReason::Stop) {
        items.clear();
    }
    let keeps_state = calls_tools || !items.is_empty() || omissions != Omissions::default();
    let echo = keeps_state.then(|| ProviderState {
        provider: plan.provider.name().into(),
        model: plan.model,
        items,
        omissions,
    });
    Ending { text, reasoning, details: Some(details), echo, ..outcome.into() }
}
