//! A chat's events, from the commit or chunk that causes one to the reader who gets it.
//!
//! - [`log`] numbers events and keeps them for replay.
//! - [`publish`] keeps the log in step with the database, whoever dies in between.
//! - [`draft`] adds the text of a streaming message.
//! - [`hub`] passes live events to this process's readers.
//! - [`follower`] gives one reader every event once and in order, or a [`snapshot`].
//! - [`reconcile`] finds what all of those have missed.

mod draft;
mod entry;
mod follower;
mod hub;
mod log;
mod publish;
mod reconcile;
mod snapshot;

use std::sync::Arc;

pub use draft::DraftWriter;
pub use entry::Entry;
pub use follower::{Follower, Watcher};
pub(crate) use hub::Hub;
pub use hub::{Closed, ReaderAuth};
pub(crate) use log::Log;

use crate::{
    Result, Store,
    redis::{Redis, Subscriber},
};

pub struct Events {
    pub(crate) store: Store,
    pub(crate) log: Log,
    pub(crate) hub: Arc<Hub>,
    /// This and `subscriber` are absent when the log lives in this process.
    pub(crate) redis: Option<Redis>,
    pub(crate) subscriber: Option<Subscriber>,
}

impl Events {
    /// Fails if the log is out of reach.
    pub(crate) async fn ping(&self) -> Result<()> {
        match &self.redis {
            Some(redis) => redis.ping().await,
            None => Ok(()),
        }
    }
}
