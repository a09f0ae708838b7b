//! The event log in Redis.

use std::{sync::LazyLock, time::Duration};

use redis::{Cmd, FromRedisValue};
use tokio::{
    sync::mpsc,
    time::{Instant, sleep_until},
};
use tokio_util::task::AbortOnDropHandle;

use super::{ENTRIES_PER_READ, IDLE_LIFE, Position, REPLAY, Receipt, STREAMING_LIFE};
use crate::{
    ChatKey, Result,
    events::{Entry, entry::Unnumbered},
    model::ChatHead,
    redis::{Redis, Script},
};

/// A delta sent alone costs Redis six times what it does in a batch. So a busy worker sends a
/// batch this often, and an idle one sends at once.
const BATCH_INTERVAL: Duration = Duration::from_millis(10);
const MAX_BATCH: usize = 1000;

pub(crate) struct RedisLog {
    redis: Redis,
    /// Each running ask has at most one delta in here.
    deltas: mpsc::UnboundedSender<PendingDelta>,
    _batcher: AbortOnDropHandle<()>,
}

type PendingDelta = (ChatKey, Entry, Receipt);
type RawPosition = (u64, i64, String, u64);

impl RedisLog {
    pub fn new(redis: Redis) -> Self {
        let (deltas, pending) = mpsc::unbounded_channel();
        let batcher = tokio::spawn(send_batches(redis.clone(), pending));
        Self { redis, deltas, _batcher: AbortOnDropHandle::new(batcher) }
    }

    pub async fn append(&self, base: i64, head: ChatHead, events: &[Unnumbered]) -> Result<Position> {
        run(&self.redis, "append", |command| {
            command.arg(head.key.to_string()).arg(base).arg(head.revision).arg(draft_of(&head));
            for event in events {
                command.arg(event.as_bytes());
            }
        })
        .await
        .map(position)
    }

    pub fn append_delta(&self, chat: ChatKey, delta: Entry, receipt: &Receipt) {
        receipt.expect();
        let _ = self.deltas.send((chat, delta, receipt.clone()));
    }

    pub async fn positions(&self, heads: &[ChatHead]) -> Result<Vec<Position>> {
        let positions: Vec<RawPosition> = run(&self.redis, "positions", |command| {
            for head in heads {
                command.arg(head.key.to_string()).arg(head.revision).arg(draft_of(head));
            }
        })
        .await?;
        Ok(positions.into_iter().map(position).collect())
    }

    pub async fn after(&self, chat: ChatKey, seq: u64) -> Result<Option<Vec<Entry>>> {
        let entries: Option<Vec<Vec<u8>>> = run(&self.redis, "after", |command| {
            command.arg(chat.to_string()).arg(seq).arg(seq.saturating_add(1)).arg(ENTRIES_PER_READ);
        })
        .await?;
        entries.map(|entries| entries.into_iter().map(Entry::parse).collect()).transpose()
    }

    pub async fn remove(&self, chat: ChatKey) -> Result<()> {
        run(&self.redis, "remove", |command| {
            command.arg(chat.to_string());
        })
        .await
    }
}

async fn send_batches(redis: Redis, mut pending: mpsc::UnboundedReceiver<PendingDelta>) {
    let mut batch = Vec::new();
    while pending.recv_many(&mut batch, MAX_BATCH).await > 0 {
        let started = Instant::now();
        let refused: Result<Vec<usize>> = run(&redis, "append_deltas", |command| {
            for (chat, delta, _) in &batch {
                command.arg(chat.to_string()).arg(delta.seq).arg(&delta.json[..]);
            }
        })
        .await;
        let is_full = batch.len() == MAX_BATCH;
        for (place, (_, _, receipt)) in batch.drain(..).enumerate() {
            receipt.settle(refused.as_ref().is_ok_and(|refused| refused.binary_search(&place).is_err()));
        }
        if !is_full {
            sleep_until(started + BATCH_INTERVAL).await;
        }
    }
}

async fn run<T: FromRedisValue>(redis: &Redis, operation: &str, arguments: impl Fn(&mut Cmd)) -> Result<T> {
    static SCRIPT: LazyLock<Script> = LazyLock::new(|| Script::new(include_str!("log.lua")));
    let lifetimes = [REPLAY, IDLE_LIFE, STREAMING_LIFE].map(|duration| duration.as_secs());
    redis.run(&SCRIPT, |command| arguments(command.arg(&lifetimes[..]).arg(operation))).await
}

fn position((seq, revision, draft, draft_start): RawPosition) -> Position {
    Position { seq, revision, draft: draft.parse().ok().map(|id| (id, draft_start)) }
}

fn draft_of(head: &ChatHead) -> String {
    head.draft.map(|id| id.to_string()).unwrap_or_default()
}
