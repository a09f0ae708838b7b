//! The errors of checking and running a statement.

use serde::{Deserialize, Serialize};

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// The message is fit for a model or an end user: it holds no URL and no hidden value.
#[derive(Clone, Debug, Serialize, Deserialize, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    pub kind: ErrorKind,
    pub message: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum ErrorKind {
    /// The datasource's own settings are at fault.
    Misconfigured,
    Unsafe,
    UnknownTable,
    /// The database refused the statement.
    Failed,
    /// The database failed on a value, which the message may quote.
    BadValue,
    Timeout,
    /// The statement was never sent.
    Unreachable,
    /// The connection broke, so a write may or may not have taken effect.
    Lost,
}

impl ErrorKind {
    pub fn because(self, message: impl std::fmt::Display) -> Error {
        Error { kind: self, message: format!("{:.1000}", message.to_string().replace('\0', "")) }
    }
}

pub(crate) fn refuse<T>(why: impl std::fmt::Display) -> Result<T> {
    Err(ErrorKind::Unsafe.because(why))
}
