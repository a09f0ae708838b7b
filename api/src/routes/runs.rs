//! The rows that a query gave, and the versions of an answer's SQL.

use askd_core::{
    Error, MessageId, RunId,
    model::{Origin, Page, Run, RunOutcome},
};
use askd_tabular::CsvWriter;
use axum::{
    Json,
    response::{IntoResponse, Response},
};
use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::{router::OpenApiRouter, routes};

use super::{download_headers, queries::QueryResult};
use crate::{
    Api,
    auth::{Caller, Owner},
    error::ApiResult,
    extract::{Body, Path, Query},
};

const MAX_VERSIONS: usize = 200;

pub fn routes() -> OpenApiRouter<Api> {
    OpenApiRouter::new().routes(routes!(get_run)).routes(routes!(list_versions, run_again))
}

#[derive(Default, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum RunFormat {
    #[default]
    Json,
    Csv,
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct RunQuery {
    #[param(inline)]
    format: Option<RunFormat>,
}

/// Read the rows that a query gave.
///
/// They are kept as long as their chat or, with none, for a week.
#[utoipa::path(
    get, path = "/v1/runs/{id}", tag = "datasources", params(RunQuery),
    security(("key" = []), ("user_token" = []), ("chat_token" = [])),
    responses((status = 200, content((QueryResult = "application/json"), (String = "text/csv")))),
)]
async fn get_run(
    caller: Caller,
    Path(id): Path<RunId>,
    Query(query): Query<RunQuery>,
) -> ApiResult<Response> {
    let run = caller.store().run(id).await?;
    caller.check_may_see(run.chat_id, "run").await?;
    let rows = caller.store().rows(id).await?;
    let rows = rows.ok_or(Error::NotFound("result: that run gave no rows, or they are no longer kept"))?;
    Ok(match query.format.unwrap_or_default() {
        RunFormat::Json => Json(QueryResult { run_id: id, sql: run.sql, rows }).into_response(),
        RunFormat::Csv => {
            let headers = download_headers("text/csv; charset=utf-8", &format!("{id}.csv"));
            (headers, CsvWriter::table(&rows.columns, &rows.rows).map_err(Error::from)?).into_response()
        }
    })
}

#[derive(Serialize, ToSchema)]
struct SqlVersion {
    /// The model's own is 1.
    version: usize,
    run_id: RunId,
    sql: String,
    /// It is not the SQL that the model wrote.
    edited: bool,
    outcome: RunOutcome,
    error: Option<String>,
    row_count: Option<i64>,
    created_at: DateTime<Utc>,
}

/// Returns the runs of a message's SQL, oldest first.
pub(super) async fn runs_of(caller: &Caller, id: MessageId) -> ApiResult<Vec<Run>> {
    let message = caller.store().message(id).await?;
    caller.check_may_see(Some(message.chat_id), "message").await?;
    match message.details.query {
        Some(query) => Ok(caller.store().versions(id, query.run_id).await?),
        None => Ok(Vec::new()),
    }
}

/// List the versions of an answer's SQL, oldest first.
#[utoipa::path(
    get, path = "/v1/messages/{id}/sql", tag = "datasources",
    security(("key" = []), ("user_token" = []), ("chat_token" = [])),
    responses((status = 200, body = Page<SqlVersion>)),
)]
async fn list_versions(caller: Caller, Path(id): Path<MessageId>) -> ApiResult<Json<Page<SqlVersion>>> {
    let runs = runs_of(&caller, id).await?;
    let original = runs.first().map(|run| run.sql.clone());
    let versions = (1..).zip(runs).map(|(version, run)| {
        let Run { run_id, sql, outcome, error, row_count, created_at, .. } = run;
        let edited = Some(&sql) != original.as_ref();
        SqlVersion { version, run_id, sql, edited, outcome, error, row_count, created_at }
    });
    Ok(Json(Page { data: versions.collect(), next_cursor: None }))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct RerunRequest {
    /// Without it, the latest version that succeeded.
    sql: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct RerunResult {
    version: usize,
    edited: bool,
    #[serde(flatten)]
    result: QueryResult,
}

/// Run an answer's SQL again, or an edit of it, as the chat's user.
///
/// It is kept as a new version. It may write only if the datasource's mode is `full`.
#[utoipa::path(
    post, path = "/v1/messages/{id}/sql", tag = "datasources", security(("key" = [])),
    request_body = RerunRequest, responses((status = 200, body = RerunResult)),
)]
async fn run_again(
    Owner(caller): Owner,
    Path(id): Path<MessageId>,
    Body(given): Body<RerunRequest>,
) -> ApiResult<Json<RerunResult>> {
    let runs = runs_of(&caller, id).await?;
    let first = runs.first().ok_or_else(|| Error::Conflict("this message has no SQL".into()))?;
    if runs.len() >= MAX_VERSIONS {
        return Err(Error::Conflict(format!(
            "this message has reached the limit of {MAX_VERSIONS} versions"
        ))
        .into());
    }
    let latest = &runs.iter().rfind(|run| run.outcome == RunOutcome::Ok).unwrap_or(first).sql;
    let sql = given.sql.unwrap_or_else(|| latest.clone());
    let origin = if sql == *latest || sql == first.sql { Origin::Rerun } else { Origin::Edit };
    let chat_id = first.chat_id.ok_or(Error::NotFound("chat"))?;
    let user = caller.chat(chat_id).await?.spec.user;
    let mut run = Run {
        key_id: Some(caller.key),
        user,
        chat_id: first.chat_id,
        message_id: Some(id),
        question: first.question.clone(),
        ..Run::new(&first.datasource, origin, &sql)
    };
    let rows = caller.core.datasources.query(&caller.tenant, &mut run).await?;
    Ok(Json(RerunResult {
        version: runs.len() + 1,
        edited: sql != first.sql,
        result: QueryResult { run_id: run.run_id, sql, rows },
    }))
}
