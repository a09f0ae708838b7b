//! Brings the event log up to the database and to the worker's text.

use askd_llm::Reply;

use super::{
    entry::{Part, Unnumbered},
    log::Delta,
};
use crate::{ChatKey, Core, Error, MessageId, Result, store::Committed};

impl Core {
    /// Appends a commit's events, after those of any earlier commit whose publisher is late or dead.
    pub(crate) async fn publish(&self, committed: &Committed) -> Result<()> {
        if committed.events.is_empty() {
            return Ok(());
        }
        let reached = self.append(committed).await?;
        if reached < committed.base {
            Box::pin(self.catch_up(committed.head.key, reached)).await?;
        }
        Ok(())
    }

    /// Publishes everything that the database has and a log at revision `reached` lacks.
    pub(super) async fn catch_up(&self, chat: ChatKey, reached: i64) -> Result<()> {
        match self.store.tenant(chat.tenant).changes_since(chat.chat, reached).await? {
            Some(changes) if changes.events.is_empty() => Ok(()),
            Some(changes) => self.append(&changes).await.map(drop),
            // Without its log, the chat's readers get a snapshot.
            None => self.log.remove(chat).await,
        }
    }

    async fn append(&self, committed: &Committed) -> Result<i64> {
        let events: Vec<_> = committed.events.iter().map(Unnumbered::new).collect();
        self.log.append(committed.base, committed.head, &events).await
    }
}

/// Publishes a reply as it grows. The log says how much it holds, so nothing is sent twice, and
/// what a lost log lacks is put back.
pub struct DraftWriter {
    chat: ChatKey,
    message: MessageId,
    /// What the log is known to hold, by part.
    held: [usize; 2],
}

impl DraftWriter {
    pub fn new(chat: ChatKey, message: MessageId) -> Self {
        Self { chat, message, held: [0; 2] }
    }

    pub fn is_behind(&self, reply: &Reply) -> bool {
        self.held != [reply.text.len(), reply.reasoning.len()]
    }

    /// Call when the log may have been lost. The next write finds out.
    pub fn doubt(&mut self) {
        self.held = [0; 2];
    }

    /// Fails with `NotFound` once the message has been ended by someone else.
    pub async fn write(&mut self, core: &Core, reply: &Reply) -> Result<()> {
        let mut has_repaired = false;
        // Reasoning comes first, as it does from the model.
        let parts = [(Part::Reasoning, &reply.reasoning), (Part::Text, &reply.text)];
        while let Some(&(part, all)) = parts.iter().find(|(part, all)| self.held[*part as usize] != all.len())
        {
            let offset = self.held[part as usize];
            let text = all
                .get(offset..)
                .ok_or_else(|| Error::internal("the log holds text that was never written"))?;
            match core
                .log
                .append_delta(Delta { chat: self.chat, message: self.message, part, offset, text })
                .await?
            {
                Some(held) => {
                    if held < offset {
                        self.doubt();
                    }
                    self.held[part as usize] = held;
                }
                None if has_repaired => {
                    return Err(Error::redis_unavailable("the event log keeps vanishing"));
                }
                None => {
                    Box::pin(self.repair(core)).await?;
                    has_repaired = true;
                }
            }
        }
        Ok(())
    }

    async fn repair(&mut self, core: &Core) -> Result<()> {
        let head = core.store.tenant(self.chat.tenant).chat(self.chat.chat).await?.head();
        if head.draft != Some(self.message) {
            return Err(Error::NotFound("streaming message"));
        }
        let position = core.log.position(head).await?;
        if position.revision < head.revision {
            core.catch_up(self.chat, position.revision).await?;
        }
        self.doubt();
        Ok(())
    }
}
