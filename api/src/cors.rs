//! Decides which web pages may call the API.
//!
//! A preflight carries no key, so it passes if any tenant allows its origin. The request itself is
//! then checked against its own tenant, when its caller is known.

use askd_core::model::Tenant;
use axum::{
    extract::Request,
    http::{HeaderMap, HeaderValue, Method, StatusCode, header},
    response::{IntoResponse, Response},
};

use crate::{
    Api,
    error::{ApiError, ApiResult},
};

/// Marks a response that the calling page must not read.
#[derive(Clone)]
pub struct OriginRefused;

/// Returns the request's origin, unless it has none or comes from one of askd's own pages.
fn foreign_origin(headers: &HeaderMap) -> Option<&str> {
    let origin = headers.get(header::ORIGIN)?.to_str().unwrap_or("null");
    let own_host = headers.get(header::HOST).and_then(|host| host.to_str().ok());
    let is_own_page = origin.split_once("://").is_some_and(|(_, host)| Some(host) == own_host);
    if is_own_page { None } else { Some(origin) }
}

pub fn check_origin(tenant: &Tenant, headers: &HeaderMap) -> ApiResult<()> {
    match foreign_origin(headers) {
        Some(origin) if !tenant.spec.allows_origin(origin) => Err(ApiError::OriginNotAllowed(origin.into())),
        _ => Ok(()),
    }
}

pub async fn known_origin(api: &Api, headers: &HeaderMap) -> Option<HeaderValue> {
    let origin = foreign_origin(headers)?;
    // With the database down nothing can be served anyway, and the page may as well read why.
    let is_known = api.core.directory.knows_origin(origin).await.unwrap_or(true);
    if is_known { headers.get(header::ORIGIN).cloned() } else { None }
}

pub fn is_preflight(request: &Request) -> bool {
    request.method() == Method::OPTIONS
        && request.headers().contains_key(header::ACCESS_CONTROL_REQUEST_METHOD)
}

pub fn preflight(is_known_origin: bool, headers: &HeaderMap) -> Response {
    if !is_known_origin {
        return ApiError::OriginNotAllowed(foreign_origin(headers).unwrap_or("this origin").into())
            .into_response();
    }
    let headers = [
        (header::ACCESS_CONTROL_ALLOW_METHODS, "GET, POST, PUT, PATCH, DELETE"),
        (
            header::ACCESS_CONTROL_ALLOW_HEADERS,
            "authorization, content-type, idempotency-key, last-event-id, traceparent, tracestate, user-agent, x-askd-reset-step",
        ),
        (header::ACCESS_CONTROL_MAX_AGE, "600"),
    ];
    (StatusCode::NO_CONTENT, headers).into_response()
}

pub fn allow(origin: Option<HeaderValue>, mut response: Response) -> Response {
    let is_refused = response.extensions().get::<OriginRefused>().is_some();
    let headers = response.headers_mut();
    headers.append(header::VARY, HeaderValue::from_static("origin"));
    if !is_refused && let Some(origin) = origin {
        headers.insert(header::ACCESS_CONTROL_ALLOW_ORIGIN, origin);
        headers.insert(header::ACCESS_CONTROL_EXPOSE_HEADERS, HeaderValue::from_static("retry-after"));
    }
    response
}
