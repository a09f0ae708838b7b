//! Asks a customer's database. It knows nothing of HTTP, tenants or chats.
//!
//! [`Database`] runs statements under the engine's own limits. [`Schema`] is what the owner lets be
//! seen of its catalogue, and [`Schema::check`] is the guard that all SQL from outside goes through.

mod catalog;
mod dialect;
mod engine;
mod error;
mod guard;
mod rows;
mod schema;
mod target;
mod words;

pub use catalog::{Catalog, Column, ForeignKey, Lookup, Table, TableKind, ValueKind};
pub use dialect::Dialect;
pub use engine::{Access, AddressRule, Database, Job, Limits};
pub use error::{Error, ErrorKind, Result};
pub use guard::{Asker, Checked, MAX_SQL_BYTES};
pub use rows::Rows;
pub use schema::{Policy, Schema};
pub use target::Target;
