//! Files.

use askd_core::{
    FileId,
    model::{File, Page},
};
use axum::{
    Json,
    extract::Request,
    http::{StatusCode, header},
    response::IntoResponse,
};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde::Deserialize;
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::{router::OpenApiRouter, routes};

use crate::{
    Api,
    auth::{Caller, Owner},
    error::ApiResult,
    extract::{Paging, Path, Query},
    upload,
};

pub fn routes() -> OpenApiRouter<Api> {
    OpenApiRouter::new()
        .routes(routes!(upload_file, list_files))
        .routes(routes!(get_file, delete_file))
        .routes(routes!(download_file))
}

#[derive(ToSchema)]
struct Upload {
    #[schema(rename = "file", value_type = String, format = Binary)]
    _file: (),
}

/// Upload a file of up to 200 MiB, as the multipart field `file`.
///
/// Its type is told from its bytes, and then from its name.
#[utoipa::path(
    post, path = "/v1/files", tag = "files", security(("key" = []), ("user_token" = [])),
    request_body(content = Upload, content_type = "multipart/form-data"), responses((status = 201, body = File)),
)]
async fn upload_file(caller: Caller, request: Request) -> ApiResult<(StatusCode, Json<File>)> {
    caller.refuse_visitor("upload files")?;
    let (file, _) = upload::receive(&caller, request, None).await?;
    Ok((StatusCode::CREATED, Json(file)))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct FileQuery {
    /// Only those that this user's tokens uploaded.
    user: Option<String>,
    #[param(minimum = 1, maximum = 1000, default = 100)]
    limit: Option<usize>,
    cursor: Option<String>,
}

/// List the tenant's files, newest first.
#[utoipa::path(
    get, path = "/v1/files", tag = "files", security(("key" = [])),
    params(FileQuery), responses((status = 200, body = Page<File>)),
)]
async fn list_files(
    Owner(caller): Owner,
    Query(FileQuery { user, limit, cursor }): Query<FileQuery>,
) -> ApiResult<Json<Page<File>>> {
    Ok(Json(caller.store().files_of(user.as_deref(), Paging { limit, cursor }.request()?).await?))
}

/// Read a file's name, type and size.
#[utoipa::path(
    get, path = "/v1/files/{id}", tag = "files", security(("key" = []), ("user_token" = []), ("chat_token" = [])),
    responses((status = 200, body = File)),
)]
async fn get_file(caller: Caller, Path(id): Path<FileId>) -> ApiResult<Json<File>> {
    Ok(Json(caller.file(id).await?))
}

/// Download a file. A browser saves it, and never shows it as a page.
#[utoipa::path(
    get, path = "/v1/files/{id}/content", tag = "files", security(("key" = []), ("user_token" = []), ("chat_token" = [])),
    responses((status = 200, description = "The bytes that were uploaded", content_type = "*/*")),
)]
pub async fn download_file(caller: Caller, Path(id): Path<FileId>) -> ApiResult<impl IntoResponse> {
    let file = caller.file(id).await?;
    let is_markup = ["html", "xml"].iter().any(|form| file.content_type.ends_with(form));
    let headers = [
        (header::CONTENT_TYPE, if is_markup { "text/plain".into() } else { file.content_type.clone() }),
        (header::CONTENT_LENGTH, file.size.to_string()),
        (
            header::CONTENT_DISPOSITION,
            format!("attachment; filename*=UTF-8''{}", utf8_percent_encode(&file.filename, NON_ALPHANUMERIC)),
        ),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff".into()),
        (header::CONTENT_SECURITY_POLICY, "sandbox; default-src 'none'".into()),
    ];
    Ok((headers, super::download_body(caller.core.files.download(caller.tenant.id, &file)).await?))
}

/// Delete a file. Where a message had it attached, the model is told that it is gone.
#[utoipa::path(delete, path = "/v1/files/{id}", tag = "files", security(("key" = [])), responses((status = 204)))]
async fn delete_file(Owner(caller): Owner, Path(id): Path<FileId>) -> ApiResult<StatusCode> {
    caller.core.files.delete(caller.tenant.id, id).await?;
    Ok(StatusCode::NO_CONTENT)
}
