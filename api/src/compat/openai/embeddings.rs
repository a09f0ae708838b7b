//! Embeddings.

use askd_core::{Result, model::ChatSpec};
use axum::Json;
use base64::{Engine, prelude::BASE64_STANDARD};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::{LargeBody, fields::Fields};
use crate::{
    auth::Owner,
    error::{ApiError, ApiResult},
    extract::Body,
};

pub struct ParsedRequest {
    pub model: String,
    pub texts: Vec<String>,
    pub dimensions: Option<u32>,
    pub encoding: Encoding,
    user: Option<String>,
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Encoding {
    #[default]
    Float,
    Base64,
}

pub async fn create(Owner(caller): Owner, Body(body): LargeBody) -> ApiResult<Json<impl Serialize>> {
    let ParsedRequest { model, texts, dimensions, encoding, user } = read(Fields::new(body))?;
    let settings = caller.core.planner.settings_for_model(&caller.tenant, &model).await?;
    let chat = ChatSpec { user, settings, ..ChatSpec::default() };
    let embedded = caller
        .core
        .embeddings
        .embed(&caller.tenant, &chat, &texts, dimensions)
        .await?
        .map_err(ApiError::CallFailed)?;
    Ok(Json(show(model, embedded.vectors, encoding, embedded.usage.input_tokens)))
}

pub fn read(mut body: Fields) -> Result<ParsedRequest> {
    let texts = match body.peek("input") {
        Value::String(_) => vec![body.require("input")?],
        input if input[0].is_number() || input[0].is_array() => {
            let is_one = input[0].is_number();
            let inputs = if is_one { vec![body.require("input")?] } else { body.require("input")? };
            super::token_ids::texts_of(&inputs).map_err(|why| body.error("input", why))?
        }
        _ => body.require("input")?,
    };
    let request = ParsedRequest {
        model: body.require("model")?,
        texts,
        dimensions: body.take("dimensions")?,
        encoding: body.take("encoding_format")?.unwrap_or_default(),
        user: body.take("user")?,
    };
    body.finish()?;
    Ok(request)
}

/// Builds the reply. It can hold millions of numbers, so they are not made into `Value`s.
pub fn show(model: String, vectors: Vec<Vec<f32>>, encoding: Encoding, tokens: u32) -> impl Serialize {
    #[derive(Serialize)]
    struct List {
        object: &'static str,
        model: String,
        data: Vec<Item>,
        usage: Value,
    }
    #[derive(Serialize)]
    struct Item {
        object: &'static str,
        index: usize,
        embedding: Vector,
    }
    #[derive(Serialize)]
    #[serde(untagged)]
    enum Vector {
        Floats(Vec<f32>),
        Base64(String),
    }

    let encode = |vector: Vec<f32>| match encoding {
        Encoding::Float => Vector::Floats(vector),
        Encoding::Base64 => Vector::Base64(
            BASE64_STANDARD.encode(vector.into_iter().flat_map(f32::to_le_bytes).collect::<Vec<_>>()),
        ),
    };
    let data = vectors.into_iter().enumerate().map(|(index, vector)| Item {
        object: "embedding",
        index,
        embedding: encode(vector),
    });
    List {
        object: "list",
        model,
        data: data.collect(),
        usage: json!({"prompt_tokens": tokens, "total_tokens": tokens}),
    }
}
