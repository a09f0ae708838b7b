//! Formatted text and charts, for the web app, the widget and any other front end.

use askd_core::Error;
use axum::Json;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use tokio::sync::Semaphore;
use utoipa::ToSchema;
use utoipa_axum::{router::OpenApiRouter, routes};

use crate::{
    Api,
    auth::ReadOnlyCaller,
    error::ApiResult,
    extract::Body,
    render::{chart::Chart, markdown},
};

const MAX_TEXTS: usize = 100;
/// Limits how many renderings run at once, so that they never take every core from the streams.
static RENDERERS: Semaphore = Semaphore::const_new(2);

pub fn routes() -> OpenApiRouter<Api> {
    OpenApiRouter::new().routes(routes!(render_markdown)).routes(routes!(render_chart))
}

async fn render_blocking<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> ApiResult<Json<T>> {
    let _permit = RENDERERS.acquire().await;
    Ok(Json(tokio::task::spawn_blocking(work).await.map_err(Error::internal)?))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct MarkdownRequest {
    #[schema(max_items = 100)]
    texts: Vec<String>,
}

#[derive(Serialize, ToSchema)]
struct RenderedMarkdown {
    /// One for each text. Code has spans whose classes start with `hl-`.
    html: Vec<String>,
}

/// Turn Markdown into HTML that is safe to put in a page.
///
/// HTML in it stays text, and an image becomes a link.
#[utoipa::path(
    post, path = "/v1/render/markdown", tag = "rendering", security(("key" = []), ("user_token" = []), ("chat_token" = [])),
    request_body = MarkdownRequest, responses((status = 200, body = RenderedMarkdown)),
)]
async fn render_markdown(
    _: ReadOnlyCaller,
    Body(MarkdownRequest { texts }): Body<MarkdownRequest>,
) -> ApiResult<Json<RenderedMarkdown>> {
    if texts.len() > MAX_TEXTS {
        return Err(Error::Invalid(format!("texts is past the limit of {MAX_TEXTS}")).into());
    }
    render_blocking(move || {
        let mut budget = markdown::Budget::start();
        RenderedMarkdown { html: texts.iter().map(|text| markdown::to_html(text, &mut budget)).collect() }
    })
    .await
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct ChartRequest {
    columns: Vec<String>,
    rows: Vec<Vec<Value>>,
    /// In pixels. It is kept between 280 and 1200.
    width: Option<u32>,
}

/// Both are null if the rows suit no chart.
#[derive(Serialize, ToSchema)]
struct RenderedChart {
    title: Option<String>,
    svg: Option<String>,
}

/// Draw a chart of a query's rows.
#[utoipa::path(
    post, path = "/v1/render/chart", tag = "rendering", security(("key" = []), ("user_token" = []), ("chat_token" = [])),
    request_body = ChartRequest, responses((status = 200, body = RenderedChart)),
)]
async fn render_chart(
    _: ReadOnlyCaller,
    Body(ChartRequest { columns, rows, width }): Body<ChartRequest>,
) -> ApiResult<Json<RenderedChart>> {
    render_blocking(move || {
        let width = width.unwrap_or(640).clamp(280, 1200);
        let drawn = Chart::of(&columns, &rows).and_then(|chart| Some((chart.svg(width)?, chart.title)));
        let (svg, title) = drawn.unzip();
        RenderedChart { title, svg }
    })
    .await
}
