//! The queue, and the limits that decide what leaves it.
//!
//! Asks wait in *lanes*, one for each tenant and provider. To leave its lane an ask must pass the
//! lane's *gates*: the tenant's limits and the provider's. A lane is parked at its tenant's gate, and
//! gates take turns, so a tenant's share does not grow with its asks or its providers. A lane that
//! finds another gate shut is parked there until it opens. So an ask that waits for a limit holds no
//! worker slot, costs no work, and stands in nobody's way.
//!
//! Where a tenant limits each user, a user's asks have a lane of their own, with the user's gate. Users' gates have no
//! limits themselves, so an idle one need not be kept. They share those of one gate, which no lane passes.
//!
//! A batch's asks have a lane of their own, with a further gate. Those lanes form a second queue, which
//! shares the gates with the first and is served after it.

mod memory;
mod obstacle;
mod pusher;
mod redis;

use std::{sync::Arc, time::Duration};

pub(crate) use obstacle::{Holder, Limit, Obstacle};
use tokio::sync::Notify;

use crate::{
    AskId, BatchId, ChatKey, Result, Store, TenantId, WorkerId,
    model::{Batch, CallLimits, ProviderRef, Tenant, Timestamp, now},
    redis::Redis,
    secrets,
    store::Runnable,
};

/// A rate may run ahead by this much of its allowance, which is a tenth of a minute's.
const BURST: Duration = Duration::from_secs(6);

/// These follow the tenant in a gate's name. `gates.lua` knows them too.
const BATCH_MARK: &str = "/:";
const USER_MARK: &str = "/@";

/// The limits of one tenant, provider or batch.
#[derive(Clone, Debug)]
pub struct Gate {
    name: String,
    limits: CallLimits,
    /// When the limits were set, so that a process with a stale copy cannot put old ones back.
    version: i64,
}

impl Gate {
    pub(crate) fn of_tenant(tenant: &Tenant) -> Self {
        Self::new(tenant.id.to_string(), tenant.spec.limits.on_calls(), tenant.updated_at)
    }

    /// Returns the limits that the tenant's users each have.
    pub(crate) fn of_each_user(tenant: &Tenant) -> Self {
        let limits = CallLimits { concurrency: tenant.spec.limits.user_concurrency, ..CallLimits::default() };
        Self::new(format!("{}{USER_MARK}", tenant.id), limits, tenant.updated_at)
    }

    pub(crate) fn of_provider(
        tenant: TenantId,
        provider: &ProviderRef,
        limits: CallLimits,
        set_at: Timestamp,
    ) -> Self {
        Self::new(provider_gate(tenant, provider), limits, set_at)
    }

    pub(crate) fn of_batch(batch: &Batch) -> Self {
        let limits =
            CallLimits { concurrency: batch.spec.concurrency.try_into().ok(), ..CallLimits::default() };
        Self::new(batch_gate(batch.tenant, batch.id), limits, batch.created_at)
    }

    fn new(name: String, limits: CallLimits, set_at: Timestamp) -> Self {
        Self { name, limits, version: set_at.timestamp_micros() }
    }
}

fn batch_gate(tenant: TenantId, batch: BatchId) -> String {
    format!("{tenant}{BATCH_MARK}{batch}")
}

/// A name may hold anything, so the gate has its hash.
fn user_gate(tenant: TenantId, user: &str) -> String {
    format!("{tenant}{USER_MARK}{}", hex::encode(&secrets::hash(user.as_bytes())[..8]))
}

/// For a user's gate, returns the gate that has its limits.
fn source_of_limits(gate: &str) -> Option<&str> {
    let end = gate.find(USER_MARK)? + USER_MARK.len();
    Some(&gate[..end])
}

/// The chat queue and the batch queue, in the order in which they are served.
const QUEUES: [usize; 2] = [0, 1];

fn queue_of(lane: &str) -> usize {
    lane.contains(BATCH_MARK).into()
}

/// How many jobs a worker can take.
#[derive(Clone, Copy)]
pub struct Wanted {
    pub chat: usize,
    pub batch: usize,
    pub in_all: usize,
}

impl Wanted {
    fn of(self, queue: usize) -> usize {
        [self.chat, self.batch][queue]
    }
}

fn provider_gate(tenant: TenantId, provider: &ProviderRef) -> String {
    match provider {
        ProviderRef::Own(name) => format!("{tenant}/{name}"),
        ProviderRef::Server(_) => provider.to_string(),
    }
}

/// An ask that has passed its gates. It holds a slot in each until it is given back as [`Finished`].
#[derive(Clone, Debug)]
pub struct Job {
    pub chat: ChatKey,
    pub ask: AskId,
    /// The names of its gates, with spaces between. The provider's is last.
    lane: String,
    estimated_tokens: u32,
}

impl Job {
    fn new(runnable: &Runnable) -> Self {
        let tenant = runnable.chat.tenant;
        let batch = runnable.batch.map(|batch| batch_gate(tenant, batch) + " ").unwrap_or_default();
        let user =
            runnable.limited_user.as_ref().map(|user| user_gate(tenant, user) + " ").unwrap_or_default();
        Self {
            chat: runnable.chat,
            ask: runnable.ask,
            lane: format!("{tenant} {user}{batch}{}", provider_gate(tenant, &runnable.provider)),
            estimated_tokens: runnable.estimated_tokens,
        }
    }

