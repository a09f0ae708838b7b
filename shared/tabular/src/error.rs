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

    pub(crate) fn password(what: &str) -> Self {
        Self::Invalid(format!("the {what} is protected by a password; save a copy without one"))
    }

    pub(crate) fn too_large_unzipped(max_bytes: u64) -> Self {
        Self::TooLarge(format!("unzipped, the file is past the limit of {} MiB", max_bytes >> 20))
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

    pub(crate) fn too_many_columns(self) -> Error {
        self.error(format!("it is past the limit of {} columns", crate::MAX_COLUMNS))
    }

    pub(crate) fn uneven(self, cells: usize, headings: usize) -> Error {
        self.error(format!("it has {cells} cells, and the header has {headings}"))
    }
}

/// Counts the places where one thing is found, so that one note can speak of them all.
#[derive(Clone, Copy, Default)]
pub(crate) struct Sightings {
    first_line: Option<u64>,
    last_line: u64,
    lines: u64,
}

impl Sightings {
    pub fn add(&mut self, line: u64) {
        self.lines += u64::from(self.first_line.is_none() || line != self.last_line);
        self.first_line.get_or_insert(line);
        self.last_line = line;
    }

    pub fn is_empty(self) -> bool {
        self.first_line.is_none()
    }

    pub fn note(self, what: &str) -> Option<String> {
        let first = self.first_line?;
        Some(match self.lines - 1 {
            0 => format!("line {first}: {what}"),
            more => format!("line {first} and {more} more: {what}"),
        })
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
