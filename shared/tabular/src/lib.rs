//! Reads and writes users' tables. It knows nothing of chats, batches or storage.
//!
//! - [`Table`] reads rows from CSV, TSV, xlsx, JSON, JSON Lines or plain text, a row at a time.
//! - [`CsvWriter`] writes CSV that a spreadsheet shows as it was meant.
//! - [`decode_text`] reads text in whatever encoding it was saved.

mod columns;
mod csv_writer;
mod encoding;
mod error;
mod table;

pub use columns::{find_column, normalize_name, unused_name};
pub use csv_writer::{CsvWriter, cell_text};
pub use encoding::decode_text;
pub use error::{Error, Place, Result};
pub use table::{MAX_COLUMNS, ReadOptions, Row, Table};
