//! A datasource's checked examples: questions with SQL that is known to be right.

use askd_core::{
    Error, ExampleId, MessageId,
    model::{CheckedExample, DatasourceSpec, Origin, Page, Run, RunOutcome},
};
use axum::{Json, http::StatusCode};
use serde::Deserialize;
use utoipa::ToSchema;
use utoipa_axum::{router::OpenApiRouter, routes};

use super::{collections, runs::runs_of};
use crate::{
    Api,
    auth::Owner,
    error::ApiResult,
    extract::{Body, Paging, Path, Query},
};

pub fn routes() -> OpenApiRouter<Api> {
    OpenApiRouter::new().routes(routes!(create_example, list_examples)).routes(routes!(delete_example))
}

/// Give `question` and `sql`, or `message_id`.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct NewExample {
    question: Option<String>,
    sql: Option<String>,
    /// An answer, whose question and latest working SQL stand in for whichever of those is left out.
    message_id: Option<MessageId>,
}

/// Save a question with its SQL.
///
/// The SQL is run once, and must be a read. An example with the same question is replaced.
#[utoipa::path(
    post, path = "/v1/datasources/{name}/examples", tag = "datasources", security(("key" = [])),
    request_body = NewExample, responses((status = 201, body = CheckedExample)),
)]
async fn create_example(
    Owner(caller): Owner,
    Path(name): Path<String>,
    Body(NewExample { mut question, mut sql, message_id }): Body<NewExample>,
) -> ApiResult<(StatusCode, Json<CheckedExample>)> {
    if let Some(id) = message_id {
        let mut runs = runs_of(&caller, id).await?;
        runs.retain(|run| run.datasource == name);
        question = question.or_else(|| runs.first()?.question.clone());
        sql = sql.or_else(|| Some(runs.into_iter().rfind(|run| run.outcome == RunOutcome::Ok)?.sql));
    }
    let (Some(question), Some(sql)) = (question, sql) else {
        return Err(Error::invalid(
            "give question and sql, or the message_id of an answer from this datasource",
        )
        .into());
    };
    let run = Run { key_id: Some(caller.key), ..Run::new(&name, Origin::Api, &sql) };
    Ok((
        StatusCode::CREATED,
        Json(caller.core.datasources.add_example(&caller.tenant, &question, run).await?),
    ))
}

/// List a datasource's checked examples, newest first.
#[utoipa::path(
    get, path = "/v1/datasources/{name}/examples", tag = "datasources", security(("key" = [])),
    params(Paging), responses((status = 200, body = Page<CheckedExample>)),
)]
async fn list_examples(
    Owner(caller): Owner,
    Path(name): Path<String>,
    Query(paging): Query<Paging>,
) -> ApiResult<Json<Page<CheckedExample>>> {
    collections::get::<DatasourceSpec>(&caller, &name).await?;
    Ok(Json(caller.store().examples(&name, paging.request()?).await?))
}

/// Delete a checked example.
#[utoipa::path(
    delete, path = "/v1/datasources/{name}/examples/{id}", tag = "datasources", security(("key" = [])),
    responses((status = 204)),
)]
async fn delete_example(
    Owner(caller): Owner,
    Path((name, id)): Path<(String, ExampleId)>,
) -> ApiResult<StatusCode> {
    caller.store().delete_example(&name, id).await?;
    Ok(StatusCode::NO_CONTENT)
}