    /// Whether the job was admitted under this provider's limits.
    pub fn is_for(&self, provider: &ProviderRef) -> bool {
        self.gates().last() == Some(&provider_gate(self.chat.tenant, provider))
    }

    pub fn is_of_batch(&self) -> bool {
        queue_of(&self.lane) == 1
    }

    fn gates(&self) -> impl Iterator<Item = &str> {
        self.lane.split(' ')
    }
}

pub struct Finished {
    pub job: Job,
    /// The tokens that the call took, or `None` if no call was made.
    pub tokens: Option<u32>,
    /// How long the provider's credential should rest, after a 429.
    pub cool_for: Duration,
}

impl Finished {
    /// Returns the true token count minus the estimate that the gates were charged.
    fn token_correction(&self) -> i64 {
        i64::from(self.tokens.unwrap_or(0)) - i64::from(self.job.estimated_tokens)
    }
}

#[derive(Default)]
pub struct Taken {
    pub jobs: Vec<Job>,
    /// How long until more may be ready even if nothing is pushed, for chats and for batches.
    pub next_in: [Option<Duration>; 2],
    /// The queue was out of reach or was emptied, so it may lack asks, and logs may lack text.
    pub was_interrupted: bool,
}

pub(crate) struct Queue {
    backend: Backend,
    work_waiting: Arc<Notify>,
}

enum Backend {
    Memory(Arc<memory::MemoryQueue>),
    Redis(Redis, pusher::Pusher),
}

impl Queue {
    pub fn new(redis: Option<Redis>, work_waiting: Arc<Notify>) -> Self {
        let backend = match redis {
            Some(redis) => Backend::Redis(redis.clone(), pusher::Pusher::new(redis)),
            None => Backend::Memory(Arc::default()),
        };
        Self { backend, work_waiting }
    }

    /// Brings `gates` up to date, then adds `asks`. Adding an ask that is there does no harm: it changes its time, or gives a second job
    /// that finds nothing to claim.
    pub async fn push(&self, gates: &[Gate], asks: &[Runnable]) -> Result<()> {
        let now = now();
        let jobs =
            asks.iter().map(|ask| (Job::new(ask), if ask.run_at > now { ask.run_at } else { ask.asked_at }));
        match &self.backend {
            Backend::Memory(queue) => {
                queue.push(gates, jobs.map(|(job, ready_at)| (job, micros_between(now, ready_at))));
                self.work_waiting.notify_one();
                Ok(())
            }
            Backend::Redis(_, pusher) => pusher.push(gates.to_vec(), jobs.collect()).await,
        }
    }

    /// Drops the tenant's lanes and gates from memory. In Redis they are removed with all its other keys.
    pub fn forget_tenant(&self, tenant: TenantId) {
        if let Backend::Memory(queue) = &self.backend {
            queue.forget(&tenant.to_string());
        }
    }

    /// Drops the batch's lanes and gate from memory. In Redis the gate expires by itself.
    pub fn forget_batch(&self, tenant: TenantId, batch: BatchId) {
        if let Backend::Memory(queue) = &self.backend {
            queue.forget(&batch_gate(tenant, batch));
        }
    }

    /// Says, for each ask, which limit would stop it now. It changes nothing.
    pub(crate) async fn obstacles(&self, asks: &[Runnable]) -> Result<Vec<Option<Obstacle>>> {
        let jobs: Vec<_> = asks.iter().map(Job::new).collect();
        match &self.backend {
            _ if jobs.is_empty() => Ok(Vec::new()),
            Backend::Memory(queue) => Ok(jobs.iter().map(|job| queue.obstacle(job)).collect()),
            Backend::Redis(redis, _) => redis::obstacles(redis, &jobs).await,
        }
    }

    pub fn taker(&self, worker: WorkerId, store: Store) -> Taker {
        let source = match &self.backend {
            Backend::Memory(queue) => Source::Memory(queue.clone()),
            Backend::Redis(redis, _) => {
                Source::Redis(redis::RedisTaker::new(redis.clone(), worker, store).into())
            }
        };
        Taker { source, work_waiting: self.work_waiting.clone() }
    }

    /// Applies new limits to the asks that are already waiting.
    pub async fn update_gate(&self, gate: Gate) {
        // If Redis is down, the limits reach it when the waiting asks are enqueued again.
        let _ = self.push(&[gate], &[]).await;
    }
}

/// A job gets a delay and not a time, because the queue has a clock of its own.
fn micros_between(now: Timestamp, ready_at: Timestamp) -> i64 {
    (ready_at - now).num_microseconds().unwrap_or(0)
}

/// A worker's end of the queue.
pub struct Taker {
    source: Source,
    work_waiting: Arc<Notify>,
}

enum Source {
    Memory(Arc<memory::MemoryQueue>),
    Redis(Box<redis::RedisTaker>),
}

impl Taker {
    /// Gives back the slots of `finished`, then takes the jobs that are wanted.
    ///
    /// Call it at least once a second, also when nothing is wanted: it is the worker's sign of life.
    /// The slots count as given back even if it fails.
    pub async fn exchange(&mut self, finished: &[Finished], wanted: Wanted) -> Result<Taken> {
        match &mut self.source {
            Source::Memory(queue) => Ok(queue.exchange(finished, wanted)),
            Source::Redis(taker) => taker.exchange(finished, wanted).await,
        }
    }

    /// Returns when there may be something to take.
    pub async fn work_waiting(&self) {
        self.work_waiting.notified().await;
    }
}
