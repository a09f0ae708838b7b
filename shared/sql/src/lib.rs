//! Asks a customer's database. It knows nothing of HTTP, tenants or chats.
//!
//! [`Database`] runs statements under the engine's own limits. [`Schema`] is what the owner lets be
//! seen of its catalogue, and [`Schema::check`] is the guard that all SQL from outside goes through.
//! [`Knowledge`] adds the owner's notes and the app's code, finds what a question needs, and compiles intents.

mod catalog;
mod code;
mod dialect;
mod engine;
mod error;
mod examples;
mod grammar;
mod guard;
mod knowledge;
mod retrieval;
mod rows;
mod schema;
mod syntax_tree;
mod target;
mod words;

pub use catalog::{Catalog, Column, ForeignKey, Lookup, Table, TableKind, ValueKind};
pub use code::{CodeFile, CodeFiles};
pub use dialect::Dialect;
pub use engine::{Access, AddressRule, Database, Job, Limits, answer_sqlite_job, run_sqlite_jobs_with};
pub use error::{Error, ErrorKind, Result};
pub use examples::Example;
pub use grammar::{Candidates, Compiled, Intent, Miss, MissReason, Reading, Route};
pub use guard::{Asker, Checked, MAX_SQL_BYTES};
pub use knowledge::{Knowledge, Notes};
pub use retrieval::{Passage, Question, RetrievalSettings, Retrieved, SourceKind, Weights};
pub use rows::Rows;
pub use schema::{Baseline, Policy, Schema};
pub use target::Target;
