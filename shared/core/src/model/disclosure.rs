//! How much of an ask each caller is shown. The tenant's key sees all of it.

use serde_json::Value;

use super::{Ask, AskError, AskErrorCode, Event};

impl AskErrorCode {
    /// Says what happened, to someone who can do nothing about its cause.
    pub fn plain_words(self) -> &'static str {
        match self {
            Self::ProviderAuth | Self::ProviderQuota | Self::Misconfigured => {
                "The assistant is not available at the moment."
            }
            Self::ProviderRateLimited => "The assistant is busy at the moment.",
            Self::ProviderUnavailable => "The model could not be reached.",
            Self::ProviderRejected => "The model did not accept the request.",
            Self::ProviderTimeout => "The model took too long to answer.",
            Self::StreamCut | Self::WorkerLost => "The answer was interrupted.",
            Self::ContextTooLong => "The conversation is too long for the model.",
            Self::EmptyAnswer => "The model gave no answer.",
            Self::Refused => "The model declined to answer.",
            Self::Truncated => "The model ran out of room before it had an answer.",
            Self::SchemaMismatch => "The answer did not have the form that was asked for.",
            Self::ToolLimit => "The model used its tools too often without an answer.",
            Self::Expired => "An approval or a tool's result did not come in time.",
            Self::BudgetSpent => "The budget has been used up.",
            Self::AnswerTooLarge => "The answer was too large.",
            Self::DatasourceUnavailable => "The database could not be reached.",
            Self::QueryFailed => "No working query could be written for this question.",
            Self::NoQuestion => "There was no question to ask.",
            Self::Internal => "Something went wrong on the server.",
        }
    }

    /// Some servers repeat the request that they refuse, and the other causes are in the model's own words.
    pub(super) fn may_quote_messages(self) -> bool {
        matches!(
            self,
            Self::ProviderRejected
                | Self::ContextTooLong
                | Self::Refused
                | Self::SchemaMismatch
                | Self::QueryFailed
        )
    }
}

impl AskError {
    fn simplify(&mut self) {
        self.message = self.code.plain_words().into();
    }
}

impl Ask {
    /// A provider's own words can name the tenant's organisation and quota, so a token does not get them.
    pub fn for_token(mut self) -> Self {
        // Those words are askd's own, and say when the budget lifts.
        if let Some(error) = self.error.as_mut().filter(|error| error.code != AskErrorCode::BudgetSpent) {
            error.simplify();
        }
        self
    }

    /// The admin key sees what happened to every tenant's asks, and nothing of what was said.
    pub fn without_text(mut self) -> Self {
        self.answer = None;
        self.pending.iter_mut().for_each(|call| call.arguments = Value::Object(Default::default()));
        if let Some(error) = self.error.as_mut().filter(|error| error.code.may_quote_messages()) {
            error.simplify();
        }
        self
    }
}

impl Event {
    pub(crate) fn for_token(self) -> Self {
        match self {
            Self::AskUpdated { ask } => Self::AskUpdated { ask: ask.for_token().into() },
            Self::Snapshot { messages, earlier_cursor, asks } => Self::Snapshot {
                messages,
                earlier_cursor,
                asks: asks.into_iter().map(Ask::for_token).collect(),
            },
            other => other,
        }
    }
}
