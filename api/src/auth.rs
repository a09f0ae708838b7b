//! Extractors that settle who is asking. A handler names the weakest caller that it accepts.

use std::{num::NonZeroU32, sync::Arc, time::Duration};

use askd_core::{
    AskId, ChatId, Core, Error, FileId, KeyId, KeyLookup, ReaderAuth,
    model::{Ask, Chat, ChatKind, ChatSpec, File, Tenant, Visitor, now},
    secrets,
    store::{FileAccess, TenantStore},
};
use axum::{
    extract::FromRequestParts,
    http::{header, request::Parts},
};
use futures_util::FutureExt;

use crate::{
    Api, cors,
    error::{ApiError, ApiResult},
    refusals,
    token::{Scope, Token},
};

const READS_PER_WRITE: NonZeroU32 = NonZeroU32::new(10).unwrap();
const UNKNOWN_KEY: ApiError = ApiError::Unauthorized("the key is unknown or has been revoked");
const KEY_IN_URL: ApiError =
    ApiError::Unauthorized("?token= takes a token, never a key: URLs end up in logs");

/// Proves that the request carries the admin key.
pub struct Admin;

/// Proves that the request carries a tenant's API key, and not a browser token.
pub struct Owner(pub Caller);

/// Proves that the request carries a tenant's API key or a token. A chat token may only read.
pub struct Caller {
    pub core: Core,
    pub tenant: Arc<Tenant>,
    pub key: KeyId,
    token: Option<Token>,
}

/// A [`Caller`] whose token may come as `?token=`, because browsers cannot set a header on a socket.
pub struct Reader(pub Caller);

/// Authenticates like [`Caller`], for a route that takes a body but changes nothing. A token's request counts
/// as a read whatever its method.
pub struct ReadOnlyCaller;

impl FromRequestParts<Api> for ReadOnlyCaller {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, api: &Api) -> ApiResult<Self> {
        let caller = Caller::identify(api, bearer(parts)?).await?;
        caller.admit(parts, true).await?;
        Ok(Self)
    }
}

impl FromRequestParts<Api> for Admin {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, api: &Api) -> ApiResult<Self> {
        let credential = bearer(parts)?;
        if is_admin_key(api, credential) {
            return Ok(Self);
        }
        // An unknown credential gets a 401 here, and only a valid one gets the 403 below.
        Caller::identify(api, credential).await?;
        Err(ApiError::forbidden("this route takes the admin key"))
    }
}

impl FromRequestParts<Api> for Owner {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, api: &Api) -> ApiResult<Self> {
        let caller = Caller::from_request_parts(parts, api).await?;
        if caller.is_owner() {
            Ok(Self(caller))
        } else {
            Err(ApiError::forbidden("this route takes an API key, not a token"))
        }
    }
}

impl FromRequestParts<Api> for Caller {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, api: &Api) -> ApiResult<Self> {
        let caller = Self::identify(api, bearer(parts)?).await?;
        caller.admit(parts, parts.method.is_safe()).await
    }
}

impl FromRequestParts<Api> for Reader {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, api: &Api) -> ApiResult<Self> {
        let mut query = url::form_urlencoded::parse(parts.uri.query().unwrap_or_default().as_bytes());
        let caller = match query.find(|(name, _)| name == "token") {
            None => Caller::identify(api, bearer(parts)?).await?,
            Some((_, token)) => {
                if !Token::looks_like_one(&token) || is_admin_key(api, &token) {
                    return Err(KEY_IN_URL);
                }
                let caller = Caller::identify(api, &token).await?;
                if caller.is_owner() {
                    return Err(KEY_IN_URL);
                }
                caller
            }
        };
        caller.admit(parts, true).await.map(Self)
    }
}

fn bearer(parts: &Parts) -> ApiResult<&str> {
    let value =
        parts.headers.get(header::AUTHORIZATION).and_then(|value| value.to_str().ok()?.split_once(' '));
    match value {
        Some((scheme, credential)) if scheme.eq_ignore_ascii_case("bearer") => Ok(credential.trim()),
        _ => Err(ApiError::Unauthorized("send a key in the header `Authorization: Bearer KEY`")),
    }
}

/// Compares hashes, so that the time taken reveals nothing about the key.
fn is_admin_key(api: &Api, credential: &str) -> bool {
    secrets::hash(credential.as_bytes()) == api.admin_key_hash
}

impl Caller {
    async fn identify(api: &Api, credential: &str) -> ApiResult<Self> {
        if is_admin_key(api, credential) {
            return Err(ApiError::forbidden("this route takes a tenant's key, not the admin key"));
        }
        let core = api.core.clone();
        let token = if Token::looks_like_one(credential) {
            Some(Token::verify(credential, core.store.keyring())?)
        } else {
            None
        };
        let lookup = match &token {
            Some(token) => KeyLookup::Id(token.key),
            None => KeyLookup::secret(credential),
        };
        let (key, tenant) = core.directory.key(lookup).await?.ok_or(UNKNOWN_KEY)?;
        match core.directory.tenant(tenant).await {
            Err(Error::NotFound(_)) => Err(UNKNOWN_KEY),
            tenant => Ok(Self { tenant: tenant?, core, key, token }),
        }
    }

