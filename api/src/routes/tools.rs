//! A tenant's tools.

use askd_core::{
    Error,
    model::{Named, Page, ToolSpec},
    outbound::Reach,
};
use axum::{Json, http::StatusCode};
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::{router::OpenApiRouter, routes};

use super::collections;
use crate::{
    Api,
    auth::{Caller, Owner},
    error::ApiResult,
    extract::{Body, Paging, Patch, Path, Query},
};

pub fn routes() -> OpenApiRouter<Api> {
    OpenApiRouter::new().routes(routes!(list_tools)).routes(routes!(
        put_tool,
        get_tool,
        update_tool,
        delete_tool
    ))
}

#[derive(Serialize, ToSchema)]
struct SavedTool {
    #[serde(flatten)]
    tool: Named<ToolSpec>,
    /// There only if askd has just made it.
    #[serde(skip_serializing_if = "Option::is_none")]
    secret: Option<String>,
}

/// Create or replace a tool.
#[utoipa::path(
    put, path = "/v1/tools/{name}", tag = "tools", security(("key" = [])),
    request_body = ToolSpec, responses((status = 200, body = SavedTool)),
)]
async fn put_tool(
    Owner(caller): Owner,
    Path(name): Path<String>,
    Body(mut spec): Body<ToolSpec>,
) -> ApiResult<Json<SavedTool>> {
    let secret = complete(&caller, &mut spec)?;
    Ok(Json(SavedTool { tool: caller.store().put_definition(&name, spec).await?, secret }))
}

/// Change a tool.
///
/// Takes any of the fields that `PUT` does. A new `url` takes `secret` again; null makes a new one.
#[utoipa::path(
    patch, path = "/v1/tools/{name}", tag = "tools", security(("key" = [])),
    request_body = Object, responses((status = 200, body = SavedTool)),
)]
async fn update_tool(
    Owner(caller): Owner,
    Path(name): Path<String>,
    Body(patch): Body<Patch>,
) -> ApiResult<Json<SavedTool>> {
    let mut secret = None;
    let change = |spec| {
        let mut spec = collections::patched(spec, &patch)?;
        secret = complete(&caller, &mut spec)?;
        Ok(spec)
    };
    let tool = caller.store().update_definition(&name, change).await?;
    Ok(Json(SavedTool { tool, secret }))
}

/// List the tenant's tools, by name.
#[utoipa::path(
    get, path = "/v1/tools", tag = "tools", security(("key" = [])),
    params(Paging), responses((status = 200, body = Page<Named<ToolSpec>>)),
)]
async fn list_tools(
    Owner(caller): Owner,
    Query(paging): Query<Paging>,
) -> ApiResult<Json<Page<Named<ToolSpec>>>> {
    Ok(Json(caller.store().definitions(paging.request()?).await?))
}

/// Read a tool, without its secret.
#[utoipa::path(
    get, path = "/v1/tools/{name}", tag = "tools", security(("key" = [])),
    responses((status = 200, body = Named<ToolSpec>)),
)]
async fn get_tool(Owner(caller): Owner, Path(name): Path<String>) -> ApiResult<Json<Named<ToolSpec>>> {
    collections::get(&caller, &name).await.map(Json)
}

/// Delete a tool. Chats that name it go on without it.
#[utoipa::path(delete, path = "/v1/tools/{name}", tag = "tools", security(("key" = [])), responses((status = 204)))]
async fn delete_tool(Owner(caller): Owner, Path(name): Path<String>) -> ApiResult<StatusCode> {
    caller.store().delete_definition::<ToolSpec>(&name).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Checks the URL, and returns the secret if one had to be made.
fn complete(caller: &Caller, spec: &mut ToolSpec) -> Result<Option<String>, Error> {
    if let Some(url) = &spec.url {
        caller.core.outbound.check(Reach::of(&caller.tenant), "url", url)?;
    }
    Ok(spec.make_secret())
}
