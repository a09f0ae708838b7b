//! Chooses which of a chat's turns go into a request, whatever the chat has been through: other providers,
//! refused files, interrupted tool rounds, or sheer length.

use askd_core::{
    Error, Plan, Result,
    model::{File, MAX_ATTACHED_BYTES, Message, Role},
    store::Claimed,
};
use askd_llm::{Message as ModelMessage, Request, Tool, Usage};
use tokio::sync::OwnedSemaphorePermit;

use super::{PromptAdditions, turns::TurnRenderer};
use crate::Worker;

/// This is about what an image costs. Other files are at least as dear, and the provider corrects a low guess.
const TOKENS_PER_FILE: usize = 1500;
const TOKENS_PER_MESSAGE: usize = 4;

pub struct Prompt {
    pub request: Request,
    pub sent: SentHistory,
    /// The right to hold the request's files in memory.
    pub file_memory: Option<OwnedSemaphorePermit>,
}

/// What of the earlier turns went into a request.
#[derive(Clone, Copy, Default)]
pub struct SentHistory {
    pub turns: usize,
    pub trimmed_turns: usize,
    /// The request had a schema, or a turn with files, tool rounds or no answer. Any of those may be why a
    /// provider refuses it, and it can be sent again without them.
    pub may_be_refused: bool,
}

pub async fn build_prompt(
    worker: &Worker,
    plan: &Plan,
    claimed: &Claimed,
    history: Vec<Message>,
    additions: PromptAdditions,
    tools: Vec<Tool>,
) -> Result<Prompt> {
    let adjustments = &claimed.progress().approach;
    let may_trim = claimed.policy().may_trim_history;
    let only_plain_turns = adjustments.is_cautious && may_trim;
    let (system, history): (Vec<_>, Vec<_>) =
        history.into_iter().partition(|message| message.role == Role::System);
    let mut request = request_without_messages(plan, claimed, additions.instructions, system, tools);

    // A history that may not be trimmed counts as one turn, which is always sent.
    let mut earlier: Vec<_> = history.chunk_by(|_, next| !may_trim || next.role != Role::User).collect();
    let newest = earlier.pop().unwrap_or_default();
    if only_plain_turns {
        earlier.retain(|turn| is_answered(turn));
    }
    let earlier_count = earlier.len();
    let needed = Usage::estimate(request.size(), 0).total() as usize + tokens(newest);
    let max_turns = additions.max_turns.into_iter().chain(adjustments.max_turns).min();
    let kept = latest_that_fit(earlier, room_for_history(plan).saturating_sub(needed), max_turns);
    let is_unusual = request.schema.is_some() || kept.iter().any(|turn| !is_plain(turn));
    let sent = SentHistory {
        turns: kept.len(),
        trimmed_turns: earlier_count - kept.len(),
        may_be_refused: is_unusual && !adjustments.is_cautious,
    };

    let attached = attached_bytes(newest) + kept.iter().map(|turn| attached_bytes(turn)).sum::<u64>();
    if attached > MAX_ATTACHED_BYTES && !may_trim {
        let limit = MAX_ATTACHED_BYTES >> 20;
        return Err(Error::Invalid(format!("the conversation's files are past the limit of {limit} MiB")));
    }
    let held_bytes = attached.min(MAX_ATTACHED_BYTES) as u32;
    let file_memory = worker.file_memory.clone().acquire_many_owned(held_bytes).await.ok();

    // The newest turn is rendered first, so that it is the oldest files for which no room is left.
    let mut renderer = TurnRenderer::new(&worker.core, plan, claimed, &history);
    let mut turns = vec![renderer.render(newest, true).await?];
    for turn in kept.iter().rev() {
        turns.push(renderer.render(turn, !only_plain_turns).await?);
    }
    request.messages = turns.into_iter().rev().flatten().collect();
    if let Some((answer, problem)) = &adjustments.correction
        && let Some(schema) = claimed.schema()
    {
        let text = format!(
            "That answer is wrong, {problem}. Answer again, with only JSON that matches this schema:\n{schema}"
        );
        request.messages.extend([ModelMessage::assistant(answer.clone()), ModelMessage::user(text)]);
    }
    if adjustments.is_cautious {
        request = request.with_schema_in_words();
    }
    Ok(Prompt { request, sent, file_memory })
}

/// After `instructions` come the assistant's, the ask's own, and the chat's `system` messages.
fn request_without_messages(
    plan: &Plan,
    claimed: &Claimed,
    mut instructions: Vec<String>,
    system: Vec<Message>,
    tools: Vec<Tool>,
) -> Request {
    let overrides = claimed.overrides();
    instructions.extend(plan.instructions.clone());
    instructions.extend(overrides.and_then(|overrides| overrides.instructions.clone()));
    instructions.extend(system.into_iter().map(|message| message.content));
    Request {
        model: plan.model.clone(),
        streams: plan.streams,
        max_output_tokens: plan.facts.max_output_tokens,
        instructions,
        messages: Vec::new(),
        params: plan.params.clone(),
        schema: claimed.schema().cloned(),
        tools,
        tool_use: overrides.map(|overrides| overrides.tool_use.clone()).unwrap_or_default(),
    }
}

/// Keeps the latest turns that fit in `room` tokens, and at most `max_turns` of them.
fn latest_that_fit(mut turns: Vec<&[Message]>, mut room: usize, max_turns: Option<usize>) -> Vec<&[Message]> {
    // One turn that could never fit must not hide all those before it.
    turns.retain(|turn| tokens(turn) <= room);
    let mut count = 0;
    for turn in turns.iter().rev().take(max_turns.unwrap_or(usize::MAX)) {
        let Some(left) = room.checked_sub(tokens(turn)) else { break };
        room = left;
        count += 1;
    }
    turns.split_off(turns.len() - count)
}

fn is_answered(turn: &[Message]) -> bool {
    turn.last().is_some_and(|last| last.role == Role::Assistant && last.details.tool_calls.is_empty())
}

/// A plain turn has its answer, and neither files nor tool calls.
fn is_plain(turn: &[Message]) -> bool {
    let is_text =
        |message: &Message| message.details.attachments.is_empty() && message.details.tool_calls.is_empty();
    is_answered(turn) && turn.iter().all(is_text)
}

fn attached_bytes(turn: &[Message]) -> u64 {
    turn.iter().flat_map(|message| &message.details.attachments).map(|file| file.size).sum()
}

/// Returns the context window, less room for the answer.
fn room_for_history(plan: &Plan) -> usize {
    let Some(window) = plan.facts.context_window else { return usize::MAX };
    let for_answer = plan
        .params
        .max_tokens
        .unwrap_or(plan.facts.max_output_tokens.unwrap_or(u32::MAX).min(window / 4).min(32_000));
    window.saturating_sub(for_answer) as usize
}

fn tokens(turn: &[Message]) -> usize {
    let of_file = |file: &File| if file.is_text() { file.size as usize / 4 } else { TOKENS_PER_FILE };
    let of_message = |Message { content, details, .. }: &Message| {
        let calls: usize = details.tool_calls.iter().map(|call| call.arguments.to_string().len()).sum();
        TOKENS_PER_MESSAGE
            + (content.len() + calls) / 4
            + details.attachments.iter().map(of_file).sum::<usize>()
    };
    turn.iter().map(of_message).sum()
}
