//! Passes a provider's stream on to the chat's readers. This is the path of every chunk.

use std::{pin::pin, time::Duration};

use askd_core::{Core, DraftWriter, Error, Result, model::MessageDetails, store::Claimed};
use askd_llm::{Call, Progress, Reply};
use tokio::time::{Instant, sleep_until};

use crate::running::{Order, Orders};

/// A socket write costs more than everything else done to a chunk. Chunks that come faster than
/// this, which is 25 a second, are merged; any other is sent at once.
const DELTA_INTERVAL: Duration = Duration::from_millis(40);
/// While the database or Redis is away the reply goes on growing here, and is offered this often.
const RETRY_INTERVAL: Duration = Duration::from_millis(300);

pub enum Stop {
    Finished,
    Failed(askd_llm::Error),
    Ordered(Order),
}

pub struct Relay<'a> {
    core: &'a Core,
    claimed: &'a mut Claimed,
    details: &'a MessageDetails,
    started: Instant,
    /// There once the assistant message is.
    draft: Option<DraftWriter>,
}

impl<'a> Relay<'a> {
    pub fn new(core: &'a Core, claimed: &'a mut Claimed, details: &'a MessageDetails) -> Self {
        Self { core, claimed, details, started: Instant::now(), draft: None }
    }

    /// Gives the reply as far as it came, and why it stopped there.
    /// `call` is boxed, or each future that it passes through would keep room for it all the while it streams.
    pub async fn run(mut self, mut call: Box<Call<'_>>, orders: &mut Orders<'_>) -> (Reply, Stop) {
        let mut next_write = self.started;
        let (mut timer, mut is_timer_set) = (pin!(sleep_until(next_write)), false);
        let stop = loop {
            tokio::select! {
                biased;
                order = orders.next() => match (order, &mut self.draft) {
                    (Order::CheckLog, draft) => draft.iter_mut().for_each(DraftWriter::doubt),
                    (order, _) => break Stop::Ordered(order),
                },
                () = refused(&mut self.draft) => {}
                () = &mut timer, if is_timer_set => is_timer_set = false,
                progress = call.advance() => match progress {
                    Ok(Progress::More) => {}
                    Ok(Progress::Done) => break Stop::Finished,
                    Err(error) => break Stop::Failed(error),
                },
            }
            if is_timer_set || !self.is_behind(call.reply()) {
                continue;
            }
            let now = Instant::now();
            if now >= next_write {
                match self.write(call.reply()).await {
                    Ok(()) => next_write = now + DELTA_INTERVAL,
                    Err(Error::NotFound(_)) => break Stop::Ordered(Order::Abandon),
                    Err(_) => next_write = Instant::now() + RETRY_INTERVAL,
                }
            }
            if self.is_behind(call.reply()) {
                timer.as_mut().reset(next_write);
                is_timer_set = true;
            }
        };

        let reply = call.into_reply();
        if matches!(stop, Stop::Finished | Stop::Ordered(Order::Cancel))
            && (self.draft.is_some() || self.is_behind(&reply))
        {
            // If this fails nothing is lost: `message.completed` carries the whole text.
            let core = self.core;
            let _ = Box::pin(async { self.draft().await?.finish(core, &reply).await }).await;
        }
        (reply, stop)
    }

    fn is_behind(&self, reply: &Reply) -> bool {
        // Nobody reads a task, so it has no streaming message and publishes nothing.
        self.draft
            .as_ref()
            .map_or(reply.has_output() && !self.claimed.chat.holds_task(), |draft| draft.is_behind(reply))
    }

    /// Fails with `NotFound` if the ask is not ours any more.
    async fn write(&mut self, reply: &Reply) -> Result<()> {
        #[cfg(feature = "faults")]
        assert!(!reply.text.contains("<fault:panic>"), "a test asked for this panic");
        let core = self.core;
        self.draft().await?.write(core, reply).await
    }

    async fn draft(&mut self) -> Result<&mut DraftWriter> {
        if self.draft.is_none() {
            let first_chunk_after = self.started.elapsed();
            let start = async {
                DraftWriter::start(self.core, self.core.store.start_draft(self.claimed, self.details).await?)
                    .await
            };
            self.draft = Some(Box::pin(start).await?);
            metrics::histogram!("askd_first_chunk_seconds").record(first_chunk_after);
        }
        self.draft.as_mut().ok_or(Error::NotFound("streaming message"))
    }
}

async fn refused(draft: &mut Option<DraftWriter>) {
    match draft {
        Some(draft) => draft.refused().await,
        None => std::future::pending().await,
    }
}
