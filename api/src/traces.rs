//! The span of a POST, which continues its caller's trace and is the parent of the ask that it posts.

use askd_core::{
    model::now,
    traces::{self, Parent, Span, SpanKind},
};
use axum::{
    extract::{MatchedPath, Request},
    http::Method,
    middleware::Next,
    response::Response,
};

/// W3C Trace Context asks for no more to be passed on.
const MAX_HEADER_BYTES: usize = 512;

pub async fn trace_post(route: MatchedPath, request: Request, next: Next) -> Response {
    if request.method() != Method::POST {
        return next.run(request).await;
    }
    let header = |name: &str| {
        let value =
            request.headers().get(name)?.to_str().ok().filter(|value| value.len() <= MAX_HEADER_BYTES)?;
        Some((name.to_owned(), value.to_owned()))
    };
    let parent: Parent = ["traceparent", "tracestate"].into_iter().filter_map(header).collect();
    let span = Span::start(SpanKind::Server, Some(&parent), now(), || format!("POST {}", route.as_str()));
    let response = traces::within(span.as_ref(), next.run(request)).await;
    if let Some(span) = span {
        span.set("http.request.method", "POST");
        span.set("http.route", route.as_str().to_owned());
        span.set("http.response.status_code", i64::from(response.status().as_u16()));
        if response.status().is_server_error() {
            span.fail(response.status().as_str().to_owned());
        }
    }
    response
}
