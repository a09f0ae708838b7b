//! Files.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use askd_core::{Error, FileId, UPLOAD_TIME, model::File};
use axum::{
    Json,
    body::{Body, BodyDataStream},
    extract::Request,
    http::{StatusCode, header},
    response::IntoResponse,
};
use futures_util::{StreamExt, TryStreamExt, stream};
use multer::{Constraints, Field, Multipart};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use utoipa::ToSchema;
use utoipa_axum::{router::OpenApiRouter, routes};

use crate::{
    Api,
    auth::{Caller, Owner},
    error::{ApiError, ApiResult},
    extract::Path,
};

/// The parser keeps what comes before a field in memory, so that must be short.
const MAX_PREAMBLE_BYTES: usize = 1 << 20;
const DISCARD_TIME: Duration = Duration::from_secs(2);

pub fn routes() -> OpenApiRouter<Api> {
    OpenApiRouter::new()
        .routes(routes!(upload_file))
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
    let unreadable =
        |why: &dyn std::fmt::Display| format!("send multipart/form-data with the one field `file`: {why}");
    let content_type =
        request.headers().get(header::CONTENT_TYPE).and_then(|value| value.to_str().ok()).unwrap_or_default();
    let boundary =
        multer::parse_boundary(content_type).map_err(|why| ApiError::Malformed(unreadable(&why)))?;
    let mut body = request.into_body().into_data_stream();

    let upload = async {
        let field =
            file_field(&mut body, boundary).await.map_err(|why| ApiError::Malformed(unreadable(&why)))?;
        let filename = field.file_name().unwrap_or_default().to_owned();
        let content = field.map_err(|why| Error::Invalid(unreadable(&why)));
        ApiResult::Ok(
            caller.core.upload(caller.tenant.id, caller.pass().user.as_deref(), &filename, content).await?,
        )
    };
    let file = tokio::time::timeout(UPLOAD_TIME, upload).await.map_err(|_| ApiError::BodyTimeout)?;
    // A client that is still sending would see a reset, and not the reply.
    let _ = tokio::time::timeout(
        DISCARD_TIME,
        body.take_while(|chunk| std::future::ready(chunk.is_ok())).count(),
    )
    .await;
    Ok((StatusCode::CREATED, Json(file?)))
}

async fn file_field(body: &mut BodyDataStream, boundary: String) -> Result<Field<'_>, multer::Error> {
    let (has_begun, mut received) = (Arc::new(AtomicBool::new(false)), 0);
    let watched = has_begun.clone();
    let paced = body.then(move |chunk| {
        let is_too_long = received > MAX_PREAMBLE_BYTES && !watched.load(Ordering::Relaxed);
        received += chunk.as_ref().map_or(0, |bytes| bytes.len());
        async move {
            // The parser takes all that is ready, so a pause after each chunk is what bounds its buffer.
            tokio::task::yield_now().await;
            if is_too_long { Err(axum::Error::new("no field began")) } else { chunk }
        }
    });
    // It also takes an end that comes together with the first bytes for a body with no fields.
    let paced = paced.chain(stream::once(tokio::task::yield_now()).filter_map(|()| std::future::ready(None)));
    let field = Multipart::with_constraints(paced, boundary, Constraints::new().allowed_fields(vec!["file"]))
        .next_field()
        .await?;
    has_begun.store(true, Ordering::Relaxed);
    field.ok_or(multer::Error::IncompleteStream)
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
async fn download_file(caller: Caller, Path(id): Path<FileId>) -> ApiResult<impl IntoResponse> {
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
    Ok((headers, Body::from_stream(caller.core.download(caller.tenant.id, &file))))
}

/// Delete a file. Where a message had it attached, the model is told that it is gone.
#[utoipa::path(delete, path = "/v1/files/{id}", tag = "files", security(("key" = [])), responses((status = 204)))]
async fn delete_file(Owner(caller): Owner, Path(id): Path<FileId>) -> ApiResult<StatusCode> {
    caller.core.delete_file(caller.tenant.id, id).await?;
    Ok(StatusCode::NO_CONTENT)
}
