//! Assembles the routes, which have a file for each resource. A handler's doc comment is its text in the API
//! document.

mod asks;
mod assistants;
mod batches;
mod chats;
mod collections;
mod datasources;
mod deployment;
mod deployment_asks;
mod embeddings;
mod events;
mod examples;
mod files;
mod keys;
mod knowledge;
mod mcp_servers;
mod messages;
mod models;
mod operations;
mod overview;
mod providers;
mod queries;
mod rendering;
mod runs;
mod tenants;
mod tokens;
pub mod tool_calls;
mod tools;
mod usage;
mod users;
mod visitors;
mod web;
mod webhooks;

use axum::{
    Router,
    body::Body,
    extract::OriginalUri,
    http::{HeaderName, Method, header},
};
pub use events::{Feed, HEARTBEAT, Item, event_stream};
pub use files::download_file;
use futures_util::{Stream, StreamExt, TryStreamExt, stream};
use utoipa::OpenApi;
use utoipa_axum::router::OpenApiRouter;
use utoipa_swagger_ui::{Config, SwaggerUi};

use crate::{
    Api, compat,
    error::{ApiError, ApiResult},
    openapi, traces,
};

pub fn all() -> Router<Api> {
    let (router, document) = OpenApiRouter::with_openapi(openapi::Document::openapi())
        .merge(chats::routes())
        .merge(messages::routes())
        .merge(events::routes())
        .merge(asks::routes())
        .merge(tool_calls::routes())
        .merge(files::routes())
        .merge(batches::routes())
        .merge(embeddings::routes())
        .merge(tokens::routes())
        .merge(visitors::routes())
        .merge(users::routes())
        .merge(providers::routes())
        .merge(assistants::routes())
        .merge(tools::routes())
        .merge(mcp_servers::routes())
        .merge(webhooks::routes())
        .merge(datasources::routes())
        .merge(knowledge::routes())
        .merge(examples::routes())
        .merge(queries::routes())
        .merge(runs::routes())
        .merge(models::routes())
        .merge(usage::routes())
        .merge(rendering::routes())
        .merge(tenants::routes())
        .merge(keys::routes())
        .merge(operations::routes())
        .merge(deployment::routes())
        .merge(deployment_asks::routes())
        .merge(overview::routes())
        .split_for_parts();
    let docs = SwaggerUi::new("/docs").external_url_unchecked("/openapi.json", openapi::complete(document));
    // With a validator URL the page would call out to the internet.
    let docs = docs.config(Config::default().validator_url("none"));
    let router = with_fallbacks(router.merge(docs).merge(web::routes())).merge(compat::routes());
    if askd_core::traces::are_enabled() {
        router.route_layer(axum::middleware::from_fn(traces::trace_post))
    } else {
        router
    }
}

pub fn operations_only() -> Router<Api> {
    with_fallbacks(operations::routes().into())
}

pub fn with_fallbacks(router: Router<Api>) -> Router<Api> {
    router
        .fallback(|OriginalUri(uri): OriginalUri| async move {
            let is_openai_path = ["/v1/chat/completions", "/v1/responses"].contains(&uri.path());
            let hint = if is_openai_path { "; an OpenAI client's base URL ends in /openai/v1" } else { "" };
            ApiError::NoSuchPath(format!("there is no route {}{hint}", uri.path()))
        })
        .method_not_allowed_fallback(|method: Method, OriginalUri(uri): OriginalUri| async move {
            ApiError::MethodNotAllowed(format!("{} does not take {method}", uri.path()))
        })
}

/// Returns the headers for a download. The filename is not escaped, so it must be one that askd has made.
fn download_headers(content_type: &str, filename: &str) -> [(HeaderName, String); 3] {
    [
        (header::CONTENT_TYPE, content_type.into()),
        (header::CONTENT_DISPOSITION, format!("attachment; filename=\"{filename}\"")),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff".into()),
    ]
}

/// Reads the first piece now, while a failure can still set the status. A later failure can only break the
/// connection.
async fn download_body(
    pieces: impl Stream<Item = askd_core::Result<Vec<u8>>> + Send + 'static,
) -> ApiResult<Body> {
    let mut pieces = Box::pin(pieces);
    let first = pieces.try_next().await?;
    let rest = pieces.inspect_err(|error| tracing::warn!(%error, "a download was cut short"));
    Ok(Body::from_stream(stream::iter(first.map(Ok)).chain(rest)))
}