    /// Checks the request's origin and, for a token, its right to write and its rate limit.
    async fn admit(self, parts: &Parts, only_reads: bool) -> ApiResult<Self> {
        refusals::note_caller(self.tenant.id, self.user());
        cors::check_origin(&self.tenant, &parts.headers)?;
        let writes = self.tenant.spec.user_writes_per_minute;
        let reads = writes.saturating_mul(READS_PER_WRITE);
        let (bucket, per_minute) = match (self.scope(), only_reads) {
            (None, _) => return Ok(self),
            (Some(Scope::Chat(_)), false) => return Err(ApiError::forbidden("a chat token may only read")),
            (Some(Scope::Chat(chat)), true) => (chat.to_string(), reads),
            (Some(Scope::User { name, .. }), true) => (format!("reads:{name}"), reads),
            (Some(Scope::User { name, .. }), false) => (format!("writes:{name}"), writes),
        };
        self.core.throttle.admit(self.tenant.id, &bucket, per_minute).await.map_err(ApiError::RateLimited)?;
        Ok(self)
    }

    pub fn is_owner(&self) -> bool {
        self.scope().is_none()
    }

    pub fn scope(&self) -> Option<&Scope> {
        self.token.as_ref()?.scope.as_ref()
    }

    /// Anyone can become a visitor, so a visitor may store nothing that no budget bounds.
    pub fn refuse_visitor(&self, action: &str) -> ApiResult<()> {
        match self.scope() {
            Some(Scope::User { name, .. }) if Visitor::of(Some(name)).is_some() => {
                Err(ApiError::forbidden(&format!("a visitor may not {action}")))
            }
            _ => Ok(()),
        }
    }

    pub fn reader_auth(&self) -> ReaderAuth {
        ReaderAuth { key: self.key, user: self.user().map(Into::into) }
    }

    fn user(&self) -> Option<&str> {
        match self.scope() {
            Some(Scope::User { name, .. }) => Some(name),
            _ => None,
        }
    }

    pub fn sees_full_errors(&self) -> bool {
        self.is_owner() || self.token.as_ref().is_some_and(|token| token.full_errors)
    }

    /// Returns the ask as this caller may see it.
    pub fn shown(&self, ask: Ask) -> Ask {
        if self.sees_full_errors() { ask } else { ask.for_token() }
    }

    /// Returns how long the caller's token has left, or `None` for an API key.
    pub fn expires_in(&self) -> Option<Duration> {
        let milliseconds = self.token.as_ref()?.exp * 1000 - now().timestamp_millis();
        Some(Duration::from_millis(milliseconds.try_into().unwrap_or(0)))
    }

    pub fn store(&self) -> TenantStore<'_> {
        self.core.store.tenant(self.tenant.id)
    }

    /// Loads a chat. One that the caller may not see is reported as missing, just like another tenant's.
    pub async fn chat(&self, id: ChatId) -> ApiResult<Chat> {
        let chat = self.store().chat(id).await?;
        self.check_sees(&chat)?;
        refusals::note_caller(self.tenant.id, chat.spec.user.as_deref());
        Ok(chat)
    }

    pub fn check_sees(&self, chat: &Chat) -> ApiResult<()> {
        let may_see = match self.scope() {
            None => true,
            Some(Scope::Chat(own)) => *own == chat.key.chat,
            Some(Scope::User { name, .. }) => {
                chat.kind == ChatKind::Listed && chat.spec.user.as_ref() == Some(name)
            }
        };
        if may_see { Ok(()) } else { Err(Error::NotFound("chat").into()) }
    }

    pub fn file_access(&self) -> FileAccess<'_> {
        match self.scope() {
            None => FileAccess::All,
            Some(Scope::Chat(chat)) => FileAccess::Chat(*chat),
            Some(Scope::User { name, .. }) => FileAccess::User(name),
        }
    }

    pub async fn file(&self, id: FileId) -> ApiResult<File> {
        Ok(self.store().file(id, self.file_access()).await?)
    }

    pub async fn ask(&self, id: AskId) -> ApiResult<Ask> {
        let ask = self.store().ask(id).await?;
        self.check_may_see(Some(ask.chat_id), "ask").await?;
        Ok(self.shown(ask))
    }

    /// Checks access to a resource that a token may see only through its chat. A refusal is reported as a
    /// missing `noun`.
    pub async fn check_may_see(&self, chat: Option<ChatId>, noun: &'static str) -> ApiResult<()> {
        if self.is_owner() {
            return Ok(());
        }
        let chat = chat.ok_or(Error::NotFound(noun))?;
        match self.chat(chat).await {
            Ok(_) => Ok(()),
            Err(ApiError::Core(Error::NotFound(_))) => Err(Error::NotFound(noun).into()),
            Err(error) => Err(error),
        }
    }

    /// Checks that the caller may start this chat. For a user token, it fills in the user and a sole assistant.
    pub async fn admit_new_chat(&self, mut spec: ChatSpec) -> ApiResult<ChatSpec> {
        if let Some(Scope::User { name, assistants }) = self.scope() {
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
        refusals::note_caller(self.tenant.id, spec.user.as_deref());
        self.core.planner.check_names(&self.tenant, &spec).await?;
        if Visitor::of(spec.user.as_deref()).is_some() {
            self.core.planner.check_budgets(&self.tenant, spec.user.as_deref()).await?;
        }
        self.check_may_ask(&spec).await?;
        Ok(spec)
    }

    /// Refuses a token's question if the chat uses a datasource that is closed to end users.
    pub async fn check_may_ask(&self, chat: &ChatSpec) -> ApiResult<()> {
        if !self.is_owner() {
            self.core.datasources.check_open_to_users(&self.tenant, chat).boxed().await?;
        }
        Ok(())
    }
}
