//! Batches.

use std::time::Duration;

use askd_core::{
    BatchId, BatchPreview, ResultFormat, RowResult,
    model::{BatchReport, BatchStatus, NewBatch, Page},
};
use axum::{
    Json,
    extract::State,
    http::{HeaderMap, StatusCode},
    response::IntoResponse,
};
use serde::Deserialize;
use tokio::time::{Instant, sleep};
use utoipa::IntoParams;
use utoipa_axum::{router::OpenApiRouter, routes};

use super::asks::Wait;
use crate::{
    Api,
    auth::Owner,
    error::ApiResult,
    extract::{Body, Paging, Path, Query, idempotency_key},
};

const POLL_INTERVAL: Duration = Duration::from_millis(100);

pub fn routes() -> OpenApiRouter<Api> {
    OpenApiRouter::new()
        .routes(routes!(create_batch, list_batches))
        .routes(routes!(preview_batch))
        .routes(routes!(get_batch, delete_batch))
        .routes(routes!(cancel_batch))
        .routes(routes!(retry_batch))
        .routes(routes!(read_results))
}

/// Start a batch. Every row is checked before any is run.
#[utoipa::path(
    post, path = "/v1/batches", tag = "batches", security(("key" = [])),
    params(("Idempotency-Key" = Option<String>, Header, description = "A repeat gives the first batch")),
    request_body = NewBatch, responses((status = 202, body = BatchReport)),
)]
async fn create_batch(
    Owner(caller): Owner,
    headers: HeaderMap,
    Body(new): Body<NewBatch>,
) -> ApiResult<(StatusCode, Json<BatchReport>)> {
    let batch = caller.core.batches.create(&caller.tenant, new, idempotency_key(&headers)?).await?;
    Ok((StatusCode::ACCEPTED, Json(caller.core.batches.report(batch).await?)))
}

/// Check a batch without starting it: see its columns, its first prompts and an estimate of its cost.
#[utoipa::path(
    post, path = "/v1/batches/preview", tag = "batches", security(("key" = [])),
    request_body = NewBatch, responses((status = 200, body = BatchPreview)),
)]
async fn preview_batch(Owner(caller): Owner, Body(new): Body<NewBatch>) -> ApiResult<Json<BatchPreview>> {
    Ok(Json(caller.core.batches.preview(&caller.tenant, new).await?))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct BatchQuery {
    /// Finds the batch that was made with this `Idempotency-Key`.
    idempotency_key: Option<String>,
    #[param(minimum = 1, maximum = 1000, default = 100)]
    limit: Option<usize>,
    cursor: Option<String>,
}

/// List batches, newest first.
#[utoipa::path(
    get, path = "/v1/batches", tag = "batches", security(("key" = [])),
    params(BatchQuery), responses((status = 200, body = Page<BatchReport>)),
)]
async fn list_batches(
    Owner(caller): Owner,
    Query(BatchQuery { idempotency_key, limit, cursor }): Query<BatchQuery>,
) -> ApiResult<Json<Page<BatchReport>>> {
    let page = Paging { limit, cursor }.request()?;
    let batches = caller.store().batches(idempotency_key.as_deref(), page).await?;
    let mut data = Vec::new();
    for batch in batches.data {
        data.push(caller.core.batches.report(batch).await?);
    }
    Ok(Json(Page { data, next_cursor: batches.next_cursor }))
}

/// Read a batch, or wait until it has ended or is paused.
#[utoipa::path(
    get, path = "/v1/batches/{id}", tag = "batches", security(("key" = [])),
    params(Wait), responses((status = 200, body = BatchReport)),
)]
async fn get_batch(
    Owner(caller): Owner,
    State(api): State<Api>,
    Path(id): Path<BatchId>,
    Query(wait): Query<Wait>,
) -> ApiResult<Json<BatchReport>> {
    let deadline = Instant::now() + wait.timeout()?;
    loop {
        let batch = caller.store().batch(id).await?;
        if batch.status != BatchStatus::Running || Instant::now() >= deadline || api.stopping.is_cancelled() {
            return Ok(Json(caller.core.batches.report(batch).await?));
        }
        sleep(POLL_INTERVAL).await;
    }
}

/// Stop a batch, keeping what is done.
#[utoipa::path(
    post, path = "/v1/batches/{id}/cancel", tag = "batches", security(("key" = [])),
    responses((status = 200, body = BatchReport)),
)]
async fn cancel_batch(Owner(caller): Owner, Path(id): Path<BatchId>) -> ApiResult<Json<BatchReport>> {
    let batch = caller.core.batches.cancel(caller.tenant.id, id).await?;
    Ok(Json(caller.core.batches.report(batch).await?))
}

/// Run whatever in a batch has no answer: what failed, was cancelled, or was held up by a pause.
#[utoipa::path(
    post, path = "/v1/batches/{id}/retry", tag = "batches", security(("key" = [])),
    responses((status = 202, body = BatchReport)),
)]
async fn retry_batch(
    Owner(caller): Owner,
    Path(id): Path<BatchId>,
) -> ApiResult<(StatusCode, Json<BatchReport>)> {
    let batch = caller.core.batches.retry(caller.tenant.id, id).await?;
    Ok((StatusCode::ACCEPTED, Json(caller.core.batches.report(batch).await?)))
}

/// Delete a batch, with its rows and results.
#[utoipa::path(delete, path = "/v1/batches/{id}", tag = "batches", security(("key" = [])), responses((status = 204)))]
async fn delete_batch(Owner(caller): Owner, Path(id): Path<BatchId>) -> ApiResult<StatusCode> {
    caller.core.batches.delete(caller.tenant.id, id).await?;
    Ok(StatusCode::NO_CONTENT)
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct ResultsQuery {
    format: Option<ResultFormat>,
}

/// Read every row with what it has so far, in the order of the input.
#[utoipa::path(
    get, path = "/v1/batches/{id}/results", tag = "batches", security(("key" = [])), params(ResultsQuery),
    responses((status = 200, description = "A line for each row", content(
        (RowResult = "application/jsonl"), (Vec<RowResult> = "application/json"), (String = "text/csv"),
        (String = "text/tab-separated-values"), ("application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"),
    ))),
)]
async fn read_results(
    Owner(caller): Owner,
    Path(id): Path<BatchId>,
    Query(query): Query<ResultsQuery>,
) -> ApiResult<impl IntoResponse> {
    let batch = caller.store().batch(id).await?;
    let format = query.format.unwrap_or_default();
    let (content_type, extension) = match format {
        ResultFormat::Jsonl => ("application/jsonl", "jsonl"),
        ResultFormat::Json => ("application/json", "json"),
        ResultFormat::Csv => ("text/csv; charset=utf-8", "csv"),
        ResultFormat::Tsv => ("text/tab-separated-values; charset=utf-8", "tsv"),
        ResultFormat::Xlsx => ("application/vnd.openxmlformats-officedocument.spreadsheetml.sheet", "xlsx"),
    };
    let headers = super::download_headers(content_type, &format!("{id}.{extension}"));
    Ok((headers, super::download_body(caller.core.batches.results(batch, format)).await?))
}
