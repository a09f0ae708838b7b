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

pub struct Wanted {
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

pub async fn create(Owner(caller): Owner, Body(body): LargeBody) -> ApiResult<Json<Value>> {
    let Wanted { model, texts, dimensions, encoding, user } = read(Fields::new(body))?;
    let chat = ChatSpec {
        user,
        settings: caller.core.settings_for_model(&caller.tenant, &model).await?,
        ..ChatSpec::default()
    };
    let embedded =
        caller.core.embed(&caller.tenant, &chat, &texts, dimensions).await?.map_err(ApiError::CallFailed)?;
    Ok(Json(show(&model, &embedded.vectors, encoding, embedded.usage.input_tokens)))
}

pub fn read(mut body: Fields) -> Result<Wanted> {
    let texts = match body.peek("input") {
        Value::String(_) => vec![body.require("input")?],
        input if input[0].is_number() || input[0].is_array() => {
            return Err(
                body.error("input", "askd takes texts, not token ids, which differ from model to model")
            );
        }
        _ => body.require("input")?,
    };
    let wanted = Wanted {
        model: body.require("model")?,
        texts,
        dimensions: body.take("dimensions")?,
        encoding: body.take("encoding_format")?.unwrap_or_default(),
        user: body.take("user")?,
    };
    body.finish().map(|()| wanted)
}

pub fn show(model: &str, vectors: &[Vec<f32>], encoding: Encoding, tokens: u32) -> Value {
    let encode = |vector: &Vec<f32>| match encoding {
        // Through its text, or 0.1 would be widened to 0.10000000149011612.
        Encoding::Float => vector.iter().map(|number| number.to_string().parse::<f64>().ok()).collect(),
        Encoding::Base64 => Value::from(
            BASE64_STANDARD.encode(vector.iter().flat_map(|number| number.to_le_bytes()).collect::<Vec<_>>()),
        ),
    };
    let data = vectors
        .iter()
        .enumerate()
        .map(|(index, vector)| json!({"object": "embedding", "index": index, "embedding": encode(vector)}));
    json!({"object": "list", "model": model, "data": data.collect::<Value>(), "usage": {"prompt_tokens": tokens, "total_tokens": tokens}})
}
