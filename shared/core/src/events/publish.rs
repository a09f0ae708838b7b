//! Brings the event log up to the database.

use futures_util::future::BoxFuture;

use super::{Events, entry::Unnumbered, log::Position};
use crate::{ChatKey, Result, store::Committed};

impl Events {
    /// Appends a commit's events, after those of any earlier commit whose publisher is late or dead.
    /// Returns where the log stands, if it was this call that appended them.
    pub(crate) async fn publish(&self, committed: &Committed) -> Result<Option<Position>> {
        if committed.events.is_empty() || !committed.has_readers {
            return Ok(None);
        }
        let (position, was_taken) = self.append(committed).await?;
        if position.revision < committed.base {
            self.catch_up(committed.head.key, position.revision).await?;
        }
        Ok(was_taken.then_some(position))
    }

    /// Publishes everything that the database has and a log at revision `reached` lacks.
    pub(super) fn catch_up(&self, chat: ChatKey, reached: i64) -> BoxFuture<'_, Result<()>> {
        Box::pin(async move {
            match self.store.tenant(chat.tenant).changes_since(chat.chat, reached).await? {
                Some(changes) if changes.events.is_empty() => Ok(()),
                Some(changes) => self.append(&changes).await.map(drop),
                // Without its log, the chat's readers get a snapshot.
                None => self.log.remove(chat).await,
            }
        })
    }

    async fn append(&self, committed: &Committed) -> Result<(Position, bool)> {
        let events: Vec<_> = committed.events.iter().map(Unnumbered::new).collect();
        self.log.append(committed, &events).await
    }
}
