//! Publishes a reply as it grows.
//!
//! The writer numbers each delta itself, and the log takes it only if that `seq` is still free. Any
//! other event in the chat takes the number first, so one test fences a stale worker, drops a
//! repeat, and reveals a lost log. After a refusal the writer reads what the log holds and goes on from there.

use std::sync::Arc;

use askd_llm::Reply;
use futures_util::future::BoxFuture;

use super::{
    Events,
    entry::{Entry, Part},
    log::{Position, Receipt},
};
use crate::{ChatKey, Error, MessageId, Result, store::Committed};

const MAX_REFUSALS: usize = 3;

pub struct DraftWriter {
    events: Arc<Events>,
    chat: ChatKey,
    message: MessageId,
    /// The log's last `seq`, counting a delta that is on its way. It is `None` when that is in doubt.
    seq: Option<u64>,
    /// The bytes that the log holds at that `seq`, by part.
    held: [usize; 2],
    receipt: Receipt,
}

impl Events {
    /// Announces the commit that created the streaming message, and returns a writer for its text.
    pub async fn start_draft(self: &Arc<Self>, committed: Committed) -> Result<DraftWriter> {
        let message = committed.head.draft.ok_or(Error::ClaimLost)?;
        // Without a place in the log the writer starts in doubt, and its first write finds one.
        let seq = match self.publish(&committed).await {
            Ok(Some(position)) if is_streaming(&position, message) => Some(position.seq),
            _ => None,
        };
        let chat = committed.head.key;
        Ok(DraftWriter {
            events: self.clone(),
            chat,
            message,
            seq,
            held: [0; 2],
            receipt: Receipt::default(),
        })
    }
}

impl DraftWriter {
    pub fn is_behind(&self, reply: &Reply) -> bool {
        self.seq.is_none() || self.held != [reply.text.len(), reply.reasoning.len()]
    }

    /// Call this when the log may have been lost. The next write finds out.
    pub fn doubt(&mut self) {
        self.seq = None;
    }

    /// Ends if the log refuses the delta that is on its way. Then the writer is behind again.
    pub async fn refused(&mut self) {
        self.receipt.refused().await;
        self.doubt();
    }

    /// Sends what the log lacks, without waiting to hear of the last piece. Fails with `ClaimLost`
    /// once the message has been ended by someone else.
    pub async fn append(&mut self, reply: &Reply) -> Result<()> {
        for _ in 0..MAX_REFUSALS {
            // Only one delta is ever on its way: the next would get in even if that one were refused.
            let seq = match (self.receipt.was_taken().await, self.seq) {
                (true, Some(seq)) => seq,
                _ => self.find_place().await.map_err(Error::missing_means_claim_lost)?,
            };
            // Reasoning comes first, as it does from the model.
            let parts = [(Part::Reasoning, &reply.reasoning), (Part::Text, &reply.text)];
            if let Some((part, all)) =
                parts.into_iter().find(|&(part, all)| self.held[part as usize] != all.len())
            {
                let text = all.get(self.held[part as usize]..);
                let text =
                    text.ok_or_else(|| Error::internal("the log holds text that was never written"))?;
                self.events.log.append_delta(
                    self.chat,
                    Entry::delta(seq + 1, self.message, part, text),
                    &self.receipt,
                );
                self.seq = Some(seq + 1);
                self.held[part as usize] = all.len();
            }
            if !self.is_behind(reply) {
                break;
            }
        }
        Ok(())
    }

    /// Writes the rest, and waits until the log has it, so that the deltas come before the message's end.
    pub async fn flush(&mut self, reply: &Reply) -> Result<()> {
        for _ in 0..MAX_REFUSALS {
            self.append(reply).await?;
            if self.receipt.was_taken().await {
                break;
            }
            self.doubt();
        }
        Ok(())
    }

    /// Reads how much of the message the log holds, and returns its last `seq`.
    fn find_place(&mut self) -> BoxFuture<'_, Result<u64>> {
        Box::pin(async move {
            self.doubt();
            let events = &self.events;
            // This comes first, so that while Redis is down thousands of streams do not ask the database in vain.
            events.log.ensure_reachable(self.chat)?;
            let head = events.store.tenant(self.chat.tenant).chat(self.chat.chat).await?.head();
            if head.draft != Some(self.message) {
                return Err(Error::ClaimLost);
            }
            let mut position = events.log.position(head).await?;
            if position.revision < head.revision {
                events.catch_up(self.chat, position.revision).await?;
                position = events.log.position(head).await?;
            }
            let moved_on = || Error::redis_unavailable("the event log has moved on");
            if !is_streaming(&position, self.message) {
                return Err(moved_on());
            }
            let Some(held) = events.read_draft(self.chat, position).await? else {
                events.log.remove(self.chat).await?;
                return Err(moved_on());
            };
            self.held = [held.text.len(), held.reasoning.len()];
            Ok(*self.seq.insert(position.seq))
        })
    }
}

fn is_streaming(position: &Position, message: MessageId) -> bool {
    position.draft.is_some_and(|(id, _)| id == message)
}
