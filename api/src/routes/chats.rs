//! Chats.

use askd_core::{
    ChatId, Error, MessageId,
    model::{Chat, ChatSettings, ChatSpec, NewMessage, Page},
    store::{ChatFilter, ChatOrder, NewChat, Posted},
};

use axum::{
    Json,
    http::{HeaderMap, StatusCode},
    response::{IntoResponse, Response},
};
use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::{router::OpenApiRouter, routes};

use super::{events, messages};
use crate::{
    Api,
    auth::Caller,
    error::{ApiError, ApiResult},
    extract::{Body, Paging, Patch, Path, Query, idempotency_key},
    token::Scope,
};

pub fn routes() -> OpenApiRouter<Api> {
    OpenApiRouter::new()
        .routes(routes!(create_chat, list_chats))
        .routes(routes!(get_chat, update_chat, delete_chat))
        .routes(routes!(fork_chat))
}

askd_core::with_chat_settings! {
    #[derive(Default, Serialize, Deserialize, ToSchema)]
    #[serde(default, deny_unknown_fields)]
    struct ChatRequest + schema {
        /// Stored as a system message.
        instructions: Option<String>,
        /// Saved settings, for whatever this chat does not set itself.
        assistant: Option<String>,
        /// Your own name for the person whose chat this is.
        user: Option<String>,
        title: Option<String>,
        #[schema(value_type = Option<Object>)]
        metadata: Option<Map<String, Value>>,
        /// Only for a new chat: its first message, which is posted in the same commit.
        #[serde(skip_serializing_if = "Option::is_none")]
        message: Option<NewMessage>,
        /// With `message`: reply with the chat's events, until its ask has ended or is `waiting`.
        #[serde(skip_serializing_if = "Option::is_none")]
        stream: Option<bool>,
    }
}

impl ChatRequest {
    fn apply(patch: &Patch, chat: ChatSpec) -> Result<Self, Error> {
        let ChatSpec { user, title, metadata, assistant, settings } = chat;
        let ChatSettings {
            provider,
            model,
            assume_model_exists,
            params,
            fallbacks,
            tools,
            mcp_servers,
            datasource,
            schema,
        } = settings;
        let metadata = Some(metadata);
        let current = Self {
            provider,
            model,
            assume_model_exists,
            params,
            fallbacks,
            tools,
            mcp_servers,
            datasource,
            schema,
            message: None,
            stream: None,
            instructions: None,
            assistant,
            user,
            title,
            metadata,
        };
        patch.apply(&current)
    }

    fn spec(&self) -> ChatSpec {
        ChatSpec {
            user: self.user.clone(),
            title: self.title.clone(),
            metadata: self.metadata.clone().unwrap_or_default(),
            assistant: self.assistant.clone(),
            settings: self.settings(),
        }
    }
}

#[derive(Serialize, ToSchema)]
#[schema(as = Chat)]
struct ChatReply {
    id: ChatId,
    user: Option<String>,
    title: Option<String>,
    assistant: Option<String>,
    /// Not shown to a token, and nor are the settings.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Object>)]
    metadata: Option<Map<String, Value>>,
    #[serde(flatten)]
    #[schema(value_type = ChatSettings)]
    settings: Option<ChatSettings>,
    created_at: DateTime<Utc>,
    updated_at: DateTime<Utc>,
    /// This and `ask` are only in the reply that makes a chat with a first message.
    #[serde(skip_serializing_if = "Option::is_none")]
    message: Option<askd_core::model::Message>,
    #[serde(skip_serializing_if = "Option::is_none")]
    ask: Option<askd_core::model::Ask>,
}

impl ChatReply {
    fn for_caller(caller: &Caller, Chat { key, spec, created_at, updated_at, .. }: Chat) -> Self {
        let ChatSpec { user, title, metadata, assistant, settings } = spec;
        let metadata = caller.is_owner().then_some(metadata);
        let settings = caller.is_owner().then_some(settings);
        Self {
            id: key.chat,
            user,
            title,
            assistant,
            metadata,
            settings,
            created_at,
            updated_at,
            message: None,
            ask: None,
        }
    }
}

