//! A chat's events, from the commit or chunk that causes one to the reader who gets it.
//!
//! - [`log`] numbers events and keeps them for replay.
//! - [`publish`] keeps the log in step with the database, whoever dies in between.
//! - [`draft`] adds the text of a streaming message.
//! - [`hub`] passes live events to this process's readers.
//! - [`follower`] gives one reader every event once and in order, or a [`snapshot`].
//! - [`audit`] finds what all of those have missed.

mod audit;
mod draft;
mod entry;
mod follower;
mod hub;
mod log;
mod publish;
mod snapshot;

pub use draft::DraftWriter;
pub use entry::Entry;
pub use follower::{Follower, Watcher};
pub(crate) use hub::Hub;
pub use hub::{Closed, Pass};
pub(crate) use log::Log;
