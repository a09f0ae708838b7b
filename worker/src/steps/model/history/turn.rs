//! A question with all that followed it, on its way into a request.

use askd_core::{
    FileId,
    model::{File, Message, Omissions, Role},
};
use askd_llm::{FinishReason, Warning, WarningCode};

/// This is about what an image costs. Other files are at least as dear, and the provider corrects a low guess.
const TOKENS_PER_FILE: usize = 1500;
const TOKENS_PER_MESSAGE: usize = 4;
const BYTES_PER_TOKEN: usize = 4;

#[derive(Default)]
pub struct Turn {
    /// How many turns come before it.
    pub place: usize,
    pub messages: Vec<Message>,
    pub refused_files: Vec<FileId>,
    /// These are for the answer, if the turn is sent.
    pub warnings: Vec<Warning>,
}

impl Turn {
    /// Unless `is_split`, the whole history counts as one turn.
    pub fn list(history: Vec<Message>, is_split: bool) -> Vec<Self> {
        let mut turns: Vec<Self> = Vec::new();
        for message in history {
            match turns.last_mut() {
                Some(turn) if !is_split || message.role != Role::User => turn.messages.push(message),
                _ => turns.push(Self { place: turns.len(), messages: vec![message], ..Self::default() }),
            }
        }
        turns
    }

    pub fn is_answered(&self) -> bool {
        self.messages.last().is_some_and(|last| {
            // What a filter has stopped it may stop again, however many words came first.
            let was_filtered = last.details.finish_reason == Some(FinishReason::ContentFilter);
            last.role == Role::Assistant && last.details.tool_calls.is_empty() && !was_filtered
        })
    }

    /// Whether it has tool rounds, or anything else that a model wanted back.
    pub fn has_provider_parts(&self) -> bool {
        let has_items =
            |message: &Message| message.echo.as_ref().is_some_and(|state| !state.items.is_empty());
        self.messages.iter().any(|message| is_in_round(message) || has_items(message))
    }

    pub fn files(&self) -> impl Iterator<Item = &File> {
        self.messages.iter().flat_map(|message| &message.details.attachments)
    }

    pub fn attached_bytes(&self) -> u64 {
        self.files().filter(|file| !self.refused_files.contains(&file.id)).map(|file| file.size).sum()
    }

    pub fn tokens(&self) -> usize {
        let of_file =
            |file: &File| if file.is_text() { file.size as usize / BYTES_PER_TOKEN } else { TOKENS_PER_FILE };
        let of_message = |Message { content, details, .. }: &Message| {
            let calls: usize = details.tool_calls.iter().map(|call| call.arguments.to_string().len()).sum();
            TOKENS_PER_MESSAGE + (content.len() + calls) / BYTES_PER_TOKEN
        };
        self.messages.iter().map(of_message).chain(self.files().map(of_file)).sum()
    }

    pub fn result_sizes(&self) -> impl Iterator<Item = usize> {
        self.messages.iter().filter(|message| message.role == Role::Tool).map(|result| result.content.len())
    }

    /// Takes out what the provider has refused.
    pub fn omit(&mut self, omissions: &Omissions) {
        if self.place < omissions.turns_before {
            self.messages.clear();
            return self.warn_of_refusal("Earlier questions and their answers");
        }
        if self.place < omissions.unanswered_before && !self.is_answered() {
            self.messages.clear();
            self.warn_of_refusal("Earlier questions that have no answer");
        }
        let is_refused = |id: &FileId| self.place < omissions.files_before || omissions.files.contains(id);
        self.refused_files = self.files().map(|file| file.id).filter(is_refused).collect();
        if self.place < omissions.tool_rounds_before && self.messages.iter().any(is_in_round) {
            self.messages.retain(|message| !is_in_round(message));
            self.warn_of_refusal("Earlier tool calls and their results");
        }
        if self.place < omissions.reasoning_before.max(omissions.tool_rounds_before) {
            let states = self.messages.iter_mut().filter_map(|message| message.echo.take());
            if states.filter(|state| !state.items.is_empty()).count() > 0 {
                self.warn_of_refusal("The model's earlier thoughts");
            }
        }
    }

    fn warn_of_refusal(&mut self, what: &str) {
        let message =
            format!("{what} were left out: the provider refused the request while they were there.");
        self.warnings.push(Warning::new(WarningCode::HistoryLeftOut, message));
    }

    /// Shortens each tool result that is longer than `max_bytes`, and says so in it. What is stored stays whole.
    pub fn cut_results(&mut self, max_bytes: usize) {
        let results = self.messages.iter_mut().filter(|message| message.role == Role::Tool);
        for text in results.map(|result| &mut result.content).filter(|text| text.len() > max_bytes) {
            let whole = text.len();
            text.truncate(text.floor_char_boundary(max_bytes));
            let sizes = format!("cut from {whole} to {} bytes to fit the context window", text.len());
            *text += &format!("\n[This result was {sizes}. The rest is truncated.]");
            self.warnings.push(Warning::new(WarningCode::ResultCut, format!("A tool's result was {sizes}.")));
        }
    }
}

fn is_in_round(message: &Message) -> bool {
    message.role == Role::Tool || !message.details.tool_calls.is_empty()
}