/// Start a chat.
///
/// A user token may give only a `title`, a `message` and one of its assistants. With `stream: true` the reply is a 200 with server-sent events.
#[utoipa::path(
    post, path = "/v1/chats", tag = "chats", security(("key" = []), ("user_token" = [])),
    params(("Idempotency-Key" = Option<String>, Header, description = "With `message`, a repeat gives the first result")),
    request_body = ChatRequest,
    responses((status = 201, body = ChatReply)),
)]
async fn create_chat(caller: Caller, headers: HeaderMap, Body(fields): Body<Patch>) -> ApiResult<Response> {
    let request = ChatRequest::apply(&fields, ChatSpec::default())?;
    if !caller.is_owner() {
        only_these_fields(&fields, &["assistant", "title", "user", "message", "stream"])?;
    }
    let spec = caller.admit_new_chat(request.spec()).await?;
    let ChatRequest { instructions, message, stream, .. } = request;
    let Some(mut message) = message else {
        if stream == Some(true) {
            return Err(Error::invalid("stream needs a message to answer").into());
        }
        let chat = caller.store().create_chat(spec, instructions).await?;
        return Ok((StatusCode::CREATED, Json(ChatReply::for_caller(&caller, chat))).into_response());
    };
    message.stream |= stream == Some(true);
    let is_streamed = message.stream;
    messages::check_role(&caller, &message)?;
    let key = idempotency_key(&headers)?;
    let alias = key.map(|key| serde_json::json!(["idempotency-key", spec.user, key]).to_string());
    let new = NewChat { spec, instructions, alias };
    let (chat, posted) =
        caller.core.asks.post_first(&caller.tenant, new, message, caller.file_access(), key).await?;
    caller.check_sees(&chat)?;
    match posted {
        Posted { ask: Some(ask), .. } if is_streamed => Ok(events::from_the_start(&caller, &chat, ask).await),
        Posted { message, ask } => {
            let reply = ChatReply { message: Some(message), ask, ..ChatReply::for_caller(&caller, chat) };
            Ok((StatusCode::CREATED, Json(reply)).into_response())
        }
    }
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct ForkRequest {
    /// The last message to copy. By default all are copied.
    message_id: Option<MessageId>,
}

/// Fork a chat.
///
/// The new chat has the same settings and instructions, and copies of the messages up to the one named.
#[utoipa::path(
    post, path = "/v1/chats/{id}/fork", tag = "chats", security(("key" = []), ("user_token" = [])),
    request_body = ForkRequest, responses((status = 201, body = ChatReply)),
)]
async fn fork_chat(
    caller: Caller,
    Path(id): Path<ChatId>,
    Body(request): Body<ForkRequest>,
) -> ApiResult<(StatusCode, Json<ChatReply>)> {
    let chat = caller.chat(id).await?;
    caller.refuse_visitor("fork a chat")?;
    let fork = caller.store().fork(&chat, request.message_id).await?;
    Ok((StatusCode::CREATED, Json(ChatReply::for_caller(&caller, fork))))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct ChatQuery {
    user: Option<String>,
    /// Words that the title or one message must all have. A `*` after the last lets it be the start of a word.
    q: Option<String>,
    assistant: Option<String>,
    /// The provider that the chat names, or else its assistant. Not for a token, and nor is `model`.
    provider: Option<String>,
    model: Option<String>,
    /// `updated_at` lists by last activity.
    sort: Option<ChatOrder>,
    #[param(minimum = 1, maximum = 1000, default = 100)]
    limit: Option<usize>,
    cursor: Option<String>,
}

/// List chats, newest first.
#[utoipa::path(
    get, path = "/v1/chats", tag = "chats", security(("key" = []), ("user_token" = [])),
    params(ChatQuery), responses((status = 200, body = Page<ChatReply>)),
)]
async fn list_chats(
    caller: Caller,
    Query(ChatQuery { user, q, assistant, provider, model, sort, limit, cursor }): Query<ChatQuery>,
) -> ApiResult<Json<Page<ChatReply>>> {
    let user = match caller.scope() {
        None => user.as_deref(),
        Some(Scope::User { name, .. }) if user.as_ref().is_none_or(|user| user == name) => {
            Some(name.as_str())
        }
        Some(_) => return Err(ApiError::forbidden("a token may list only its own user's chats")),
    };
    let page = Paging { limit, cursor }.request()?;
    if !caller.is_owner() && (provider.is_some() || model.is_some()) {
        return Err(ApiError::forbidden("provider, model: a token may not see a chat's settings"));
    }
    let filter = ChatFilter {
        user,
        assistant: assistant.as_deref(),
        provider: provider.as_deref(),
        model: model.as_deref(),
        text: q.as_deref().filter(|text| !text.trim().is_empty()),
    };
    let chats = caller.store().find_chats(filter, sort.unwrap_or_default(), page).await?;
    Ok(Json(chats.map(|chat| ChatReply::for_caller(&caller, chat))))
}

