//! Chooses which of a chat's turns go into a request, whatever the chat has been through: other providers,
//! refused files, interrupted tool rounds, or sheer length.

use std::sync::Arc;

use askd_core::{
    Core, Error, Plan, Result,
    model::{File, MAX_ATTACHED_BYTES, Message, Role},
    store::Claimed,
};
use askd_llm::{Message as Said, Request, Tool, Usage};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::wording::Wording;

/// About what an image costs. Other files are at least as dear, and the provider corrects a low guess.
const TOKENS_PER_FILE: usize = 1500;
const TOKENS_PER_MESSAGE: usize = 4;

pub struct Prompt {
    pub request: Request,
    pub sent: Sent,
    /// The right to hold its files in memory.
    pub _memory: Option<OwnedSemaphorePermit>,
}

/// What of the earlier turns went into a request.
#[derive(Clone, Copy, Default)]
pub struct Sent {
    pub turns: usize,
    pub trimmed_turns: usize,
    /// It had a schema, or they had files, tool rounds or no answer: any may be why a provider refuses.
    pub is_doubtful: bool,
}

/// `briefing` goes ahead of all other instructions.
pub async fn prompt(
    core: &Core,
    plan: &Plan,
    claimed: &Claimed,
    history: Vec<Message>,
    briefing: Vec<String>,
    tools: Vec<Tool>,
    file_memory: &Arc<Semaphore>,
) -> Result<Prompt> {
    let (approach, terms) = (&claimed.progress().approach, claimed.terms());
    // A completion's caller has chosen the messages, and would not learn that some were left out.
    let may_trim = terms.is_none_or(|terms| terms.may_trim);
    let is_cautious = approach.is_cautious && may_trim;

    let (system, history): (Vec<_>, Vec<_>) =
        history.into_iter().partition(|message| message.role == Role::System);
    let mut request = Request {
        model: plan.model.clone(),
        streams: plan.streams,
        max_output_tokens: plan.facts.max_output_tokens,
        instructions: briefing
            .into_iter()
            .chain(plan.instructions.clone())
            .chain(terms.and_then(|terms| terms.instructions.clone()))
            .chain(system.into_iter().map(|message| message.content))
            .collect(),
        messages: Vec::new(),
        params: plan.params.clone(),
        schema: claimed.schema().cloned(),
        tools,
        tool_use: terms.map(|terms| terms.tool_use.clone()).unwrap_or_default(),
    };

    let mut earlier: Vec<_> = history.chunk_by(|_, next| !may_trim || next.role != Role::User).collect();
    let newest = earlier.pop().unwrap_or_default();
    let is_answered = |turn: &&[Message]| {
        turn.last().is_some_and(|last| last.role == Role::Assistant && last.details.tool_calls.is_empty())
    };
    earlier.retain(|turn| !is_cautious || is_answered(turn));
    let most = plan.datasource.as_ref().map_or(usize::MAX, |source| source.spec.retrieval.history_turns);
    let (all, room) = (
        earlier.len(),
        room_for_history(plan)
            .saturating_sub(Usage::estimate(request.size(), 0).total() as usize + tokens(newest)),
    );
    // One turn that could never fit must not hide all those before it.
    earlier.retain(|turn| tokens(turn) <= room);
    let fitting = earlier
        .iter()
        .rev()
        .scan(room, |room, turn| room.checked_sub(tokens(turn)).map(|left| *room = left))
        .count();
    let kept = &earlier[earlier.len() - fitting.min(most).min(approach.max_turns.unwrap_or(usize::MAX))..];
    let is_plain =
        |message: &Message| message.details.attachments.is_empty() && message.details.tool_calls.is_empty();
    let has_doubts =
        request.schema.is_some() || kept.iter().any(|turn| !is_answered(turn) || !turn.iter().all(is_plain));
    let sent = Sent {
        turns: kept.len(),
        trimmed_turns: all - kept.len(),
        is_doubtful: has_doubts && !approach.is_cautious,
    };

    let attached =
        kept.iter().copied().chain([newest]).flatten().flat_map(|message| &message.details.attachments);
    let attached = attached.map(|file| file.size).sum::<u64>();
    if attached > MAX_ATTACHED_BYTES && !may_trim {
        return Err(Error::Invalid(format!(
            "the conversation's files are past the limit of {} MiB",
            MAX_ATTACHED_BYTES >> 20
        )));
    }
    let memory = file_memory.clone().acquire_many_owned(attached.min(MAX_ATTACHED_BYTES) as u32).await.ok();

    // Newest first, so that it is the oldest files for which no room is left.
    let mut wording = Wording::new(core, plan, claimed, &history);
    let mut turns = vec![wording.turn(newest, true).await?];
    for turn in kept.iter().rev() {
        turns.push(wording.turn(turn, !is_cautious).await?);
    }
    request.messages = turns.into_iter().rev().flatten().collect();
    if let Some(((answer, problem), schema)) = approach.correction.clone().zip(claimed.schema()) {
        let text = format!(
            "That answer is wrong, {problem}. Answer again, with only JSON that matches this schema:\n{schema}"
        );
        request.messages.extend([Said::assistant(answer), Said::user(text)]);
    }
    Ok(Prompt {
        request: if approach.is_cautious { request.with_schema_in_words() } else { request },
        sent,
        _memory: memory,
    })
}

/// The context window, less room for the answer.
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
