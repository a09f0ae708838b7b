//! The models that a tenant can use.

use std::collections::HashMap;

use askd_core::{Error, Model};
use axum::Json;
use serde_json::{Value, json};

use crate::{
    auth::{Caller, Owner},
    error::ApiResult,
    extract::Path,
};

pub async fn list(Owner(caller): Owner) -> ApiResult<Json<Value>> {
    let models = available(&caller).await?;
    let mut providers_per_id = HashMap::<_, usize>::new();
    for model in &models {
        *providers_per_id.entry(&model.id).or_default() += 1;
    }
    // An id stands by itself only where it cannot be taken for another provider's.
    let is_plain = |model: &Model| providers_per_id[&model.id] == 1 && !model.id.contains('/');
    let data = models
        .iter()
        .map(|model| show(model, if is_plain(model) { model.id.clone() } else { full_name(model) }));
    Ok(Json(json!({"object": "list", "data": data.collect::<Value>()})))
}

pub async fn retrieve(Owner(caller): Owner, Path(name): Path<String>) -> ApiResult<Json<Value>> {
    let models = available(&caller).await?;
    let found = models
        .iter()
        .find(|model| full_name(model) == name)
        .or_else(|| models.iter().find(|model| model.id == name));
    Ok(Json(show(found.ok_or(Error::NotFound("model"))?, name)))
}

async fn available(caller: &Caller) -> ApiResult<Vec<Model>> {
    Ok(caller
        .core
        .providers
        .models(&caller.tenant, &caller.core.planner)
        .await?
        .into_iter()
        .filter(|model| model.available)
        .collect())
}

fn full_name(model: &Model) -> String {
    format!("{}/{}", model.provider, model.id)
}

/// Builds the model object. `created` is 0 because the registry does not know when a model was made.
fn show(model: &Model, name: String) -> Value {
    json!({"id": name, "object": "model", "created": 0, "owned_by": model.provider})
}
