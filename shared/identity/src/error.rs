//! Why no credential could be had.

/// A failure to get a credential.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    /// Says which sources were tried and what to set. It holds no secret.
    pub message: String,
    /// Whether a later try may succeed with no change to the settings.
    pub is_transient: bool,
}

impl Error {
    pub(crate) fn permanent(message: impl Into<String>) -> Self {
        Self { message: message.into(), is_transient: false }
    }

    pub(crate) fn transient(message: impl Into<String>) -> Self {
        Self { message: message.into(), is_transient: true }
    }

    /// Puts what was being done in front of the cause.
    pub(crate) fn context(self, context: &str) -> Self {
        Self { message: format!("{context}: {}", self.message), ..self }
    }
}
