//! The ways in which an operation on the store, queue or log can fail.

use crate::model::Budget;

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Clone, Debug, thiserror::Error)]
pub enum Error {
    /// This holds the kind of object, such as `chat`. Another tenant's object looks the same.
    #[error("no such {0}")]
    NotFound(&'static str),
    /// The ask has ended, has been deleted, or is another worker's. Whoever held the claim must stop and write nothing.
    #[error("the ask is no longer this worker's")]
    ClaimLost,
    #[error("{0}")]
    Invalid(String),
    #[error("{0}")]
    Conflict(String),
    #[error("{0}")]
    Forbidden(String),
    #[error("{0}")]
    TooLarge(String),
    #[error("the content of {0} is missing on the server; upload it or make it again")]
    FileLost(crate::FileId),
    #[error("{}", Budget::of_tenant(*.0))]
    BudgetSpent(f64),
    /// One user's budget is spent, or that of an assistant's visitors.
    #[error("{0}")]
    UserBudgetSpent(Budget),
    /// Calls under way may spend what is left of the budget that this setting gives, so the next must wait for them.
    #[error("calls under way have reserved what is left of {0}")]
    BudgetReserved(&'static str),
    #[error("this tenant already has limits.max_queued ({0}) asks waiting")]
    QueueFull(u32),
    #[error(
        "this user already has {0} asks waiting for limits.user_concurrency; that lifts when one of them starts"
    )]
    UserQueueFull(u32),
    /// A datasource, or the guard before it, has refused or failed.
    #[error(transparent)]
    Sql(askd_sql::Error),
    /// This is transient: the same call may work in a moment.
    #[error("{service} is unavailable: {cause}")]
    Unavailable { service: &'static str, cause: String },
    #[error("{0}")]
    Internal(String),
}

impl From<askd_sql::Error> for Error {
    fn from(error: askd_sql::Error) -> Self {
        if error.kind == askd_sql::ErrorKind::Misconfigured {
            Self::Invalid(error.message)
        } else {
            Self::Sql(error)
        }
    }
}

impl From<askd_tabular::Error> for Error {
    fn from(error: askd_tabular::Error) -> Self {
        match error {
            askd_tabular::Error::Invalid(why) => Self::Invalid(why),
            askd_tabular::Error::TooLarge(why) => Self::TooLarge(why),
            askd_tabular::Error::Io(error) => error.into(),
        }
    }
}

impl Error {
    pub fn invalid(message: impl Into<String>) -> Self {
        Self::Invalid(message.into())
    }

    pub fn internal(cause: impl std::fmt::Display) -> Self {
        Self::Internal(cause.to_string())
    }

    pub(crate) fn database_unavailable(cause: impl std::fmt::Display) -> Self {
        Self::Unavailable { service: "the database", cause: cause.to_string() }
    }

    pub(crate) fn redis_unavailable(cause: impl std::fmt::Display) -> Self {
        Self::Unavailable { service: "Redis", cause: cause.to_string() }
    }

    /// Blames the request's `field` for a missing object that it names. That is a bad request, and no 404.
    pub(crate) fn in_field(self, field: &str, name: impl std::fmt::Display) -> Self {
        match self {
            Self::NotFound(noun) => {
                Self::Invalid(format!("{field}: there is no {noun} `{:.100}`", name.to_string()))
            }
            other => other,
        }
    }

    /// Use this on a read of a claimed ask or of its chat. If either is gone, so is the claim.
    pub(crate) fn missing_means_claim_lost(self) -> Self {
        if matches!(self, Self::NotFound(_)) { Self::ClaimLost } else { self }
    }

    /// Returns a message that a tenant may read. An internal cause goes to the log instead.
    pub fn for_tenant(self) -> String {
        let Self::Internal(cause) = self else { return self.to_string() };
        tracing::error!(cause, "a step failed inside askd");
        "askd failed; its log has the cause".into()
    }

    /// Says whether the same call may work in a moment.
    pub fn is_transient(&self) -> bool {
        matches!(self, Self::Unavailable { .. })
    }
}
