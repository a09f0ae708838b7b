//! The queue in Redis.

use std::{collections::HashMap, num::NonZeroU32, sync::LazyLock, time::Duration};

use redis::{Cmd, FromRedisValue};
use tokio::time::{Instant, timeout};

use super::{BURST, Finished, Gate, Job, Obstacle, Taken, Wanted, micros_between};
use crate::{
    Error, Result, Store, WorkerId,
    model::{Timestamp, now},
    redis::{Partition, Redis, Script},
};

const REAP_INTERVAL: Duration = Duration::from_secs(1);

pub(super) async fn push(redis: &Redis, gates: &[Gate], jobs: &[(Job, Timestamp)]) -> Result<()> {
    let now = now();
    run(redis, "push", |command| {
        command.arg(gates.len());
        for Gate { name, limits, version } in gates {
            let limits = [limits.concurrency, limits.requests_per_minute, limits.tokens_per_minute];
            let [concurrency, requests, tokens] = limits.map(|limit| limit.map_or(0, NonZeroU32::get));
            command.arg(name).arg(version).arg(format!("{concurrency} {requests} {tokens}"));
        }
        for (job, ready_at) in jobs {
            command
                .arg(&job.lane)
                .arg(format!("{} {} {}", job.estimated_tokens, job.chat, job.ask))
                .arg(micros_between(now, *ready_at));
        }
    })
    .await
}

pub(super) async fn obstacles(redis: &Redis, jobs: &[Job]) -> Result<Vec<Option<Obstacle>>> {
    let lanes: Vec<_> = jobs.iter().map(|job| &job.lane).collect();
    let found: Vec<Option<(String, String, i64)>> = run(redis, "inspect", |command| {
        command.arg(&lanes);
    })
    .await?;
    let read = |(job, found): (&Job, Option<(String, String, i64)>)| {
        let (gate, limit, opens_in) = found?;
        Some(job.obstacle(&gate, serde_json::from_value(limit.into()).ok()?, opens_in))
    };
    Ok(jobs.iter().zip(found).map(read).collect())
}

/// A job as Redis returns it: its lane, and its other fields with spaces between.
type RawJob = (String, String);

fn parse_job((lane, job): RawJob) -> Result<Job> {
    let mut fields = job.split(' ');
    let mut field = || fields.next().unwrap_or_default();
    let tokens = field().parse();
    let chat = field().parse()?;
    let ask = field().parse()?;
    Ok(Job { chat, ask, lane, estimated_tokens: tokens.map_err(Error::internal)? })
}

pub(super) struct RedisTaker {
    redis: Redis,
    worker: WorkerId,
    store: Store,
    /// The number of our last call, or `None` whenever Redis's count of our slots may be wrong. It starts at
    /// random and goes up by one, so Redis can refuse a call that comes late or twice.
    session: Option<u64>,
    /// The true count of the jobs that this worker holds, by lane.
    held: HashMap<String, u32>,
    running: usize,
    was_interrupted: bool,
    /// The count of interruptions at the last exchange.
    interruptions: u64,
    reap_at: Instant,
}

impl RedisTaker {
    pub fn new(redis: Redis, worker: WorkerId, store: Store) -> Self {
        let reap_at = Instant::now();
        Self {
            redis,
            worker,
            store,
            session: None,
            held: HashMap::new(),
            running: 0,
            was_interrupted: false,
            interruptions: 0,
            reap_at,
        }
    }

    pub async fn exchange(&mut self, finished: &[Finished], wanted: Wanted) -> Result<Taken> {
        for lane in finished.iter().map(|finished| &finished.job.lane) {
            self.held.entry(lane.clone()).and_modify(|jobs| *jobs -= 1);
            if self.held.get(lane) == Some(&0) {
                self.held.remove(lane);
            }
        }
        self.running -= finished.len();
        let taken = self.try_exchange(finished, wanted).await;
        if taken.is_err() {
            self.session = None;
            self.was_interrupted = true;
        }
        taken
    }

    async fn try_exchange(&mut self, mut finished: &[Finished], wanted: Wanted) -> Result<Taken> {
        let session = match self.session {
            Some(session) => session,
            None => {
                finished = &[];
                self.register().await?
            }
        };
        if self.reap_at <= Instant::now() {
            self.reap_dead_workers().await?;
        }
        let reply: Option<(i64, i64, Vec<RawJob>)> = run(&self.redis, "exchange", |command| {
            command
                .arg(self.worker.to_string())
                .arg(session)
                .arg(session.wrapping_add(1))
                .arg(&[wanted.in_all, wanted.chat, wanted.batch][..])
                .arg(self.running);
            for finished in finished {
                command.arg(&finished.job.lane).arg(u8::from(finished.tokens.is_none()));
                command.arg(finished.token_correction()).arg(finished.cool_for.as_micros() as u64);
            }
        })
        .await?;
        let (chat_in, batch_in, jobs) =
            reply.ok_or_else(|| Error::redis_unavailable("it has forgotten this worker"))?;
        self.session = Some(session.wrapping_add(1));
        let jobs = jobs.into_iter().map(parse_job).collect::<Result<Vec<_>>>()?;
        for job in &jobs {
            *self.held.entry(job.lane.clone()).or_default() += 1;
        }
        self.running += jobs.len();
        let next_in = [chat_in, batch_in].map(|time| u64::try_from(time).ok().map(Duration::from_micros));
        // In a cluster, logs can be lost while the queue is not.
        let interruptions = self.redis.interruptions();
        self.was_interrupted |= interruptions != std::mem::replace(&mut self.interruptions, interruptions);
        Ok(Taken { jobs, next_in, was_interrupted: std::mem::take(&mut self.was_interrupted) })
    }

    async fn register(&mut self) -> Result<u64> {
        let session = rand::random();
        run::<()>(&self.redis, "register", |command| {
            command.arg(self.worker.to_string()).arg(session).arg(&self.held);
        })
        .await?;
        self.reap_at = Instant::now();
        Ok(*self.session.insert(session))
    }

    /// Frees the slots of the workers that no longer have a lease.
    async fn reap_dead_workers(&mut self) -> Result<()> {
        // Without the database nobody can be declared dead, and the queue goes on as it is.
        let leased = timeout(REAP_INTERVAL, self.store.leased_workers()).await;
        self.reap_at = Instant::now() + REAP_INTERVAL;
        let Ok(Ok(leased)) = leased else { return Ok(()) };
        run(&self.redis, "tend", |command| {
            for (worker, has_claims) in &leased {
                command.arg(worker.to_string()).arg(has_claims);
            }
        })
        .await
    }
}

async fn run<T: FromRedisValue>(
    redis: &Redis,
    operation: &str,
    arguments: impl Fn(&mut Cmd) + Sync,
) -> Result<T> {
    static SCRIPT: LazyLock<Script> =
        LazyLock::new(|| Script::new(concat!(include_str!("gates.lua"), include_str!("queue.lua"))));
    redis
        .run(Partition::QUEUE, &SCRIPT, |command| {
            arguments(command.arg(BURST.as_micros() as u64).arg(operation))
        })
        .await
}
