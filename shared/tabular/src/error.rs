//! What can go wrong with a table, and where in it.

use std::{fmt, io};

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The file is at fault. The message is meant for whoever made it.
    #[error("{0}")]
    Invalid(String),
    #[error("{0}")]
    TooLarge(String),
    /// This machine is at fault, for instance because its disk is full.
    #[error(transparent)]
    Io(#[from] io::Error),
}

impl Error {
    pub(crate) fn invalid(message: impl Into<String>) -> Self {
        Self::Invalid(message.into())
    }
}

/// Where a row stands in its file, counted from 1.
#[derive(Clone, Copy, Debug)]
pub enum Place {
    Line(u64),
    /// The row is an item of a JSON list.
    Item(u64),
}

impl Place {
    /// Blames the row at this place.
    pub fn error(self, why: impl fmt::Display) -> Error {
        Error::Invalid(format!("{self}: {why}"))
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Line(number) => write!(f, "line {number}"),
            Self::Item(number) => write!(f, "item {number}"),
        }
    }
}
