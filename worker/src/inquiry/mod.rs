//! What is special about an ask whose chat has a datasource.
//!
//! Its calls to a model are made by [`crate::model_step`], like any other, with a [`Briefing`]. Its queries are
//! tool calls, run by [`crate::tools::database`].

mod briefing;
mod judge;

pub use briefing::Briefing;
