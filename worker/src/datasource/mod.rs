//! What is special about an ask whose chat has a datasource.
//!
//! Its first step is [`prepare`], which looks in the [`cache`], tries the grammar, and otherwise finds what the
//! model needs to see. From there on it calls the model like any other ask, with a [`SqlPromptContext`] as its
//! hook. Its queries, the grammar's too, are calls to the [`tools`] here, and the [`judge`] may see them first.

mod cache;
mod indexer;
pub mod judge;
pub mod prepare;
mod prompt;
mod retrieving;
mod routing;
mod side_call;
mod tools;

pub use indexer::index_all;
pub use prompt::SqlPromptContext;
pub use tools::load as load_tools;
