//! Serves the files of the web app and the widget, which are built into the binary. They hold no data, so
//! anyone may have them.

use axum::{
    Router,
    http::{HeaderMap, StatusCode, header},
    response::{IntoResponse, Response},
    routing::get,
};

use crate::{Api, error::ApiError, extract::Path};

/// This content security policy allows nothing from another origin and nothing inline. A string can become
/// markup only through the one Trusted Types policy in `ui/dom.js`.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; connect-src 'self'; base-uri 'none'; \
    form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types askd";

#[derive(rust_embed::Embed)]
#[folder = "web"]
struct Files;

pub fn routes() -> Router<Api> {
    let fixed = |name: &'static str| get(move |headers: HeaderMap| async move { file(name, &headers) });
    Router::new()
        .route("/", fixed("index.html"))
        .route("/widget.js", fixed("widget.js"))
        .route("/client.js", fixed("client.js"))
        .route(
            "/web/{*name}",
            get(async |Path(name): Path<String>, headers: HeaderMap| file(&name, &headers)),
        )
}

fn file(name: &str, request: &HeaderMap) -> Response {
    let Some(file) = Files::get(name) else {
        return ApiError::NoSuchPath(format!("there is no file {name:.200}")).into_response();
    };
    let content_type = match name.rsplit('.').next() {
        Some("html") => "text/html; charset=utf-8",
        Some("css") => "text/css; charset=utf-8",
        Some("js") => "text/javascript; charset=utf-8",
        Some("svg") => "image/svg+xml",
        _ => "text/plain; charset=utf-8",
    };
    let tag = format!("\"{}\"", hex::encode(&file.metadata.sha256_hash()[..12]));
    // A proxy that compresses marks the tag as weak, so the header need only contain it.
    let is_known = request
        .get(header::IF_NONE_MATCH)
        .and_then(|known| known.to_str().ok())
        .is_some_and(|known| known.contains(&tag));
    let headers = [
        (header::CONTENT_TYPE, content_type),
        (header::ETAG, &tag),
        (header::CACHE_CONTROL, "no-cache"),
        (header::CONTENT_SECURITY_POLICY, POLICY),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::REFERRER_POLICY, "same-origin"),
        // A page of another origin may import a module only with this.
        (header::ACCESS_CONTROL_ALLOW_ORIGIN, "*"),
    ];
    if is_known {
        (StatusCode::NOT_MODIFIED, headers).into_response()
    } else {
        (headers, file.data).into_response()
    }
}
