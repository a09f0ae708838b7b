//! Chats.

use askd_core::{
    ChatId, Error,
    model::{Chat, ChatSettings, ChatSpec, Page},
};

use axum::{Json, http::StatusCode};
use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::{router::OpenApiRouter, routes};

use crate::{
    Api,
    auth::Caller,
    error::{ApiError, ApiResult},
    extract::{Body, Paging, Patch, Path, Query},
    token::Scope,
};

pub fn routes() -> OpenApiRouter<Api> {
    OpenApiRouter::new().routes(routes!(create_chat, list_chats)).routes(routes!(
        get_chat,
        update_chat,
        delete_chat
    ))
}

askd_core::with_chat_settings! {
    #[derive(Default, Serialize, Deserialize, ToSchema)]
    #[serde(default, deny_unknown_fields)]
    struct ChatRequest {
        /// Stored as a system message.
        instructions: Option<String>,
        /// Saved settings, for whatever this chat does not set itself.
        assistant: Option<String>,
        /// Your own name for the person whose chat this is.
        user: Option<String>,
        title: Option<String>,
        #[schema(value_type = Option<Object>)]
        metadata: Option<Map<String, Value>>,
    }
}

impl ChatRequest {
    /// Returns the chat with `patch` applied, and the instructions that the patch gives.
    fn apply(patch: &Patch, chat: ChatSpec) -> Result<(ChatSpec, Option<String>), Error> {
        let ChatSpec { user, title, metadata, assistant, settings } = chat;
        let ChatSettings { provider, model, assume_model_exists, params, fallbacks, tools, datasource } =
            settings;
        let metadata = Some(metadata);
        let current = Self {
            provider,
            model,
            assume_model_exists,
            params,
            fallbacks,
            tools,
            datasource,
            instructions: None,
            assistant,
            user,
            title,
            metadata,
        };
        let changed = patch.apply(&current)?;
        let settings = changed.settings();
        let Self { user, title, metadata, assistant, instructions, .. } = changed;
        let spec = ChatSpec { user, title, metadata: metadata.unwrap_or_default(), assistant, settings };
        Ok((spec, instructions))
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
}

impl ChatReply {
    fn for_caller(caller: &Caller, Chat { key, spec, created_at, updated_at, .. }: Chat) -> Self {
        let ChatSpec { user, title, metadata, assistant, settings } = spec;
        let metadata = caller.is_owner().then_some(metadata);
        let settings = caller.is_owner().then_some(settings);
        Self { id: key.chat, user, title, assistant, metadata, settings, created_at, updated_at }
    }
}

/// Start a chat.
///
/// A user token may give only a `title` and one of its assistants.
#[utoipa::path(
    post, path = "/v1/chats", tag = "chats", security(("key" = []), ("user_token" = [])),
    request_body = ChatRequest, responses((status = 201, body = ChatReply)),
)]
async fn create_chat(caller: Caller, Body(fields): Body<Patch>) -> ApiResult<(StatusCode, Json<ChatReply>)> {
    let (mut spec, instructions) = ChatRequest::apply(&fields, ChatSpec::default())?;
    if let Some(Scope::User { name, assistants }) = caller.scope() {
        only_these_fields(&fields, &["assistant", "title", "user"])?;
        if spec.user.get_or_insert_with(|| name.clone()) != name {
            return Err(ApiError::forbidden("user: a token may start chats only for its own user"));
        }
        if let [only] = &assistants[..] {
            spec.assistant.get_or_insert_with(|| only.clone());
        }
        if !spec.assistant.as_ref().is_some_and(|assistant| assistants.contains(assistant)) {
            return Err(ApiError::forbidden(
                "assistant: a token may start chats only from its own assistants",
            ));
        }
    }
    caller.core.planner.check_names(&caller.tenant, &spec).await?;
    caller.check_may_ask(&spec).await?;
    let chat = caller.store().create_chat(spec, instructions).await?;
    Ok((StatusCode::CREATED, Json(ChatReply::for_caller(&caller, chat))))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct ChatQuery {
    user: Option<String>,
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
    Query(ChatQuery { user, limit, cursor }): Query<ChatQuery>,
) -> ApiResult<Json<Page<ChatReply>>> {
    let user = match caller.scope() {
        None => user.as_deref(),
        Some(Scope::User { name, .. }) if user.as_ref().is_none_or(|user| user == name) => {
            Some(name.as_str())
        }
        Some(_) => return Err(ApiError::forbidden("a token may list only its own user's chats")),
    };
    let page = Paging { limit, cursor }.request()?;
    let chats = caller.store().chats(user, page).await?;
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
    let (changed, instructions) = ChatRequest::apply(&patch, chat.spec.clone())?;
    // A chat whose provider is gone can still be renamed.
    if patch.fields().any(|field| !["title", "user", "metadata", "instructions"].contains(&field)) {
        caller.core.planner.check_names(&caller.tenant, &changed).await?;
    }
    let change = |spec| Ok(ChatRequest::apply(&patch, spec)?.0);
    let new_instructions = patch.has("instructions").then_some(instructions);
    let chat = caller.core.chats.update(&chat, change, new_instructions).await?;
    Ok(Json(ChatReply::for_caller(&caller, chat)))
}

/// Delete a chat. An answer being written is stopped.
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