/// Read a chat.
#[utoipa::path(
    get, path = "/v1/chats/{id}", tag = "chats", security(("key" = []), ("user_token" = []), ("chat_token" = [])),
    responses((status = 200, body = ChatReply)),
)]
async fn get_chat(caller: Caller, Path(id): Path<ChatId>) -> ApiResult<Json<ChatReply>> {
    Ok(Json(ChatReply::for_caller(&caller, caller.chat(id).await?)))
}

/// Change a chat.
///
/// `instructions` replaces all its system messages. A user token may change only the `title`.
#[utoipa::path(
    patch, path = "/v1/chats/{id}", tag = "chats", security(("key" = []), ("user_token" = [])),
    request_body = ChatRequest, responses((status = 200, body = ChatReply)),
)]
async fn update_chat(
    caller: Caller,
    Path(id): Path<ChatId>,
    Body(patch): Body<Patch>,
) -> ApiResult<Json<ChatReply>> {
    let chat = caller.chat(id).await?;
    if !caller.is_owner() {
        only_these_fields(&patch, &["title"])?;
    }
    if let Some(field) = patch.fields().find(|field| ["message", "stream"].contains(field)) {
        return Err(Error::Invalid(format!("{field} is only for a new chat")).into());
    }
    let changed = ChatRequest::apply(&patch, chat.spec.clone())?;
    // A chat whose provider is gone can still be renamed.
    if patch.fields().any(|field| !["title", "user", "metadata", "instructions"].contains(&field)) {
        caller.core.planner.check_names(&caller.tenant, &changed.spec()).await?;
    }
    let change = |spec| Ok(ChatRequest::apply(&patch, spec)?.spec());
    let new_instructions = patch.has("instructions").then_some(changed.instructions);
    let chat = caller.core.chats.update(&chat, change, new_instructions).await?;
    Ok(Json(ChatReply::for_caller(&caller, chat)))
}

/// Delete a chat, and the files that only it used. An answer being written is stopped.
#[utoipa::path(
    delete, path = "/v1/chats/{id}", tag = "chats", security(("key" = []), ("user_token" = [])),
    responses((status = 204)),
)]
async fn delete_chat(caller: Caller, Path(id): Path<ChatId>) -> ApiResult<StatusCode> {
    let chat = caller.chat(id).await?.key;
    caller.core.chats.delete(chat).await?;
    Ok(StatusCode::NO_CONTENT)
}

fn only_these_fields(given: &Patch, allowed: &[&str]) -> ApiResult<()> {
    match given.fields().find(|field| !allowed.contains(field)) {
        Some(field) => Err(ApiError::forbidden(&format!("{field}: a token may not set this"))),
        None => Ok(()),
    }
}
