//! Reads a multipart upload into a stored file, without holding it in memory.

use std::{
    sync::atomic::{AtomicUsize, Ordering},
    time::Duration,
};

use askd_core::{
    Error, UPLOAD_TIME,
    model::{File, FileOrigin},
};
use axum::{body::BodyDataStream, extract::Request, http::header};
use futures_util::{StreamExt, TryStreamExt, stream};
use multer::{Constraints, Multipart, SizeLimit};

use crate::{
    auth::Caller,
    error::{ApiError, ApiResult},
};

/// The parser keeps what comes before a field in memory, so that must be short.
const MAX_BYTES_OUTSIDE_FILE: usize = 1 << 20;
const MAX_LABEL_BYTES: u64 = 1000;
const DISCARD_TIMEOUT: Duration = Duration::from_secs(2);

/// Stores the field `file`. It also returns the short text in the field `label`, which may come before or
/// after the file.
pub async fn receive(
    caller: &Caller,
    request: Request,
    label: Option<&str>,
) -> ApiResult<(File, Option<String>)> {
    let content_type = request.headers().get(header::CONTENT_TYPE).and_then(|value| value.to_str().ok());
    let boundary = multer::parse_boundary(content_type.unwrap_or_default()).map_err(malformed)?;
    let mut body = request.into_body().into_data_stream();
    let mut file = None;
    let read =
        tokio::time::timeout(UPLOAD_TIME, read_form(caller, &mut body, boundary, label, &mut file)).await;
    // The rest of the body is read and discarded for a while. Otherwise a client that is still sending would
    // see a reset, and not the reply.
    let rest = body.take_while(|chunk| std::future::ready(chunk.is_ok())).count();
    let _ = tokio::time::timeout(DISCARD_TIMEOUT, rest).await;
    match (read.unwrap_or(Err(ApiError::BodyTimeout)), file) {
        (Ok(text), file) => Ok((file.ok_or_else(|| malformed("it has none"))?, text)),
        (Err(error), None) => Err(error),
        (Err(error), Some(file)) => {
            // If this fails, retention deletes the file later.
            let _ = caller.core.files.delete(caller.tenant.id, file.id).await;
            Err(error)
        }
    }
}

async fn read_form(
    caller: &Caller,
    body: &mut BodyDataStream,
    boundary: String,
    label: Option<&str>,
    file: &mut Option<File>,
) -> ApiResult<Option<String>> {
    let allowance = AtomicUsize::new(MAX_BYTES_OUTSIDE_FILE);
    let paced = body.then(|chunk| {
        let left = allowance.load(Ordering::Relaxed);
        let chunk_bytes = chunk.as_ref().map_or(0, |bytes| bytes.len());
        allowance.store(left.saturating_sub(chunk_bytes), Ordering::Relaxed);
        async move {
            // The parser takes all that is ready, so a pause after each chunk is what bounds its buffer.
            tokio::task::yield_now().await;
            if left == 0 { Err(axum::Error::new("no field began")) } else { chunk }
        }
    });
    // If the end arrives together with the first bytes, the parser takes the body for one with no fields. So
    // there is a pause before the end too.
    let paced = paced.chain(stream::once(tokio::task::yield_now()).filter_map(|()| std::future::ready(None)));
    let mut sizes = SizeLimit::new();
    if let Some(name) = label {
        sizes = sizes.for_field(name, MAX_LABEL_BYTES);
    }
    let constraints =
        Constraints::new().allowed_fields(label.into_iter().chain(["file"]).collect()).size_limit(sizes);

    let mut form = Multipart::with_constraints(paced, boundary, constraints);
    let mut text = None;
    while let Some(field) = form.next_field().await.map_err(malformed)? {
        if field.name() != Some("file") {
            text = Some(field.text().await.map_err(malformed)?);
        } else if file.is_some() {
            return Err(malformed("it has two"));
        } else {
            allowance.store(usize::MAX, Ordering::Relaxed);
            let filename = field.file_name().unwrap_or_default().to_owned();
            let user = caller.reader_auth().user;
            let origin = FileOrigin::Upload(user.as_deref());
            let content = field.map_err(|why| Error::Invalid(unreadable(why)));
            *file = Some(caller.core.files.upload(caller.tenant.id, origin, &filename, content).await?);
            allowance.store(MAX_BYTES_OUTSIDE_FILE, Ordering::Relaxed);
        }
    }
    Ok(text)
}

fn unreadable(why: impl std::fmt::Display) -> String {
    format!("send multipart/form-data with the one field `file`: {why}")
}

fn malformed(why: impl std::fmt::Display) -> ApiError {
    ApiError::Malformed(unreadable(why))
}
