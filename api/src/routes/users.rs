//! What a user has spent, and erasing one.

use askd_core::{Error, model::Period};
use axum::{Json, http::StatusCode};
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::{router::OpenApiRouter, routes};

use crate::{Api, auth::Owner, error::ApiResult, extract::Path};

pub fn routes() -> OpenApiRouter<Api> {
    OpenApiRouter::new().routes(routes!(get_user, erase_user))
}

#[derive(Serialize, ToSchema)]
struct UserSpending {
    spent_today_usd: f64,
    spent_this_month_usd: f64,
    /// Why a question of theirs would be refused now, if it would.
    refusal: Option<String>,
}

/// Read what a user has spent, and whether a budget stops them.
#[utoipa::path(get, path = "/v1/users/{user}", tag = "users", security(("key" = [])), responses((status = 200, body = UserSpending)))]
async fn get_user(Owner(caller): Owner, Path(user): Path<String>) -> ApiResult<Json<UserSpending>> {
    let refusal = match caller.core.planner.check_budgets(&caller.tenant, Some(&user)).await {
        Ok(_) => None,
        Err(error @ (Error::BudgetSpent(_) | Error::UserBudgetSpent(_) | Error::Invalid(_))) => {
            Some(error.to_string())
        }
        Err(error) => return Err(error.into()),
    };
    Ok(Json(UserSpending {
        spent_today_usd: caller.store().spent_by(&user, Period::Day).await?,
        spent_this_month_usd: caller.store().spent_by(&user, Period::Month).await?,
        refusal,
    }))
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
