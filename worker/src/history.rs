//! Turns a chat's stored messages into a request that the model can take, whatever the chat has
//! been through: other providers, refused files, interrupted tool rounds, or sheer length.

use std::{
    collections::HashSet,
    hash::{DefaultHasher, Hash, Hasher},
    sync::Arc,
};

use askd_core::{
    Core, Error, Plan, Result, decode_text,
    model::{File, MAX_ATTACHED_BYTES, Message, Role},
    store::Claimed,
};
use askd_llm::{Attachment, Kind, Message as Said, Request, Tool, Usage};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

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
    let keeps_ids = terms.is_some() && has_portable_ids(&history, plan);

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
    let attached = attached.map(|file| file.size).sum::<u64>().min(MAX_ATTACHED_BYTES) as u32;
    let memory = file_memory.clone().acquire_many_owned(attached).await.ok();

    // Newest first, so that it is the oldest files for which no room is left.
    let mut files = Files { core, plan, claimed, keeps_ids, room: MAX_ATTACHED_BYTES };
    let mut turns = vec![files.turn(newest, true).await?];
    for turn in kept.iter().rev() {
        turns.push(files.turn(turn, !is_cautious).await?);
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

struct Files<'a> {
    core: &'a Core,
    plan: &'a Plan,
    claimed: &'a Claimed,
    keeps_ids: bool,
    /// The bytes that may still be attached.
    room: u64,
}

impl Files<'_> {
    /// Unless `in_full`, without its files and tool rounds.
    async fn turn(&mut self, turn: &[Message], in_full: bool) -> Result<Vec<Said>> {
        let mut said = Vec::with_capacity(turn.len());
        for (place, message) in turn.iter().enumerate() {
            match message.role {
                Role::User => said.push(self.question(message, in_full).await?),
                // Providers refuse an empty message.
                Role::Assistant
                    if message.content.trim().is_empty() && message.details.tool_calls.is_empty() => {}
                Role::Assistant if in_full || message.details.tool_calls.is_empty() => {
                    said.extend(round(message, &turn[place + 1..], self.plan, self.keeps_ids))
                }
                // A result goes with its call, and providers refuse one that has none.
                Role::Assistant | Role::Tool | Role::System => {}
            }
        }
        Ok(said)
    }

    async fn question(&mut self, message: &Message, with_files: bool) -> Result<Said> {
        let (mut text, mut attachments) = (message.content.clone(), Vec::new());
        for file in &message.details.attachments {
            let bytes = match with_files && self.plan.takes(file) && file.size <= self.room {
                true => self.core.read_file(self.claimed.chat.key.tenant, file).await,
                false => Err(Error::NotFound("file")),
            };
            match (bytes, file.media()) {
                (Err(Error::NotFound(_)), _) => {
                    text += &format!("\n\n[The attached file {:?} is not available here.]", file.filename)
                }
                (bytes, media) => {
                    self.room -= file.size;
                    match (bytes?, media) {
                        (bytes, None) => {
                            text += &format!(
                                "\n\n<file name={:?}>\n{}\n</file>",
                                file.filename,
                                decode_text(&bytes)
                            )
                        }
                        (bytes, Some(media)) => {
                            let (filename, media_type) = (file.filename.clone(), file.content_type.clone());
                            attachments.push(Attachment { filename, media, media_type, bytes: bytes.into() });
                        }
                    }
                }
            }
        }
        Ok(Said::User { text, attachments })
    }
}

/// An assistant message, and then a result for each of its calls, in their order.
fn round(message: &Message, later: &[Message], plan: &Plan, keeps_ids: bool) -> Vec<Said> {
    let own = message
        .echo
        .as_ref()
        .filter(|echo| echo.provider == plan.provider.name() && echo.model == plan.model);
    let results: Vec<_> = later.iter().take_while(|message| message.role == Role::Tool).collect();
    let (mut tool_calls, mut said) = (message.details.tool_calls.clone(), Vec::new());
    for (place, call) in tool_calls.iter_mut().enumerate() {
        let result = results.iter().find(|result| result.details.tool_call_id.as_ref() == Some(&call.id));
        if own.is_none() && !keeps_ids {
            call.id = portable_id(message, place);
        }
        // A model can make up a name that no provider would take back.
        call.name =
            format!("{:_<1.64}", call.name.replace(|c: char| !c.is_ascii_alphanumeric() && c != '-', "_"));
        said.push(Said::Tool {
            call_id: call.id.clone(),
            name: call.name.clone(),
            text: result.map_or("Error: The call was not run.", |result| &result.content).into(),
            is_error: result.is_none_or(|result| result.details.is_error == Some(true)),
        });
    }
    let reasoning = message.reasoning.clone().filter(|_| own.is_some()).unwrap_or_default();
    let echo = own.map(|own| own.items.clone()).unwrap_or_default();
    said.insert(0, Said::Assistant { text: message.content.clone(), reasoning, tool_calls, echo });
    said
}

/// Whether the provider will take the ids of the tool calls as they are.
fn has_portable_ids(history: &[Message], plan: &Plan) -> bool {
    let is_plain =
        |id: &str| id.len() <= 40 && id.chars().all(|c| c.is_ascii_alphanumeric() || "_-".contains(c));
    let (mut calls, mut seen) =
        (history.iter().flat_map(|message| &message.details.tool_calls), HashSet::new());
    plan.endpoint.kind != Kind::Mistral && calls.all(|call| is_plain(&call.id) && seen.insert(&call.id))
}

/// Nine letters and digits, which is all that the strictest provider takes, and the same each time.
fn portable_id(message: &Message, place: usize) -> String {
    let mut hasher = DefaultHasher::new();
    (message.id, place).hash(&mut hasher);
    format!("{:09x}", hasher.finish() >> 28)
}
