//! SQL that a program sends to a datasource, and the audit of all SQL.

use askd_core::{
    Error, RunId,
    model::{Mode, Origin, Page, Run, RunOutcome, check_label},
    store::RunFilter,
};
use askd_sql::{Asker, Rows};
use axum::Json;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::{router::OpenApiRouter, routes};

use crate::{
    Api,
    auth::Owner,
    error::ApiResult,
    extract::{Body, Paging, Path, Query},
};

pub fn routes() -> OpenApiRouter<Api> {
    OpenApiRouter::new().routes(routes!(run_query)).routes(routes!(check_query)).routes(routes!(list_audits))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct QueryRequest {
    sql: String,
    /// Whom `:user` stands for in `default_filters`. Without it, those filters let no row through.
    user: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct QueryResult {
    pub run_id: RunId,
    pub sql: String,
    #[serde(flatten)]
    pub rows: Rows,
}

/// Run SQL, through the same guard as a model's.
///
/// It may write only if the datasource's mode is `full`. A refusal is a 422 with the code `unsafe_sql`,
/// `unknown_table`, `query_failed`, `query_timeout` or `datasource_unavailable`.
#[utoipa::path(
    post, path = "/v1/datasources/{name}/query", tag = "datasources", security(("key" = [])),
    request_body = QueryRequest, responses((status = 200, body = QueryResult)),
)]
async fn run_query(
    Owner(caller): Owner,
    Path(name): Path<String>,
    Body(QueryRequest { sql, user }): Body<QueryRequest>,
) -> ApiResult<Json<QueryResult>> {
    check_label("user", user.as_deref(), 500)?;
    let mut run = Run { key_id: Some(caller.key), user, ..Run::new(&name, Origin::Api, &sql) };
    let rows = caller.core.datasources.query(&caller.tenant, &mut run).await?;
    Ok(Json(QueryResult { run_id: run.run_id, sql, rows }))
}

#[derive(Serialize, ToSchema)]
struct CheckResult {
    /// What would be sent to the database.
    executed_sql: String,
    writes: bool,
    /// As `schema.table`.
    tables: Vec<String>,
}

/// Put SQL through the guard, and run nothing.
#[utoipa::path(
    post, path = "/v1/datasources/{name}/check", tag = "datasources", security(("key" = [])),
    request_body = QueryRequest, responses((status = 200, body = CheckResult)),
)]
async fn check_query(
    Owner(caller): Owner,
    Path(name): Path<String>,
    Body(QueryRequest { sql, user }): Body<QueryRequest>,
) -> ApiResult<Json<CheckResult>> {
    let source = caller.core.datasources.get(&caller.tenant, &name).await?;
    let asker = Asker { user: user.as_deref(), may_write: source.spec.mode == Mode::Full };
    let checked = source.check(&sql, asker).await.map_err(Error::from)?;
    let schema = source.schema().await.map_err(Error::from)?;
    let tables = checked.tables.iter().map(|&place| schema.tables[place].full_name()).collect();
    Ok(Json(CheckResult { writes: checked.access.writes(), executed_sql: checked.sql, tables }))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct AuditQuery {
    outcome: Option<RunOutcome>,
    user: Option<String>,
    #[param(minimum = 1, maximum = 1000, default = 100)]
    limit: Option<usize>,
    cursor: Option<String>,
}

/// List every attempt to run SQL on a datasource, newest first.
#[utoipa::path(
    get, path = "/v1/datasources/{name}/audits", tag = "datasources", security(("key" = [])),
    params(AuditQuery), responses((status = 200, body = Page<Run>)),
)]
async fn list_audits(
    Owner(caller): Owner,
    Path(name): Path<String>,
    Query(AuditQuery { outcome, user, limit, cursor }): Query<AuditQuery>,
) -> ApiResult<Json<Page<Run>>> {
    let filter = RunFilter { outcome, user: user.as_deref() };
    let page = Paging { limit, cursor }.request()?;
    let runs = caller.store().runs(&name, filter, page).await?;
    // The audit of a deleted datasource can still be read, so the name is checked only if there are no runs.
    if runs.data.is_empty() {
        super::collections::get::<askd_core::model::DatasourceSpec>(&caller, &name).await?;
    }
    Ok(Json(runs))
}
