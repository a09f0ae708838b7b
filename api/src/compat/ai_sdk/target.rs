//! Finds the chat that a client means by an id.

use askd_core::{
    Error,
    model::{Assistant, Chat, ChatSpec},
    store::NewChat,
};
use axum::http::HeaderMap;
use serde_json::json;

use crate::{
    auth::Caller,
    error::{ApiError, ApiResult},
    token::Scope,
};

/// With this header, a server that has the tenant's key speaks for one of its users.
const USER: &str = "x-askd-user";
const MAX_ID_BYTES: usize = 500;
const MAX_TITLE_CHARS: usize = 60;

pub struct Target {
    /// This is there once the chat has had its first question.
    pub chat: Option<Chat>,
    assistant: String,
    user: Option<String>,
    alias: String,
}

impl Target {
    /// `id` is one that the client made up, or else askd's own for one of the same user's chats with that assistant.
    pub async fn find(caller: &Caller, headers: &HeaderMap, assistant: String, id: &str) -> ApiResult<Self> {
        if !(1..=MAX_ID_BYTES).contains(&id.len()) {
            return Err(Error::Invalid(format!("id must have from 1 to {MAX_ID_BYTES} bytes")).into());
        }
        let user = user_of(caller, headers)?;
        let alias = json!(["ai-sdk", assistant, user, id]).to_string();
        let mut target = Self { chat: None, assistant, user, alias };
        if let Ok(own_id) = id.parse() {
            target.chat = match caller.chat(own_id).await {
                Err(ApiError::Core(Error::NotFound(_))) => None,
                found => Some(found?).filter(|chat| target.may_open(chat)),
            };
        }
        if target.chat.is_none() && !matches!(caller.scope(), Some(Scope::Chat(_))) {
            target.chat = caller.store().chat_known_as(&target.alias).await?;
        }
        // The chat may have been given to another user since.
        match &target.chat {
            Some(chat) if target.user.is_some() && chat.spec.user != target.user => {
                Err(Error::NotFound("chat").into())
            }
            _ => Ok(target),
        }
    }

    fn may_open(&self, chat: &Chat) -> bool {
        chat.spec.assistant.as_ref() == Some(&self.assistant)
            && (self.user.is_none() || chat.spec.user == self.user)
    }

    /// Returns the chat to make for a first question, if the caller may make it.
    pub async fn new_chat(self, caller: &Caller, question: &str) -> ApiResult<NewChat> {
        if caller.is_owner() && caller.store().definition::<Assistant>(&self.assistant).await?.is_none() {
            return Err(Error::NotFound("assistant").into());
        }
        let words = question.split_whitespace().take(MAX_TITLE_CHARS).collect::<Vec<_>>().join(" ");
        let title = (!words.is_empty()).then(|| format!("{words:.MAX_TITLE_CHARS$}"));
        let spec =
            ChatSpec { user: self.user, title, assistant: Some(self.assistant), ..ChatSpec::default() };
        Ok(NewChat { spec: caller.admit_new_chat(spec).await?, instructions: None, alias: Some(self.alias) })
    }
}

fn user_of(caller: &Caller, headers: &HeaderMap) -> ApiResult<Option<String>> {
    let named = headers.get(USER).map(|user| str::from_utf8(user.as_bytes())).transpose();
    let named = named.map_err(|_| ApiError::Malformed("X-Askd-User must be UTF-8".into()))?;
    match caller.scope() {
        None => Ok(named.map(String::from)),
        Some(_) if named.is_some() => Err(ApiError::forbidden("X-Askd-User takes an API key, not a token")),
        Some(Scope::User { name, .. }) => Ok(Some(name.clone())),
        Some(Scope::Chat(_)) => Ok(None),
    }
}
