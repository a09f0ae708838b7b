//! Files.

use askd_core::{Error, FileId, model::File};
use axum::{Json, extract::Request};
use serde_json::{Value, json};

use super::list::{self, ListQuery};
use crate::{
    auth::Owner,
    error::ApiResult,
    extract::{Path, Query},
    upload,
};

const PURPOSES: &[&str] = &["batch", "user_data", "vision", "assistants"];

pub async fn create(Owner(caller): Owner, request: Request) -> ApiResult<Json<Value>> {
    let (file, purpose) = upload::receive(&caller, request, Some("purpose")).await?;
    let Some(purpose) = purpose.filter(|purpose| PURPOSES.contains(&purpose.as_str())) else {
        caller.core.files.delete(caller.tenant.id, file.id).await?;
        return Err(Error::Invalid(format!("purpose: it must be one of {}", PURPOSES.join(", "))).into());
    };
    caller.store().set_purpose(file.id, &purpose).await?;
    Ok(Json(show(&File { purpose: Some(purpose), ..file })))
}

pub async fn list(Owner(caller): Owner, Query(query): Query<ListQuery>) -> ApiResult<Json<Value>> {
    let page = query.page(10_000, 10_000)?;
    let files = caller.store().files(query.purpose.as_deref(), query.order(), page).await?;
    Ok(list::list(files.data.iter().map(show).collect(), files.next_cursor.is_some()))
}

pub async fn retrieve(Owner(caller): Owner, Path(id): Path<FileId>) -> ApiResult<Json<Value>> {
    Ok(Json(show(&caller.file(id).await?)))
}

pub async fn delete(Owner(caller): Owner, Path(id): Path<FileId>) -> ApiResult<Json<Value>> {
    caller.core.files.delete(caller.tenant.id, id).await?;
    Ok(Json(json!({"id": id, "object": "file", "deleted": true})))
}

fn show(file: &File) -> Value {
    json!({
        "id": file.id,
        "object": "file",
        "bytes": file.size,
        "created_at": file.id.made_at(),
        "filename": file.filename,
        "purpose": file.purpose.as_deref().filter(|&purpose| purpose != "inline").unwrap_or("user_data"),
        "status": "processed",
    })
}
