//! Reads bodies, paths and queries, with errors in askd's own shape that name the field.

use std::{str::FromStr, time::Duration};

use askd_core::{
    Error,
    model::{MAX_MESSAGE_BYTES, PageRequest},
};
use axum::{
    extract::{FromRequest, FromRequestParts, Request, path::ErrorKind, rejection::PathRejection},
    http::{HeaderMap, request::Parts},
};
use futures_util::StreamExt;
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use serde_json::{Map, Value};
use utoipa::IntoParams;

use crate::{
    error::{ApiError, ApiResult},
    strict::Strict,
};

/// A body that is too large is still read this much further, or the client would see a reset and not the error.
const MAX_DISCARDED_BYTES: usize = 32 << 20;
const BODY_TIMEOUT: Duration = Duration::from_secs(60);
const DEFAULT_PAGE_SIZE: usize = 100;
const MAX_PAGE_SIZE: usize = 1000;

/// Extracts a JSON object. An empty body counts as `{}`, and the content type is not checked.
pub struct Body<T, const MAX_BYTES: usize = MAX_MESSAGE_BYTES>(pub T);

impl<T: DeserializeOwned, S: Sync, const MAX_BYTES: usize> FromRequest<S> for Body<T, MAX_BYTES> {
    type Rejection = ApiError;

    async fn from_request(request: Request, _: &S) -> ApiResult<Self> {
        let bytes = tokio::time::timeout(BODY_TIMEOUT, read(request, MAX_BYTES))
            .await
            .map_err(|_| ApiError::BodyTimeout)??;
        let text = str::from_utf8(&bytes).map_err(|_| ApiError::Malformed("the body is not UTF-8".into()))?;
        let text = text.trim_start_matches('\u{feff}').trim();
        let fields = match askd_llm::text::parse_json(if text.is_empty() { "{}" } else { text }) {
            Ok(Value::Object(fields)) => fields,
            Ok(_) => return Err(ApiError::Malformed("the body must be a JSON object".into())),
            Err(error) => return Err(ApiError::Malformed(format!("the body is not valid JSON: {error}"))),
        };
        Ok(Self(typed(fields)?))
    }
}

async fn read(request: Request, max_bytes: usize) -> ApiResult<Vec<u8>> {
    let mut chunks = request.into_body().into_data_stream();
    let mut bytes = Vec::new();
    let mut size = 0;
    while size < max_bytes + MAX_DISCARDED_BYTES
        && let Some(chunk) = chunks.next().await
    {
        let chunk = chunk.map_err(|error| ApiError::Malformed(format!("the body broke off: {error}")))?;
        size += chunk.len();
        if size <= max_bytes {
            bytes.extend_from_slice(&chunk);
        }
    }
    if size > max_bytes {
        return Err(Error::TooLarge(format!("the body is past the limit of {} MiB", max_bytes >> 20)).into());
    }
    Ok(bytes)
}

fn typed<T: DeserializeOwned>(fields: Map<String, Value>) -> Result<T, Error> {
    serde_path_to_error::deserialize(Strict(Value::Object(fields)))
        .map_err(|error| Error::Invalid(error.to_string()))
}

/// The body of a `PATCH`. Each field that it names is replaced whole, and null resets one.
#[derive(Deserialize)]
pub struct Patch(Map<String, Value>);

impl Patch {
    pub fn apply<T: Serialize + DeserializeOwned>(&self, current: &T) -> Result<T, Error> {
        let Value::Object(mut fields) = serde_json::json!(current) else { return typed(self.0.clone()) };
        for (name, value) in &self.0 {
            // A null for an unknown field stays in, to be refused like any unknown field.
            if !value.is_null() || fields.shift_remove(name).is_none() {
                fields.insert(name.clone(), value.clone());
            }
        }
        typed(fields)
    }

    pub fn fields(&self) -> impl Iterator<Item = &str> {
        self.0.keys().map(String::as_str)
    }

    pub fn has(&self, field: &str) -> bool {
        self.0.contains_key(field)
    }
}

pub fn idempotency_key(headers: &HeaderMap) -> ApiResult<Option<&str>> {
    let key = headers.get("idempotency-key").map(|key| key.to_str()).transpose();
    key.map_err(|_| ApiError::Malformed("Idempotency-Key must be ASCII".into()))
}

/// Extracts path parameters. Ids are opaque, so one that cannot be parsed names nothing and gets a 404.
pub struct Path<T>(pub T);

impl<T: DeserializeOwned + Send, S: Send + Sync> FromRequestParts<S> for Path<T> {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> ApiResult<Self> {
        match axum::extract::Path::from_request_parts(parts, state).await {
            Ok(path) => Ok(Self(path.0)),
            Err(PathRejection::FailedToDeserializePathParams(error)) => {
                Err(ApiError::NoSuchPath(match error.into_kind() {
                    ErrorKind::Message(message) | ErrorKind::DeserializeError { message, .. } => message,
                    other => other.to_string(),
                }))
            }
            Err(other) => Err(Error::Internal(other.body_text()).into()),
        }
    }
}

pub struct Query<T>(pub T);

impl<T: DeserializeOwned, S: Sync> FromRequestParts<S> for Query<T> {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> ApiResult<Self> {
        let query = axum::extract::Query::try_from_uri(&parts.uri).map_err(|error| {
            let cause =
                std::error::Error::source(&error).map_or_else(|| error.body_text(), ToString::to_string);
            ApiError::Malformed(format!("in the query: {cause}"))
        })?;
        Ok(Self(query.0))
    }
}

/// The query of a list that has no filters.
#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct Paging {
    #[param(minimum = 1, maximum = 1000, default = 100)]
    pub limit: Option<usize>,
    /// The `next_cursor` of the page before.
    pub cursor: Option<String>,
}

impl Paging {
    pub fn request<Cursor: FromStr>(self) -> ApiResult<PageRequest<Cursor>> {
        let limit = self.limit.unwrap_or(DEFAULT_PAGE_SIZE);
        if !(1..=MAX_PAGE_SIZE).contains(&limit) {
            return Err(ApiError::Malformed(format!("limit must be from 1 to {MAX_PAGE_SIZE}")));
        }
        let after = self.cursor.map(|cursor| cursor.parse()).transpose();
        let after = after.map_err(|_| ApiError::Malformed("cursor is not one that this list gave".into()))?;
        Ok(PageRequest { after, limit })
    }
}
