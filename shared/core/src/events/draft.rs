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
    entry::Part,
    log::{Outbox, Position},
};
use crate::{ChatKey, Error, MessageId, Result, model::Event, store::Committed};

const MAX_REFUSALS: usize = 3;

pub struct DraftWriter {
    events: Arc<Events>,
    chat: ChatKey,
    message: MessageId,
    /// This is `None` when the writer's place in the log is in doubt.
    outbox: Option<Outbox>,
    /// The bytes that the log holds or the outbox has been given, by part.
    held: [usize; 2],
}

impl Events {
    /// Announces the commit that created the streaming message, and returns a writer for the rest of its text.
    /// What `reply` has so far goes in the same trip, so the first chunk waits for no batch.
    pub async fn start_draft(
        self: &Arc<Self>,
        mut committed: Committed,
        reply: &Reply,
    ) -> Result<DraftWriter> {
        let message = committed.head.draft.ok_or(Error::ClaimLost)?;
        let chat = committed.head.key;
        // A commit that was repeated after a lost reply has no events, and so none for these to follow.
        if !committed.events.is_empty() {
            committed.events.extend(first_deltas(message, reply));
        }
        // Without a place in the log the writer starts in doubt, and its first write finds one.
        let position = self.publish(&committed).await.ok().flatten();
        let outbox = position.map(|position| self.log.outbox(chat, message, position));
        Ok(DraftWriter { events: self.clone(), chat, message, outbox, held: lengths(reply) })
    }
}

impl DraftWriter {
    pub fn is_behind(&self, reply: &Reply) -> bool {
        self.outbox.is_none() || self.held != lengths(reply)
    }

    /// Call this when the log may have been lost. The next write finds out.
    pub fn doubt(&mut self) {
        self.outbox = None;
    }

    /// Ends if the log refuses a delta. Then the writer is behind again.
    pub async fn refused(&mut self) {
        match &self.outbox {
            Some(outbox) => outbox.refused().await,
            None => std::future::pending().await,
        }
        self.doubt();
    }

    /// Sends what the log lacks, without waiting for it to arrive. Fails with `ClaimLost`
    /// once the message has been ended by someone else.
    pub async fn append(&mut self, reply: &Reply) -> Result<()> {
        let outbox = match self.outbox.take() {
            Some(outbox) if !outbox.was_refused() => outbox,
            _ => self.find_place().await.map_err(Error::missing_means_claim_lost)?,
        };
        for part in Part::IN_ORDER {
            let more = part.of(reply).get(self.held[part as usize]..);
            let more = more.ok_or_else(|| Error::internal("the log holds text that was never written"))?;
            if !more.is_empty() {
                outbox.add(part, more);
            }
        }
        self.held = lengths(reply);
        self.outbox = Some(outbox);
        Ok(())
    }

    /// Writes the rest, and waits until the log has it, so that the deltas come before the message's end.
    pub async fn flush(&mut self, reply: &Reply) -> Result<()> {
        for _ in 0..MAX_REFUSALS {
            self.append(reply).await?;
            let Some(outbox) = &self.outbox else { continue };
            outbox.flush().await;
            if !outbox.was_refused() {
                break;
            }
        }
        Ok(())
    }

    /// Reads how much of the message the log holds, and returns an outbox for the rest.
    fn find_place(&mut self) -> BoxFuture<'_, Result<Outbox>> {
        Box::pin(async move {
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
            Ok(events.log.outbox(self.chat, self.message, position))
        })
    }
}

fn lengths(reply: &Reply) -> [usize; 2] {
    [reply.text.len(), reply.reasoning.len()]
}

fn first_deltas(message_id: MessageId, reply: &Reply) -> impl Iterator<Item = Event> {
    let parts = Part::IN_ORDER.into_iter().filter(|part| !part.of(reply).is_empty());
    parts.map(move |part| Event::MessageDelta {
        message_id,
        text: (part == Part::Text).then(|| reply.text.clone()),
        reasoning: (part == Part::Reasoning).then(|| reply.reasoning.clone()),
    })
}

fn is_streaming(position: &Position, message: MessageId) -> bool {
    position.draft.is_some_and(|(id, _)| id == message)
}
