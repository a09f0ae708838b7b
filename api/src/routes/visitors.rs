//! Tokens for the visitors of a public assistant, who have no key and no back end.

use askd_core::{
    Core, Error, TenantId,
    model::{Assistant, PageRequest, PublicAccess, Tenant, Visitor, now},
};
use axum::{
    Json,
    extract::State,
    http::{HeaderMap, StatusCode, header},
};
use chrono::{DateTime, SubsecRound, TimeDelta, Utc};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::{router::OpenApiRouter, routes};

use crate::{
    Api, cors,
    error::{ApiError, ApiResult},
    extract::Body,
    token::{self, Scope, Token},
};

const TOKEN_LIFE: TimeDelta = TimeDelta::minutes(15);
const PASS_LIFE: TimeDelta = TimeDelta::days(365);
const NOT_PUBLIC: Error = Error::NotFound("public assistant");

pub fn routes() -> OpenApiRouter<Api> {
    OpenApiRouter::new().routes(routes!(admit_visitor))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct VisitorRequest {
    tenant_id: TenantId,
    assistant: String,
    /// From an earlier reply, to go on as the same visitor. Without a valid one, a new visitor is made.
    pass: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct AdmittedVisitor {
    user: String,
    /// A user token for this assistant.
    token: String,
    expires_at: DateTime<Utc>,
    /// Keep it secret. It is all that tells this visitor from another.
    pass: String,
}

/// A token goes into URLs and so into logs, and must expire soon. This lasts, and only ever travels in a body.
#[derive(Serialize, Deserialize)]
struct Pass {
    tenant: TenantId,
    visitor: String,
    exp: i64,
}

/// Get a token as an anonymous visitor of a public assistant.
///
/// This takes no key. The request's `Origin` must be one that the tenant allows.
#[utoipa::path(
    post, path = "/v1/visitors", tag = "tokens",
    request_body = VisitorRequest, responses((status = 201, body = AdmittedVisitor)),
)]
async fn admit_visitor(
    State(api): State<Api>,
    headers: HeaderMap,
    Body(request): Body<VisitorRequest>,
) -> ApiResult<(StatusCode, Json<AdmittedVisitor>)> {
    let core = &api.core;
    let tenant = match core.directory.tenant(request.tenant_id).await {
        Err(Error::NotFound(_)) => Err(NOT_PUBLIC),
        found => found,
    }?;
    if !headers.contains_key(header::ORIGIN) {
        return Err(ApiError::OriginNotAllowed("a request with no Origin".into()));
    }
    cors::check_origin(&tenant, &headers)?;
    let store = core.store.tenant(tenant.id);
    let assistant = store.definition::<Assistant>(&request.assistant).await?;
    let access = assistant.and_then(|assistant| assistant.spec.public).ok_or(NOT_PUBLIC)?;
    let user = match returning_visitor(core, &request) {
        Some(user) => user,
        None => new_visitor(core, &tenant, &request.assistant, &access).await?,
    };

    // Every token stands on a key. If this one is revoked, the visitor's next token stands on another.
    let key = store.keys(PageRequest { after: None, limit: 1 }).await?.data.pop().ok_or(NOT_PUBLIC)?;
    let expires_at = (now() + TOKEN_LIFE).trunc_subsecs(0);
    let scope = Scope::User { name: user.clone(), assistants: vec![request.assistant] };
    let token = Token { key: key.id, scope: Some(scope), exp: expires_at.timestamp(), full_errors: false }
        .sign(core.store.keyring())?;
    let pass = Pass { tenant: tenant.id, visitor: user.clone(), exp: (now() + PASS_LIFE).timestamp() };
    let pass = token::sign(&pass, core.store.keyring())?;
    Ok((StatusCode::CREATED, Json(AdmittedVisitor { user, token, expires_at, pass })))
}

fn returning_visitor(core: &Core, request: &VisitorRequest) -> Option<String> {
    let pass: Pass = token::read_signed(request.pass.as_ref()?, core.store.keyring())?;
    let is_valid = pass.tenant == request.tenant_id
        && pass.exp > now().timestamp()
        && Visitor::of(Some(&pass.visitor))?.assistant == request.assistant;
    is_valid.then_some(pass.visitor)
}

async fn new_visitor(
    core: &Core,
    tenant: &Tenant,
    assistant: &str,
    access: &PublicAccess,
) -> ApiResult<String> {
    let bucket = format!("new-visitors:{assistant}");
    core.throttle
        .admit(tenant.id, &bucket, access.new_visitors_per_minute)
        .await
        .map_err(ApiError::TooManyVisitors)?;
    Ok(Visitor::new_name(assistant))
}
