//! Making browser tokens.

use askd_core::{
    ChatId, Error,
    model::{ChatSpec, check_label, now},
};
use axum::{Json, http::StatusCode};
use chrono::{DateTime, SubsecRound, TimeDelta, Utc};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::{router::OpenApiRouter, routes};

use crate::{
    Api,
    auth::Owner,
    error::ApiResult,
    extract::Body,
    token::{Scope, Token},
};

const DEFAULT_TTL_SECONDS: u32 = 15 * 60;
const MAX_TTL_SECONDS: u32 = 24 * 60 * 60;
const MAX_ASSISTANTS: usize = 32;

pub fn routes() -> OpenApiRouter<Api> {
    OpenApiRouter::new().routes(routes!(create_token))
}

/// Give either `user` or `chat_id`.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct TokenRequest {
    /// For a token that may read, post to and manage this user's chats.
    user: Option<String>,
    /// With `user`: the assistants that it may start a chat from.
    assistants: Option<Vec<String>>,
    /// For a token that may only read this chat.
    chat_id: Option<ChatId>,
    #[schema(minimum = 1, maximum = 86400, default = 900)]
    ttl_seconds: Option<u32>,
    /// Shows it a provider's own errors, which can name your organisation. Set it for your own staff only.
    #[serde(default)]
    full_errors: bool,
}

#[derive(Serialize, ToSchema)]
struct CreatedToken {
    token: String,
    expires_at: DateTime<Utc>,
}

/// Make a short-lived token for a browser.
#[utoipa::path(
    post, path = "/v1/tokens", tag = "tokens", security(("key" = [])),
    request_body = TokenRequest, responses((status = 201, body = CreatedToken)),
)]
async fn create_token(
    Owner(caller): Owner,
    Body(request): Body<TokenRequest>,
) -> ApiResult<(StatusCode, Json<CreatedToken>)> {
    let ttl = request.ttl_seconds.unwrap_or(DEFAULT_TTL_SECONDS);
    if !(1..=MAX_TTL_SECONDS).contains(&ttl) {
        return Err(Error::Invalid(format!("ttl_seconds must be from 1 to {MAX_TTL_SECONDS}")).into());
    }
    let scope = match (request.user, request.assistants, request.chat_id) {
        (None, None, Some(chat)) => Scope::Chat(caller.chat(chat).await?.key.chat),
        (Some(name), assistants, None) => {
            check_label("user", Some(&name), 500)?;
            let assistants = assistants.unwrap_or_default();
            if assistants.len() > MAX_ASSISTANTS {
                return Err(
                    Error::Invalid(format!("assistants is past the limit of {MAX_ASSISTANTS}")).into()
                );
            }
            for assistant in &assistants {
                let chat = ChatSpec { assistant: Some(assistant.clone()), ..ChatSpec::default() };
                caller.core.planner.check_names(&caller.tenant, &chat).await?;
            }
            Scope::User { name, assistants }
        }
        _ => return Err(Error::invalid("give either user, perhaps with assistants, or chat_id").into()),
    };
    // A JWT expires on a whole second. Rounding up means that it never lives shorter than asked.
    let expires_at = (now() + TimeDelta::seconds(i64::from(ttl) + 1)).trunc_subsecs(0);
    let claims = Token {
        key: caller.key,
        scope: Some(scope),
        exp: expires_at.timestamp(),
        full_errors: request.full_errors,
    };
    let token = claims.sign(caller.core.store.keyring())?;
    Ok((StatusCode::CREATED, Json(CreatedToken { token, expires_at })))
}
