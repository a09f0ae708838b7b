//! Answering the tool calls that an ask waits for.

use askd_core::{
    AskId,
    model::{Ask, ToolResult},
    store::Response,
};
use axum::Json;
use serde::Deserialize;
use serde_json::Value;
use utoipa::ToSchema;
use utoipa_axum::{router::OpenApiRouter, routes};

use crate::{
    Api,
    auth::Caller,
    error::ApiResult,
    extract::{Body, Path},
};

pub fn routes() -> OpenApiRouter<Api> {
    OpenApiRouter::new().routes(routes!(give_result)).routes(routes!(give_approval))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct ResultRequest {
    tool_call_id: String,
    /// Text, or any JSON value.
    content: Value,
    /// Tells the model that the call failed.
    #[serde(default)]
    is_error: bool,
}

/// Give the result of a call that the client ran.
#[utoipa::path(
    post, path = "/v1/asks/{id}/tool_results", tag = "asks", security(("key" = []), ("user_token" = [])),
    request_body = ResultRequest, responses((status = 200, body = Ask)),
)]
async fn give_result(
    caller: Caller,
    Path(id): Path<AskId>,
    Body(given): Body<ResultRequest>,
) -> ApiResult<Json<Ask>> {
    let result = result(&given.content, given.is_error);
    let ask = caller.ask(id).await?;
    Ok(Json(
        caller.shown(caller.core.asks.respond(caller.tenant.id, &ask, &given.tool_call_id, result).await?),
    ))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct ApprovalRequest {
    tool_call_id: String,
    approve: bool,
    /// With a no: why, for the model to read.
    reason: Option<String>,
}

pub fn approval(caller: &Caller, is_yes: bool, reason: Option<String>) -> Response {
    let by_user = !caller.is_owner();
    match reason.filter(|reason| !is_yes && !reason.trim().is_empty()) {
        Some(reason) => Response::Denial { reason, by_user },
        None => Response::Approval { is_yes, by_user },
    }
}

pub fn result(content: &Value, is_error: bool) -> Response {
    let content = content.as_str().map_or_else(|| content.to_string(), Into::into);
    Response::Result(ToolResult::new(content, is_error))
}

/// Allow or deny a call. A user token may do so only for a tool whose `approval` is `user`.
#[utoipa::path(
    post, path = "/v1/asks/{id}/approvals", tag = "asks", security(("key" = []), ("user_token" = [])),
    request_body = ApprovalRequest, responses((status = 200, body = Ask)),
)]
async fn give_approval(
    caller: Caller,
    Path(id): Path<AskId>,
    Body(given): Body<ApprovalRequest>,
) -> ApiResult<Json<Ask>> {
    let approval = approval(&caller, given.approve, given.reason);
    let ask = caller.ask(id).await?;
    Ok(Json(
        caller.shown(caller.core.asks.respond(caller.tenant.id, &ask, &given.tool_call_id, approval).await?),
    ))
}
