//! Embeddings for a few texts.

use askd_core::model::{ChatSettings, ChatSpec};
use askd_llm::Usage;
use axum::Json;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::{router::OpenApiRouter, routes};

use crate::{
    Api,
    auth::Owner,
    error::{ApiError, ApiResult},
    extract::Body,
};

pub fn routes() -> OpenApiRouter<Api> {
    OpenApiRouter::new().routes(routes!(embed))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct EmbeddingRequest {
    provider: Option<String>,
    model: String,
    assume_model_exists: Option<bool>,
    #[schema(min_items = 1, max_items = 2048)]
    input: Vec<String>,
    /// The length of each vector, for a model that lets you choose.
    dimensions: Option<u32>,
    /// For the usage ledger.
    user: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct Embeddings {
    data: Vec<Embedding>,
    usage: Usage,
}

#[derive(Serialize, ToSchema)]
struct Embedding {
    index: usize,
    embedding: Vec<f32>,
}

/// Embed a few texts. For many, make a batch of the kind `embed`.
#[utoipa::path(
    post, path = "/v1/embeddings", tag = "batches", security(("key" = [])),
    request_body = EmbeddingRequest, responses((status = 200, body = Embeddings)),
)]
async fn embed(Owner(caller): Owner, Body(request): Body<EmbeddingRequest>) -> ApiResult<Json<Embeddings>> {
    let EmbeddingRequest { provider, model, assume_model_exists, input, dimensions, user } = request;
    let settings =
        ChatSettings { provider, model: Some(model), assume_model_exists, ..ChatSettings::default() };
    let chat = ChatSpec { user, settings, ..ChatSpec::default() };
    let embedded = caller
        .core
        .embeddings
        .embed(&caller.tenant, &chat, &input, dimensions)
        .await?
        .map_err(ApiError::CallFailed)?;
    let data = embedded
        .vectors
        .into_iter()
        .enumerate()
        .map(|(index, embedding)| Embedding { index, embedding })
        .collect();
    Ok(Json(Embeddings { data, usage: embedded.usage }))
}
