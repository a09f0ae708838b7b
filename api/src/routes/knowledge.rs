//! What askd knows of a datasource: its status, its index, and what a question would be given.

use askd_core::{
    Error,
    model::{DatasourceSpec, IndexReport, check_label},
};
use askd_sql::{Dialect, Example, Passage, Question, SourceKind};
use axum::{Json, http::StatusCode};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::{router::OpenApiRouter, routes};

use super::collections;
use crate::{
    Api,
    auth::Owner,
    error::{ApiError, ApiResult},
    extract::{Body, Path},
};

pub fn routes() -> OpenApiRouter<Api> {
    OpenApiRouter::new()
        .routes(routes!(get_status))
        .routes(routes!(start_index, get_index))
        .routes(routes!(retrieve))
}

#[derive(Serialize, ToSchema)]
struct DatasourceStatus {
    dialect: Dialect,
    version: String,
    tables: usize,
    /// Of the app's code.
    files: usize,
    chunks: usize,
    /// The chunks that have a vector.
    vectors: usize,
    index: IndexReport,
    /// The full names of the hidden tables and columns.
    hidden: Vec<String>,
    warnings: Vec<String>,
}

/// Try the connection, and tell what askd makes of the database.
#[utoipa::path(
    get, path = "/v1/datasources/{name}/status", tag = "datasources", security(("key" = [])),
    responses((status = 200, body = DatasourceStatus)),
)]
async fn get_status(Owner(caller): Owner, Path(name): Path<String>) -> ApiResult<Json<DatasourceStatus>> {
    // The report is read first, so that the counts are at least as new as it is.
    let index = caller.store().index_report(&name).await?;
    let source = caller.core.datasources.get(&caller.tenant, &name).await?;
    source.ping().await.map_err(Error::from)?;
    let knowledge = caller.core.datasources.knowledge(&source).await?;
    let schema = &knowledge.schema;
    Ok(Json(DatasourceStatus {
        dialect: schema.dialect,
        version: schema.version.clone(),
        tables: schema.listed().count(),
        files: knowledge.files,
        chunks: knowledge.passages().len(),
        vectors: knowledge.vectors(),
        hidden: schema.hidden.clone(),
        warnings: [&schema.warnings[..], &knowledge.warnings, &index.warnings].concat(),
        index,
    }))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct IndexRequest {
    /// All three by default.
    sources: Option<Vec<SourceKind>>,
}

/// Read the schema and the code again, and embed what has changed, in the background.
///
/// Saving a datasource starts this too.
#[utoipa::path(
    post, path = "/v1/datasources/{name}/index", tag = "datasources", security(("key" = [])),
    request_body = IndexRequest, responses((status = 202, body = IndexReport)),
)]
async fn start_index(
    Owner(caller): Owner,
    Path(name): Path<String>,
    Body(given): Body<IndexRequest>,
) -> ApiResult<(StatusCode, Json<IndexReport>)> {
    let sources = given.sources.unwrap_or_else(|| SourceKind::ALL.into());
    collections::get::<DatasourceSpec>(&caller, &name).await?;
    if sources.contains(&SourceKind::Schema) {
        caller.core.datasources.refresh(&caller.tenant, &name).await?;
    }
    caller.core.datasources.request_index(caller.tenant.id, &name, &sources).await?;
    Ok((StatusCode::ACCEPTED, Json(caller.store().index_report(&name).await?)))
}

/// Read how far the indexing has got.
#[utoipa::path(
    get, path = "/v1/datasources/{name}/index", tag = "datasources", security(("key" = [])),
    responses((status = 200, body = IndexReport)),
)]
async fn get_index(Owner(caller): Owner, Path(name): Path<String>) -> ApiResult<Json<IndexReport>> {
    collections::get::<DatasourceSpec>(&caller, &name).await?;
    Ok(Json(caller.store().index_report(&name).await?))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct RetrieveRequest {
    question: String,
}

#[derive(Serialize, ToSchema)]
struct Chunk {
    #[serde(flatten)]
    passage: Passage,
    score: f32,
}

/// Each list has the best first.
#[derive(Serialize, ToSchema)]
struct Retrieval {
    /// As `schema.table`. A small schema is here whole.
    tables: Vec<String>,
    chunks: Vec<Chunk>,
    examples: Vec<Example>,
}

/// Find what a model would be shown for a question.
#[utoipa::path(
    post, path = "/v1/datasources/{name}/retrieve", tag = "datasources", security(("key" = [])),
    request_body = RetrieveRequest, responses((status = 200, body = Retrieval)),
)]
async fn retrieve(
    Owner(caller): Owner,
    Path(name): Path<String>,
    Body(RetrieveRequest { question }): Body<RetrieveRequest>,
) -> ApiResult<Json<Retrieval>> {
    check_label("question", Some(&question), 16 << 10)?;
    let source = caller.core.datasources.get(&caller.tenant, &name).await?;
    let knowledge = caller.core.datasources.knowledge(&source).await?;
    let mut vector = None;
    if let Some(choice) = &source.spec.models.embedding
        && knowledge.vectors() > 0
    {
        let embedded = caller
            .core
            .datasources
            .embed_with(&caller.tenant, choice, std::slice::from_ref(&question))
            .await?;
        vector = embedded.map_err(ApiError::CallFailed)?.pop();
    }
    if let Some(vector) = &vector {
        caller.core.datasources.renew_vectors_unlike(&source, &knowledge, vector).await?;
    }
    let found = knowledge.retrieve(Question { text: &question, earlier: "", vector: vector.as_deref() });
    let tables = found.tables.iter().map(|&place| knowledge.schema.tables[place].full_name()).collect();
    let chunks = found.passages.into_iter().map(|(passage, score)| Chunk { passage: passage.clone(), score });
    let examples = knowledge.closest_examples(&question).into_iter().cloned().collect();
    Ok(Json(Retrieval { tables, chunks: chunks.collect(), examples }))
}
