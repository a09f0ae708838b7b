//! Erasing a user.

use axum::http::StatusCode;
use utoipa_axum::{router::OpenApiRouter, routes};

use crate::{Api, auth::Owner, error::ApiResult, extract::Path};

pub fn routes() -> OpenApiRouter<Api> {
    OpenApiRouter::new().routes(routes!(erase_user))
}

/// Erase a user.
///
/// Their chats, files and batches are deleted, and the ledger keeps their calls without their name. Once it has
/// begun, this finishes even if the request fails. A user who has nothing gets 204 too.
#[utoipa::path(delete, path = "/v1/users/{user}", tag = "users", security(("key" = [])), responses((status = 204)))]
async fn erase_user(Owner(caller): Owner, Path(user): Path<String>) -> ApiResult<StatusCode> {
    caller.core.users.erase(caller.tenant.id, &user).await?;
    Ok(StatusCode::NO_CONTENT)
}
