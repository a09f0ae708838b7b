//! Results, with every value as the server gave it.

use base64::{Engine, prelude::BASE64_STANDARD};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

use crate::Limits;

/// Past this, JavaScript reads a JSON number as its neighbour.
const MAX_EXACT_INTEGER: u64 = 1 << 53;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Rows {
    /// Names may repeat.
    pub columns: Vec<String>,
    /// Decimals and integers above 2^53 are strings, and bytes are base64.
    pub rows: Vec<Vec<Value>>,
    /// There were more rows than the limits allow.
    pub truncated: bool,
    /// For a write: how many rows it changed.
    pub affected_rows: Option<u64>,
}

/// Gathers rows up to the limits.
pub(crate) struct Collector {
    pub rows: Rows,
    max_rows: usize,
    room: usize,
}

impl Collector {
    pub fn new(limits: Limits) -> Self {
        Self { rows: Rows::default(), max_rows: limits.rows, room: limits.bytes }
    }

    /// Adds a row if it fits. Returns false from the first row that does not.
    pub fn push(&mut self, row: Vec<Value>) -> bool {
        let size: usize = row.iter().map(|cell| 8 + cell.as_str().map_or(0, str::len)).sum();
        self.rows.truncated |= size > self.room || self.rows.rows.len() >= self.max_rows;
        if !self.rows.truncated {
            self.room -= size;
            self.rows.rows.push(row);
        }
        !self.rows.truncated
    }
}

pub(crate) fn integer(digits: &str) -> Value {
    let exact = digits.parse::<i64>().ok().filter(|number| number.unsigned_abs() <= MAX_EXACT_INTEGER);
    exact.map_or_else(|| digits.into(), Value::from)
}

/// JSON has no number for NaN or infinity, so they stay words.
pub(crate) fn float(digits: &str) -> Value {
    digits.parse::<f64>().ok().filter(|number| number.is_finite()).map_or_else(|| digits.into(), Value::from)
}

pub(crate) fn bytes(bytes: &[u8]) -> Value {
    BASE64_STANDARD.encode(bytes).into()
}

pub(crate) fn text(bytes: &[u8]) -> Value {
    String::from_utf8_lossy(bytes).into()
}
