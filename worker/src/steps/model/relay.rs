//! Passes a provider's stream on to the chat's readers. This is the path of every chunk.

use std::{pin::pin, time::Duration};

use askd_core::{
    Core, DraftWriter, Error, Result,
    model::{CallTimes, MessageDetails, now},
    store::Claimed,
};
use askd_llm::{Call, Progress as StreamState, Reply};
use futures_util::FutureExt;
use tokio::time::{Instant, sleep_until};

use crate::{
    running::{Signal, StopSignals},
    steps::call::CallEnd,
};

/// While the database or Redis is away the reply goes on growing here, and is offered this often.
const RETRY_INTERVAL: Duration = Duration::from_millis(300);

pub struct Relay<'a> {
    core: &'a Core,
    claimed: &'a mut Claimed,
    details: &'a MessageDetails,
    started: Instant,
    times: &'a mut CallTimes,
    /// This is there once the assistant message is.
    draft: Option<DraftWriter>,
    has_readers: bool,
}

impl<'a> Relay<'a> {
    pub fn new(
        core: &'a Core,
        claimed: &'a mut Claimed,
        details: &'a MessageDetails,
        times: &'a mut CallTimes,
    ) -> Self {
        Self {
            core,
            has_readers: claimed.policy().has_readers,
            claimed,
            details,
            started: Instant::now(),
            times,
            draft: None,
        }
    }

    /// Returns the reply as far as it came, and why it stopped there.
    /// `call` is boxed, or each future that it passes through would keep room for it all the while it streams.
    pub async fn run(mut self, mut call: Box<Call<'_>>, signals: &mut StopSignals) -> (Reply, CallEnd) {
        let mut retry = pin!(sleep_until(self.started));
        let mut awaits_retry = false;
        let end = loop {
            tokio::select! {
                biased;
                signal = signals.next() => match signal {
                    Signal::CheckLog => self.doubt_log(),
                    signal => break CallEnd::Stopped(signal),
                },
                // A log that refuses everything, as a full Redis does, is not tried again at once each time.
                () = refused(&mut self.draft) => {
                    awaits_retry = retry.deadline() > Instant::now();
                    if !awaits_retry {
                        retry.as_mut().reset(Instant::now() + RETRY_INTERVAL);
                    }
                }
                () = &mut retry, if awaits_retry => {
                    awaits_retry = false;
                    retry.as_mut().reset(Instant::now() + RETRY_INTERVAL);
                }
                state = call.advance() => match state {
                    Ok(StreamState::More) => {}
                    Ok(StreamState::Done) => break CallEnd::Finished,
                    Err(error) => break CallEnd::Failed(error),
                },
            }
            self.note_first_chunk(call.reply());
            if awaits_retry || !self.is_behind(call.reply()) {
                continue;
            }
            match self.write(call.reply()).await {
                Ok(()) => {}
                Err(Error::ClaimLost) => break CallEnd::Stopped(Signal::Abandon),
                Err(_) => {
                    retry.as_mut().reset(Instant::now() + RETRY_INTERVAL);
                    awaits_retry = true;
                }
            }
        };

        let reply = call.into_reply();
        self.note_first_chunk(&reply);
        if matches!(end, CallEnd::Finished | CallEnd::Stopped(Signal::Cancel))
            && (self.draft.is_some() || self.is_behind(&reply))
        {
            // If this fails nothing is lost: `message.completed` carries the whole text.
            let _ = async { self.draft(&reply).await?.flush(&reply).await }.boxed().await;
        }
        (reply, end)
    }

    fn note_first_chunk(&mut self, reply: &Reply) {
        if self.times.first_chunk_at.is_none() && reply.has_output() {
            self.times.first_chunk_at = Some(now());
        }
    }

    fn doubt_log(&mut self) {
        if let Some(draft) = &mut self.draft {
            draft.doubt();
        }
    }

    /// Says whether the reply has text that readers have not been sent.
    fn is_behind(&self, reply: &Reply) -> bool {
        match &self.draft {
            Some(draft) => draft.is_behind(reply),
            None => self.has_readers && reply.has_output(),
        }
    }

    async fn write(&mut self, reply: &Reply) -> Result<()> {
        #[cfg(feature = "faults")]
        assert!(!reply.text.contains("<fault:panic>"), "a test asked for this panic");
        self.draft(reply).await?.append(reply).await
    }

    /// Creates the streaming assistant message, the first time that it is called.
    async fn draft(&mut self, reply: &Reply) -> Result<&mut DraftWriter> {
        if self.draft.is_none() {
            let first_chunk_after = self.started.elapsed();
            let start = async {
                let committed = self.core.store.create_draft(self.claimed, self.details).await?;
                self.core.events.start_draft(committed, reply).await
            };
            self.draft = Some(start.boxed().await?);
            metrics::histogram!("askd_first_chunk_seconds").record(first_chunk_after);
        }
        self.draft.as_mut().ok_or(Error::ClaimLost)
    }
}

async fn refused(draft: &mut Option<DraftWriter>) {
    match draft {
        Some(draft) => draft.refused().await,
        None => std::future::pending().await,
    }
}
