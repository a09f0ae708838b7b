//! A chat's events, from the commit or chunk that causes one to the reader who gets it.
//!
//! - [`log`] numbers events and keeps them for replay.
//! - [`publish`] keeps the log in step with the database, whoever dies in between.
//! - [`draft`] adds the text of a streaming message.
//! - [`hub`] passes live events to this process's readers, each of which has a [`mailbox`].
//! - [`follower`] gives one reader every event once and in order, or a [`snapshot`].
//! - [`reconcile`] finds what all of those have missed.

mod draft;
mod entry;
mod follower;
mod hub;
mod log;
mod mailbox;
mod publish;
mod reconcile;
mod snapshot;

use std::sync::Arc;

pub use draft::DraftWriter;
pub use entry::Entry;
pub use follower::{Follower, Watcher};
pub(crate) use hub::Hub;
pub use hub::{Closed, KeptOpen, ReaderAuth};

pub(crate) use log::Log;

use crate::{ChatKey, Store};

pub struct Events {
    pub(crate) store: Store,
    pub(crate) log: Log,
    pub(crate) hub: Arc<Hub>,
}

impl Events {
    /// Finds out by reading the chat's log.
    pub(crate) async fn can_reach_log(&self, chat: ChatKey) -> bool {
        self.log.start(chat).await.is_ok()
    }
}
