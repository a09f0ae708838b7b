//! Assistants: saved chat settings.

use askd_core::model::{Assistant, ChatSpec, Named, Page, Visitor};
use axum::{Json, http::StatusCode};
use utoipa_axum::{router::OpenApiRouter, routes};

use super::collections;
use crate::{
    Api,
    auth::{Caller, Owner},
    error::ApiResult,
    extract::{Body, Paging, Patch, Path, Query},
};

pub fn routes() -> OpenApiRouter<Api> {
    OpenApiRouter::new().routes(routes!(list_assistants)).routes(routes!(
        put_assistant,
        get_assistant,
        update_assistant,
        delete_assistant
    ))
}

/// Create or replace an assistant.
#[utoipa::path(
    put, path = "/v1/assistants/{name}", tag = "assistants", security(("key" = [])),
    request_body = Assistant, responses((status = 200, body = Named<Assistant>)),
)]
async fn put_assistant(
    Owner(caller): Owner,
    Path(name): Path<String>,
    Body(assistant): Body<Assistant>,
) -> ApiResult<Json<Named<Assistant>>> {
    check_names(&caller, &name, &assistant).await?;
    Ok(Json(caller.store().put_definition(&name, assistant).await?))
}

/// Change an assistant.
///
/// Takes any of the fields that `PUT` does, and applies to the next ask of each of its chats.
#[utoipa::path(
    patch, path = "/v1/assistants/{name}", tag = "assistants", security(("key" = [])),
    request_body = Object, responses((status = 200, body = Named<Assistant>)),
)]
async fn update_assistant(
    Owner(caller): Owner,
    Path(name): Path<String>,
    Body(patch): Body<Patch>,
) -> ApiResult<Json<Named<Assistant>>> {
    let current = collections::get::<Assistant>(&caller, &name).await?;
    check_names(&caller, &name, &patch.apply(&current.spec)?).await?;
    let change = |current| collections::patched(current, &patch);
    Ok(Json(caller.store().update_definition(&name, change).await?))
}

/// List the tenant's assistants, by name.
#[utoipa::path(
    get, path = "/v1/assistants", tag = "assistants", security(("key" = [])),
    params(Paging), responses((status = 200, body = Page<Named<Assistant>>)),
)]
async fn list_assistants(
    Owner(caller): Owner,
    Query(paging): Query<Paging>,
) -> ApiResult<Json<Page<Named<Assistant>>>> {
    Ok(Json(caller.store().definitions(paging.request()?).await?))
}

/// Read an assistant.
#[utoipa::path(
    get, path = "/v1/assistants/{name}", tag = "assistants", security(("key" = [])),
    responses((status = 200, body = Named<Assistant>)),
)]
async fn get_assistant(Owner(caller): Owner, Path(name): Path<String>) -> ApiResult<Json<Named<Assistant>>> {
    collections::get(&caller, &name).await.map(Json)
}

/// Delete an assistant. Chats that refer to it can be read, but not asked.
#[utoipa::path(delete, path = "/v1/assistants/{name}", tag = "assistants", security(("key" = [])), responses((status = 204)))]
async fn delete_assistant(Owner(caller): Owner, Path(name): Path<String>) -> ApiResult<StatusCode> {
    caller.store().delete_definition::<Assistant>(&name).await?;
    Ok(StatusCode::NO_CONTENT)
}

async fn check_names(caller: &Caller, name: &str, assistant: &Assistant) -> ApiResult<()> {
    let chat = ChatSpec { settings: assistant.settings(), ..ChatSpec::default() };
    caller.core.planner.check_names(&caller.tenant, &chat).await?;
    // What would refuse every visitor is better said now.
    if assistant.public.is_some() {
        let chat = ChatSpec { user: Some(Visitor::new_name(name)), ..chat };
        caller.core.planner.plan(&caller.tenant, &chat).await?;
        caller.core.datasources.check_open_to_users(&caller.tenant, &chat).await?;
    }
    Ok(())
}
