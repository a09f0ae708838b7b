//! Reads and writes users' tables. It knows nothing of chats, batches or storage.
//!
//! - [`Table`] reads rows from CSV, TSV, a workbook, JSON, JSON Lines or plain text, a row at a time. Where a file
//!   can be read in two ways, its notes say which was taken, and [`Choices`] takes the other.
//! - [`workbook_text`] gives all the sheets of a workbook as text.
//! - [`CsvWriter`] and [`XlsxWriter`] write files that a spreadsheet shows as they were meant.
//! - [`decode_text`] and [`read_text`] read text in whatever encoding it was saved.

mod choices;
mod columns;
mod container;
mod csv_writer;
mod encoding;
mod error;
mod table;
mod workbook;
mod xlsx_writer;

pub use choices::{Choices, Delimiter, Header, Quoting};
pub use columns::{find_column, normalize_name, unused_name};
pub use container::is_packed;
pub use csv_writer::{CsvWriter, cell_text};
pub use encoding::{Text, decode_text, read_text};
pub use error::{Error, Place, Result};
pub use table::{MAX_COLUMNS, ReadOptions, Row, Table};
pub use workbook::workbook_text;
pub use xlsx_writer::XlsxWriter;
