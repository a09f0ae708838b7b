//! The event log: one numbered sequence for each chat, in this process or in Redis.
//!
//! A log knows which revision of its chat it has reached, so it can ignore a commit that is stale or
//! repeated, and report one that is missing.

mod batcher;
mod deltas;
mod memory;
mod outbox;
mod redis;
mod routes;

use std::{sync::Arc, time::Duration};

pub(crate) use outbox::Outbox;
use outbox::PendingDelta;
use tokio::sync::mpsc;
use tokio_util::task::AbortOnDropHandle;

use super::{Entry, Hub, entry::Unnumbered};
use crate::{ChatKey, MessageId, Result, TenantId, model::ChatHead, redis::Redis, store::Committed};

/// Events stay for at least this long, and those of a streaming message until it ends.
const REPLAY: Duration = Duration::from_secs(35);
/// How long a log keeps its position with no event and no reader.
const IDLE_LIFE: Duration = Duration::from_secs(60);
/// This replaces `IDLE_LIFE` while a message is streaming.
const STREAMING_LIFE: Duration = Duration::from_secs(900);
const ENTRIES_PER_READ: usize = 256;

pub(crate) struct Log {
    backend: Arc<Backend>,
    /// The way to the batcher. Each running ask has one outbox.
    outboxes: mpsc::UnboundedSender<Outbox>,
    _batcher: AbortOnDropHandle<()>,
    /// This is absent when the log lives in this process.
    routes: Option<routes::Routes>,
}

enum Backend {
    Memory(memory::MemoryLog),
    Redis(redis::RedisLog),
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Position {
    pub seq: u64,
    pub revision: i64,
    /// The streaming message, and a `seq` that all its deltas follow.
    pub draft: Option<(MessageId, u64)>,
    /// The epoch of its partition in Redis. A log in memory has none, and gives 0.
    pub epoch: u64,
}

impl Log {
    pub fn new(redis: Option<Redis>, hub: Arc<Hub>) -> Self {
        let backend = Arc::new(match redis {
            Some(redis) => Backend::Redis(redis::RedisLog { redis, hub }),
            None => Backend::Memory(memory::MemoryLog::new(hub)),
        });
        let routes = match &*backend {
            Backend::Memory(_) => None,
            Backend::Redis(log) => Some(routes::Routes::new(log.clone())),
        };
        let (outboxes, queued) = mpsc::unbounded_channel();
        let batcher = tokio::spawn(batcher::run(backend.clone(), queued));
        Self { backend, outboxes, _batcher: AbortOnDropHandle::new(batcher), routes }
    }

    /// Appends the events that lead from revision `base` to `head`, if the log stands between the
    /// two. Returns where the log stands afterwards, and whether it took these events.
    ///
    /// A log that had passed `head` before the commit was made tells of commits that the database has lost since.
    /// It is started afresh, so its readers get a snapshot.
    pub async fn append(&self, committed: &Committed, events: &[Unnumbered]) -> Result<(Position, bool)> {
        match &*self.backend {
            Backend::Memory(log) => Ok(log.append(committed, events)),
            Backend::Redis(log) => log.append(committed, events).await,
        }
    }

    /// Returns the way to append deltas after `position`. The log takes each only if its `seq` is the next.
    pub fn outbox(&self, chat: ChatKey, message: MessageId, position: Position) -> Outbox {
        Outbox::new(chat, message, position, self.outboxes.clone())
    }

    /// Returns where a log stands. This keeps the log alive, and starts one that is missing at its chat's head.
    pub async fn position(&self, head: ChatHead) -> Result<Position> {
        match &*self.backend {
            Backend::Memory(log) => Ok(log.position(head)),
            Backend::Redis(log) => log.position(head).await,
        }
    }

    /// Does the same for many chats, and leaves out those whose log is out of reach.
    pub async fn positions(&self, heads: &[ChatHead]) -> Vec<(ChatHead, Position)> {
        match &*self.backend {
            Backend::Memory(log) => heads.iter().map(|&head| (head, log.position(head))).collect(),
            Backend::Redis(log) => log.positions(heads).await,
        }
    }

    /// Has the chat's events sent to this process, for a reader that does not read the log.
    pub async fn listen(&self, chat: ChatKey) {
        if let Some(routes) = &self.routes {
            routes.add(chat).await;
        }
    }

    pub fn stop_listening(&self, chat: ChatKey) {
        if let Some(routes) = &self.routes {
            routes.remove(chat);
        }
    }

    /// Fails if the chat's log is known to be out of reach. It sends nothing.
    pub fn ensure_reachable(&self, chat: ChatKey) -> Result<()> {
        match &*self.backend {
            Backend::Memory(_) => Ok(()),
            Backend::Redis(log) => log.redis.ensure_up(log.redis.partition_of_chat(chat)),
        }
    }

    /// Returns some of the entries that follow `seq`, or `None` if the one right after it is gone.
    pub async fn after(&self, chat: ChatKey, seq: u64) -> Result<Option<Vec<Entry>>> {
        match &*self.backend {
            Backend::Memory(log) => Ok(log.after(chat, seq)),
            Backend::Redis(log) => log.after(chat, seq).await,
        }
    }

    /// Returns the `seq` that the oldest entry follows, or `None` if there are no entries.
    pub async fn start(&self, chat: ChatKey) -> Result<Option<u64>> {
        let oldest = match &*self.backend {
            Backend::Memory(log) => log.oldest(chat),
            Backend::Redis(log) => log.oldest(chat).await?,
        };
        Ok(oldest.map(|seq| seq - 1))
    }

    pub async fn remove(&self, chat: ChatKey) -> Result<()> {
        match &*self.backend {
            Backend::Memory(log) => {
                log.remove(chat);
                Ok(())
            }
            Backend::Redis(log) => log.remove(chat).await,
        }
    }

    /// Drops the tenant's logs from memory. In Redis they are removed with all its other keys.
    pub fn forget_tenant(&self, tenant: TenantId) {
        if let Backend::Memory(log) = &*self.backend {
            log.forget_tenant(tenant);
        }
    }
}
