//! Publishes a reply as it grows.
//!
//! The writer numbers each delta itself, and the log takes it only if that `seq` is still free. Any
//! other event in the chat takes the number first, so one test fences a stale worker, drops a
//! repeat, and reveals a lost log. After a refusal the writer reads what the log holds and goes on from there.

use askd_llm::Reply;

use super::{
    entry::{Entry, Part},
    log::{Position, Receipt},
};
use crate::{ChatKey, Core, Error, MessageId, Result, store::Committed};

const MAX_REFUSALS: usize = 3;

pub struct DraftWriter {
    chat: ChatKey,
    message: MessageId,
    /// The log's last `seq`, counting a delta that is on its way. `None` when that is in doubt.
    seq: Option<u64>,
    /// The bytes that the log holds at that `seq`, by part.
    held: [usize; 2],
    receipt: Receipt,
}

impl DraftWriter {
    /// Announces the commit that created the streaming message.
    pub async fn start(core: &Core, committed: Committed) -> Result<Self> {
        let (chat, message) =
            (committed.head.key, committed.head.draft.ok_or(Error::NotFound("streaming message"))?);
        let position =
            core.publish(&committed).await.ok().flatten().filter(|position| is_streaming(position, message));
        Ok(Self {
            chat,
            message,
            seq: position.map(|position| position.seq),
            held: [0; 2],
            receipt: Receipt::default(),
        })
    }

    pub fn is_behind(&self, reply: &Reply) -> bool {
        self.seq.is_none() || self.held != [reply.text.len(), reply.reasoning.len()]
    }

    /// Call when the log may have been lost. The next write finds out.
    pub fn doubt(&mut self) {
        self.seq = None;
    }

    /// Ends if the log refuses the delta that is on its way. Then the writer is behind again.
    pub async fn refused(&mut self) {
        self.receipt.refused().await;
        self.doubt();
    }

    /// Sends what the log lacks, without waiting to hear of the last piece. Fails with `NotFound`
    /// once the message has been ended by someone else.
    pub async fn write(&mut self, core: &Core, reply: &Reply) -> Result<()> {
        for _ in 0..MAX_REFUSALS {
            // Only one delta is ever on its way: the next would get in even if that one were refused.
            let seq = match (self.receipt.was_taken().await, self.seq) {
                (true, Some(seq)) => seq,
                _ => Box::pin(self.find_place(core)).await?,
            };
            // Reasoning comes first, as it does from the model.
            let parts = [(Part::Reasoning, &reply.reasoning), (Part::Text, &reply.text)];
            if let Some((part, all)) =
                parts.into_iter().find(|&(part, all)| self.held[part as usize] != all.len())
            {
                let text = all.get(self.held[part as usize]..);
                let text =
                    text.ok_or_else(|| Error::internal("the log holds text that was never written"))?;
                core.log.append_delta(
                    self.chat,
                    Entry::delta(seq + 1, self.message, part, text),
                    &self.receipt,
                );
                (self.seq, self.held[part as usize]) = (Some(seq + 1), all.len());
            }
            if !self.is_behind(reply) {
                break;
            }
        }
        Ok(())
    }

    /// Writes the rest, and waits until the log has it, so that the deltas come before the message's end.
    pub async fn finish(&mut self, core: &Core, reply: &Reply) -> Result<()> {
        for _ in 0..MAX_REFUSALS {
            self.write(core, reply).await?;
            if self.receipt.was_taken().await {
                break;
            }
            self.doubt();
        }
        Ok(())
    }

    async fn find_place(&mut self, core: &Core) -> Result<u64> {
        self.doubt();
        // Asked first, so that while Redis is down thousands of streams do not ask the database in vain.
        core.ping_redis().await.transpose()?;
        let head = core.store.tenant(self.chat.tenant).chat(self.chat.chat).await?.head();
        if head.draft != Some(self.message) {
            return Err(Error::NotFound("streaming message"));
        }
        let mut position = core.log.position(head).await?;
        if position.revision < head.revision {
            core.catch_up(self.chat, position.revision).await?;
            position = core.log.position(head).await?;
        }
        let moved_on = || Error::redis_unavailable("the event log has moved on");
        if !is_streaming(&position, self.message) {
            return Err(moved_on());
        }
        let Some(held) = core.read_draft(self.chat, position).await? else {
            return core.log.remove(self.chat).await.and(Err(moved_on()));
        };
        self.held = [held.text.len(), held.reasoning.len()];
        Ok(*self.seq.insert(position.seq))
    }
}

fn is_streaming(position: &Position, message: MessageId) -> bool {
    position.draft.is_some_and(|(id, _)| id == message)
}
