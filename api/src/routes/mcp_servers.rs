//! A tenant's MCP servers.

use askd_core::{
    Error,
    model::{File, McpServerSpec, McpTool, Named, Page},
    outbound::Reach,
};
use axum::{Json, http::StatusCode};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use utoipa::ToSchema;
use utoipa_axum::{router::OpenApiRouter, routes};

use super::collections;
use crate::{
    Api,
    auth::{Caller, Owner},
    error::{ApiError, ApiResult},
    extract::{Body, Paging, Patch, Path, Query},
};

pub fn routes() -> OpenApiRouter<Api> {
    OpenApiRouter::new()
        .routes(routes!(list_mcp_servers))
        .routes(routes!(put_mcp_server, get_mcp_server, update_mcp_server, delete_mcp_server))
        .routes(routes!(list_mcp_tools))
        .routes(routes!(call_mcp_tool))
}

/// Create or replace an MCP server.
#[utoipa::path(
    put, path = "/v1/mcp_servers/{name}", tag = "mcp_servers", security(("key" = [])),
    request_body = McpServerSpec, responses((status = 200, body = Named<McpServerSpec>)),
)]
async fn put_mcp_server(
    Owner(caller): Owner,
    Path(name): Path<String>,
    Body(spec): Body<McpServerSpec>,
) -> ApiResult<Json<Named<McpServerSpec>>> {
    Ok(Json(caller.store().put_definition(&name, within_reach(&caller, spec)?).await?))
}

/// Change an MCP server.
///
/// Takes any of the fields that `PUT` does. A new `url` takes `headers` again.
#[utoipa::path(
    patch, path = "/v1/mcp_servers/{name}", tag = "mcp_servers", security(("key" = [])),
    request_body = Object, responses((status = 200, body = Named<McpServerSpec>)),
)]
async fn update_mcp_server(
    Owner(caller): Owner,
    Path(name): Path<String>,
    Body(patch): Body<Patch>,
) -> ApiResult<Json<Named<McpServerSpec>>> {
    let change = |spec| within_reach(&caller, collections::patched(spec, &patch)?);
    Ok(Json(caller.store().update_definition(&name, change).await?))
}

/// List the tenant's MCP servers, by name.
#[utoipa::path(
    get, path = "/v1/mcp_servers", tag = "mcp_servers", security(("key" = [])),
    params(Paging), responses((status = 200, body = Page<Named<McpServerSpec>>)),
)]
async fn list_mcp_servers(
    Owner(caller): Owner,
    Query(paging): Query<Paging>,
) -> ApiResult<Json<Page<Named<McpServerSpec>>>> {
    Ok(Json(caller.store().definitions(paging.request()?).await?))
}

/// Read an MCP server, without its headers.
#[utoipa::path(
    get, path = "/v1/mcp_servers/{name}", tag = "mcp_servers", security(("key" = [])),
    responses((status = 200, body = Named<McpServerSpec>)),
)]
async fn get_mcp_server(
    Owner(caller): Owner,
    Path(name): Path<String>,
) -> ApiResult<Json<Named<McpServerSpec>>> {
    collections::get(&caller, &name).await.map(Json)
}

/// Delete an MCP server. Chats that name it go on without it.
#[utoipa::path(delete, path = "/v1/mcp_servers/{name}", tag = "mcp_servers", security(("key" = [])), responses((status = 204)))]
async fn delete_mcp_server(Owner(caller): Owner, Path(name): Path<String>) -> ApiResult<StatusCode> {
    caller.store().delete_definition::<McpServerSpec>(&name).await?;
    Ok(StatusCode::NO_CONTENT)
}

#[derive(Serialize, ToSchema)]
struct ListedMcpTool {
    #[serde(flatten)]
    tool: McpTool,
    /// False if the server's `tools` setting leaves it out, or it has a `problem`.
    offered: bool,
}

/// Ask the server for its tools.
#[utoipa::path(
    get, path = "/v1/mcp_servers/{name}/tools", tag = "mcp_servers", security(("key" = [])),
    params(Paging), responses((status = 200, body = Page<ListedMcpTool>)),
)]
async fn list_mcp_tools(
    Owner(caller): Owner,
    Path(name): Path<String>,
    Query(paging): Query<Paging>,
) -> ApiResult<Json<Page<ListedMcpTool>>> {
    let server = collections::get::<McpServerSpec>(&caller, &name).await?;
    let page = paging.request::<u32>()?;
    let (tools, _) =
        caller.core.mcp.fetch_tools(&caller.tenant, &server.spec).await.map_err(ApiError::McpFailed)?;
    let listed = |tool: &McpTool| ListedMcpTool {
        offered: server.spec.offers(&tool.name) && tool.problem.is_none(),
        tool: tool.clone(),
    };
    Ok(Json(page.page_of_all(tools.iter().map(listed))))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct McpCallRequest {
    /// As the server names it.
    tool: String,
    #[serde(default)]
    #[schema(value_type = Object)]
    arguments: Map<String, Value>,
}

#[derive(Serialize, ToSchema)]
struct McpCallResult {
    /// What a model would read.
    content: String,
    is_error: bool,
    /// What a model would be shown. They are not kept.
    files: Vec<File>,
}

/// Try one of the server's tools. It needs no approval.
#[utoipa::path(
    post, path = "/v1/mcp_servers/{name}/call", tag = "mcp_servers", security(("key" = [])),
    request_body = McpCallRequest, responses((status = 200, body = McpCallResult)),
)]
async fn call_mcp_tool(
    Owner(caller): Owner,
    Path(name): Path<String>,
    Body(request): Body<McpCallRequest>,
) -> ApiResult<Json<McpCallResult>> {
    let Caller { core, tenant, .. } = &caller;
    let server = collections::get::<McpServerSpec>(&caller, &name).await?;
    let (tools, _) = core.mcp.fetch_tools(tenant, &server.spec).await.map_err(ApiError::McpFailed)?;
    let tool = tools.iter().find(|tool| tool.name == request.tool);
    let tool = tool
        .ok_or_else(|| Error::Invalid(format!("tool: the server has none called `{:.128}`", request.tool)))?;
    let result = core.mcp.call(tenant, &server.spec, &tool.call_on(&name), &request.arguments.into()).await;
    core.files.remove_unused(tenant.id, &result.files).await;
    Ok(Json(McpCallResult { content: result.content, is_error: result.is_error, files: result.files }))
}

fn within_reach(caller: &Caller, spec: McpServerSpec) -> Result<McpServerSpec, Error> {
    caller.core.outbound.check(Reach::of(&caller.tenant), "url", &spec.url)?;
    Ok(spec)
}
