//! The ways in which an operation on the store, queue or log can fail.

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Clone, Debug, thiserror::Error)]
pub enum Error {
    /// Holds the kind of object, such as `chat`. Another tenant's object looks the same.
    #[error("no such {0}")]
    NotFound(&'static str),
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
    #[error("this tenant has spent its limits.monthly_budget_usd ({0}) for this month")]
    BudgetSpent(f64),
    #[error("this tenant already has limits.max_queued ({0}) asks waiting")]
    QueueFull(u32),
    /// From a datasource, or the guard before it.
    #[error(transparent)]
    Sql(askd_sql::Error),
    /// Passing: the same call may work in a moment.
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

    /// For a missing object that a request's `field` names, which is the request's fault and no 404.
    pub(crate) fn in_field(self, field: &str, name: impl std::fmt::Display) -> Self {
        match self {
            Self::NotFound(noun) => {
                Self::Invalid(format!("{field}: there is no {noun} `{:.100}`", name.to_string()))
            }
            other => other,
        }
    }

    /// The message, unless it is for the log alone.
    pub fn for_tenant(self) -> String {
        let Self::Internal(cause) = self else { return self.to_string() };
        tracing::error!(cause, "a step failed inside askd");
        "askd failed; its log has the cause".into()
    }

    pub fn is_passing(&self) -> bool {
        matches!(self, Self::Unavailable { .. })
    }
}
