//! A chat's events, from the commit or chunk that causes one to the reader who gets it.
//!
//! - [`log`] numbers events and keeps them for replay.
//! - [`publish`] keeps the log in step with the database, whoever dies in between.
//! - [`hub`] passes live events to this process's readers.
//! - [`follower`] gives one reader every event once and in order, or a [`snapshot`].
//! - [`audit`] finds what all of those have missed.

mod audit;
mod entry;
mod follower;
mod hub;
mod log;
mod publish;
mod snapshot;

pub use entry::{Entry, Part};
pub use follower::{Follower, Watcher};
pub use hub::Closed;
pub(crate) use hub::Hub;
pub(crate) use log::Log;
pub use publish::DraftWriter;
