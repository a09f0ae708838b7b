//! The one place where an error becomes an HTTP response. The OpenAI routes only reshape that response.

use std::time::Duration;

use askd_core::{
    Error,
    model::{AskError, AskErrorCode, Period, now},
};
use askd_sql::ErrorKind;
use axum::{
    Json,
    http::{HeaderValue, StatusCode, header},
    response::{IntoResponse, Response},
};
use serde::Serialize;
use utoipa::ToSchema;

use crate::cors::OriginRefused;

pub type ApiResult<T> = Result<T, ApiError>;

#[derive(Debug)]
pub enum ApiError {
    Core(Error),
    /// The request cannot even be read.
    Malformed(String),
    BodyTimeout,
    Unauthorized(&'static str),
    OriginNotAllowed(String),
    NoSuchPath(String),
    MethodNotAllowed(String),
    RateLimited(Duration),
    TooManyVisitors(Duration),
    /// An MCP server that the request waited for has failed, for this reason.
    McpFailed(String),
    /// A provider call that the request waited for has failed.
    CallFailed(AskError),
}

impl From<Error> for ApiError {
    fn from(error: Error) -> Self {
        Self::Core(error)
    }
}

/// An error's status, code and message. The response carries a copy as an extension, so that routes whose
/// errors have another shape can rewrite it.
#[derive(Clone)]
pub struct Failure {
    pub status: StatusCode,
    pub code: String,
    pub message: String,
}

#[derive(Serialize, ToSchema)]
pub struct ErrorReply {
    error: ErrorDetails,
}

#[derive(Serialize, ToSchema)]
struct ErrorDetails {
    /// Stable, and meant for programs.
    #[schema(example = "not_found")]
    code: String,
    /// Names the field or the cause.
    message: String,
}

impl ApiError {
    pub fn forbidden(message: &str) -> Self {
        Error::Forbidden(message.into()).into()
    }

    pub fn describe(self) -> Failure {
        use StatusCode as Status;
        let (status, code, message) = match self {
            Self::CallFailed(AskError { code, message }) => {
                let is_input_error =
                    matches!(code, AskErrorCode::ProviderRejected | AskErrorCode::ContextTooLong);
                let status = if is_input_error { Status::UNPROCESSABLE_ENTITY } else { Status::BAD_GATEWAY };
                return Failure { status, code: askd_core::wire_name(&code), message };
            }
            Self::Core(error @ Error::NotFound(_)) => (Status::NOT_FOUND, "not_found", error.to_string()),
            Self::Core(Error::Invalid(message)) => (Status::UNPROCESSABLE_ENTITY, "invalid_request", message),
            Self::Core(error @ (Error::BudgetSpent(_) | Error::UserBudgetSpent(_))) => {
                (Status::PAYMENT_REQUIRED, "budget_spent", error.to_string())
            }
            Self::Core(Error::Sql(askd_sql::Error { kind, message })) => {
                let code = match kind {
                    ErrorKind::Unsafe => "unsafe_sql",
                    ErrorKind::UnknownTable => "unknown_table",
                    ErrorKind::Failed | ErrorKind::BadValue => "query_failed",
                    ErrorKind::Timeout => "query_timeout",
                    ErrorKind::Unreachable | ErrorKind::Lost | ErrorKind::Misconfigured => {
                        "datasource_unavailable"
                    }
                };
                (Status::UNPROCESSABLE_ENTITY, code, message)
            }
            Self::Core(error @ Error::FileLost(_)) => (Status::GONE, "file_lost", error.to_string()),
            Self::Core(error @ (Error::ClaimLost | Error::BudgetReserved(_))) => {
                (Status::CONFLICT, "conflict", error.to_string())
            }
            Self::Core(Error::Conflict(message)) => (Status::CONFLICT, "conflict", message),
            Self::Core(error @ (Error::QueueFull(_) | Error::UserQueueFull(_))) => {
                (Status::TOO_MANY_REQUESTS, "queue_full", error.to_string())
            }
            Self::Core(Error::Unavailable { service, cause }) => {
                tracing::warn!(service, cause, "a request met an outage");
                (
                    Status::SERVICE_UNAVAILABLE,
                    "unavailable",
                    format!("{service} is unavailable; try again shortly"),
                )
            }
            Self::Core(Error::Internal(cause)) => {
                tracing::error!(cause, "a request failed inside askd");
                (Status::INTERNAL_SERVER_ERROR, "internal", "askd failed; its log has the cause".into())
            }
            Self::Malformed(message) => (Status::BAD_REQUEST, "bad_request", message),
            Self::Core(Error::TooLarge(message)) => (Status::PAYLOAD_TOO_LARGE, "too_large", message),
            Self::BodyTimeout => {
                (Status::REQUEST_TIMEOUT, "timeout", "the body took too long to arrive".into())
            }
            Self::Unauthorized(message) => (Status::UNAUTHORIZED, "unauthorized", message.into()),
            Self::Core(Error::Forbidden(message)) => (Status::FORBIDDEN, "forbidden", message),
            Self::OriginNotAllowed(origin) => (
                Status::FORBIDDEN,
                "origin_not_allowed",
                format!("{origin} is not in the tenant's allowed_origins"),
            ),
            Self::NoSuchPath(message) => (Status::NOT_FOUND, "not_found", message),
            Self::MethodNotAllowed(message) => (Status::METHOD_NOT_ALLOWED, "method_not_allowed", message),
            Self::McpFailed(why) => (
                Status::BAD_GATEWAY,
                "mcp_server_failed",
                format!("the MCP server could not be listed, because {why}"),
            ),
            Self::TooManyVisitors(_) => {
                let message = "more new visitors have come than public.new_visitors_per_minute allows; try again shortly";
                (Status::TOO_MANY_REQUESTS, "rate_limited", message.into())
            }
            Self::RateLimited(_) => {
                let message = "this user is past the rate that the tenant's user_writes_per_minute allows";
                (Status::TOO_MANY_REQUESTS, "rate_limited", message.into())
            }
        };
        Failure { status, code: code.into(), message }
    }
}

impl IntoResponse for ApiError {
    fn into_response(self) -> Response {
        let mut parts = Response::new(()).into_parts().0;
        match &self {
            Self::Core(Error::BudgetSpent(_)) => {
                parts.headers.insert(header::RETRY_AFTER, seconds_left_of(Period::Month).into());
            }
            Self::Core(Error::UserBudgetSpent(budget)) => {
                parts.headers.insert(header::RETRY_AFTER, seconds_left_of(budget.period).into());
            }
            Self::RateLimited(wait) | Self::TooManyVisitors(wait) => {
                parts.headers.insert(header::RETRY_AFTER, (wait.as_secs() + 1).into());
            }
            Self::Core(Error::QueueFull(_) | Error::UserQueueFull(_) | Error::Unavailable { .. }) => {
                parts.headers.insert(header::RETRY_AFTER, 1.into());
            }
            Self::Unauthorized(_) => {
                parts.headers.insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
            }
            Self::OriginNotAllowed(_) => {
                parts.extensions.insert(OriginRefused);
            }
            _ => {}
        }
        let failure = self.describe();
        parts.extensions.insert(failure.clone());
        let Failure { status, code, message } = failure;
        let reply = ErrorReply { error: ErrorDetails { code, message } };
        (status, parts.headers, parts.extensions, Json(reply)).into_response()
    }
}

fn seconds_left_of(period: Period) -> i64 {
    (period.end() - now()).num_seconds() + 1
}
