//! Redis: one server, a primary that sentinels name, or a cluster. Everything in it can be lost, and is
//! rebuilt from the database.
//!
//! - [`address`], [`servers`] and [`connection`] get from `REDIS_URL` to a connection, or to a [`refusal`].
//! - [`partition`] divides the keys, and a [`script`] works on one partition.
//! - [`link`] knows which partitions answer, and the [`keeper`] mends it.
//! - [`subscriber`] acts on what other processes send.

mod address;
mod connection;
mod keeper;
mod link;
mod partition;
mod refusal;
mod script;
mod servers;
pub(crate) mod subscriber;

use std::{
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use futures_util::future::BoxFuture;
use link::Link;
use parking_lot::{Mutex, RwLock};
pub(crate) use partition::Partition;
use partition::Partitions;
use redis::{Cmd, FromRedisValue, Pipeline, RedisError, RetryMethod, Value};
pub(crate) use script::Script;
use servers::Servers;
pub(crate) use subscriber::{Heard, Inbox};
use tokio::{sync::mpsc, time::Instant};
use tokio_util::task::AbortOnDropHandle;

use crate::{
    ChatKey, Error, Result, TenantId, WorkerId,
    model::{Timestamp, clock_lead, now},
};

/// A Redis that refuses commands refuses thousands, so the log gets one line in this time.
const REFUSAL_LOG_INTERVAL: Duration = Duration::from_secs(5);

#[derive(Clone)]
pub(crate) struct Redis {
    shared: Arc<Shared>,
    _keeper: Arc<AbortOnDropHandle<()>>,
}

struct Shared {
    names: Arc<Names>,
    link: RwLock<Arc<Link>>,
    inbox: mpsc::UnboundedSender<Heard>,
    interruptions: AtomicU64,
    log_refusal_at: Mutex<Instant>,
}

struct Names {
    /// Names the deployment, so that several can share one Redis.
    namespace: String,
    partitions: Partitions,
    /// This process has a channel of this name in each partition.
    process: String,
}

impl Names {
    fn notices_channel(&self) -> String {
        format!("{}{}", self.partitions.prefix(Partition::QUEUE), crate::notice::CHANNEL)
    }
}

impl Redis {
    /// Fails unless every partition answers, and takes every command that askd will send.
    ///
    /// This is boxed so that the connections' tasks, which every command passes through, are compiled in this
    /// crate. The binary's crate awaits it too, and is optimised less.
    pub fn connect<'a>(
        url: &'a str,
        deployment_id: &'a str,
        process: WorkerId,
    ) -> BoxFuture<'a, Result<(Self, Inbox)>> {
        Box::pin(async move {
            let mut servers = Servers::find(url).await?;
            let target = servers.target().await.map_err(Error::redis_unavailable)?;
            let is_cluster = target.is_cluster();
            let refuse = |error: RedisError| refusal::of_trial(&error, is_cluster);
            let namespace = format!("askd:{deployment_id}:");
            let partitions = Partitions::new(&namespace, is_cluster);
            let names = Arc::new(Names { namespace, partitions, process: process.to_string() });

            let (inbox, received) = mpsc::unbounded_channel();

            let (link, mut failures) =
                Link::open(target, names.clone(), inbox.clone()).await.map_err(refuse)?;
            failures.pop().map_or(Ok(()), Err).map_err(refuse)?;
            let trial = Script::new(include_str!("trial.lua"));
            trial
                .run(&link.commands, names.partitions.prefix(Partition::QUEUE), &|_| {})
                .await
                .map_err(refuse)?;
            link.commands.try_scan().await.map_err(refuse)?;
            servers.learn_nodes(&link.commands).await;

            let shared = Arc::new(Shared {
                names,
                link: RwLock::new(Arc::new(link)),
                inbox,
                interruptions: AtomicU64::new(0),
                log_refusal_at: Mutex::new(Instant::now()),
            });
            let keeper = AbortOnDropHandle::new(tokio::spawn(keeper::run(shared.clone(), servers)));
            Ok((Self { shared, _keeper: Arc::new(keeper) }, received))
        })
    }

    pub fn is_cluster(&self) -> bool {
        self.shared.link().target.is_cluster()
    }

    pub fn partition_of_chat(&self, chat: ChatKey) -> Partition {
        self.shared.names.partitions.of_chat(chat)
    }

    pub fn partition_of_name(&self, name: &str) -> Partition {
        self.shared.names.partitions.of_name(name)
    }

    /// Returns the name by which scripts send messages to this process.
    pub fn process(&self) -> &str {
        &self.shared.names.process
    }

    /// Counts the times that a partition has come back, or has lost data.
    pub fn interruptions(&self) -> u64 {
        self.shared.interruptions.load(Relaxed)
    }

    /// Runs `script` on `partition`, with the arguments that `arguments` adds. After a lost connection a
    /// cluster's client sends it again, so a script must bear running twice.
    pub async fn run<T: FromRedisValue>(
        &self,
        partition: Partition,
        script: &Script,
        arguments: impl Fn(&mut Cmd) + Sync,
    ) -> Result<T> {
        T::from_redis_value(self.run_for_value(partition, script, &arguments).await?).map_err(Error::internal)
    }

    /// This is boxed and not generic, so that it is compiled once.
    fn run_for_value<'a>(
        &'a self,
        partition: Partition,
        script: &'a Script,
        arguments: script::Arguments<'a>,
    ) -> BoxFuture<'a, Result<Value>> {
        Box::pin(async move {
            let link = self.link_to(partition)?;
            let reply = script.run(&link.commands, self.prefix(partition), arguments).await;
            reply.map_err(|error| self.failed(&link, partition, error))
        })
    }

    /// Returns the start of the name of each of the partition's keys.
    pub fn prefix(&self, partition: Partition) -> &str {
        self.shared.names.partitions.prefix(partition)
    }

    /// Sends commands on the keys of `partition` together. A command that Redis refuses with a plain `ERR` has
    /// that as its reply, and any other error fails them all.
    pub async fn pipeline(&self, partition: Partition, commands: Pipeline) -> Result<Vec<Value>> {
        let link = self.link_to(partition)?;
        let replies = link.commands.send_all(self.prefix(partition), commands).await.and_then(|replies| {
            let error = replies.iter().find_map(|reply| match reply {
                Value::ServerError(error) if error.code() != "ERR" => Some(error.clone().into()),
                _ => None,
            });
            error.map_or(Ok(replies), Err)
        });
        replies.map_err(|error| self.failed(&link, partition, error))
    }

    /// Sends a message to one process, as `send` does in a script.
    pub async fn send_to(&self, partition: Partition, process: &str, message: &[u8]) -> Result<()> {
        let mut command = redis::cmd(self.shared.link().commands.publish_command());
        self.send(partition, command.arg([self.prefix(partition), process].concat()).arg(message)).await
    }

    pub async fn publish_notice(&self, notice: &str) -> Result<()> {
        self.send_to(Partition::QUEUE, crate::notice::CHANNEL, notice.as_bytes()).await
    }

    /// Fails unless all of Redis is up.
    pub async fn ping(&self) -> Result<()> {
        // Unlike PING, a command with a key goes to that key's node.
        self.send(Partition::QUEUE, redis::cmd("EXISTS").arg(self.prefix(Partition::QUEUE))).await?;
        match self.shared.link().health.count_down() {
            0 => Ok(()),
            down => Err(Error::redis_unavailable(format!("{down} of its partitions do not answer"))),
        }
    }

    /// Returns how far this machine's clock is ahead of that of the queue's node.
    pub async fn clock_lead(&self) -> Result<chrono::TimeDelta> {
        let before = now();
        let microseconds =
            self.run(Partition::QUEUE, &Script::new("return int(microseconds())"), |_| {}).await?;
        Ok(clock_lead(before, Timestamp::from_timestamp_micros(microseconds).unwrap_or_default()))
    }

    /// Says whether notices are known to arrive. It sends nothing.
    pub fn hears_notices(&self) -> bool {
        let health = &self.shared.link().health;
        health.is_up(Partition::QUEUE) && !health.is_deaf()
    }

    /// Fails if `partition` is known to be down. It sends nothing.
    pub fn ensure_up(&self, partition: Partition) -> Result<()> {
        self.link_to(partition).map(drop)
    }

    /// Removes every key that names `tenant`.
    pub async fn forget_tenant(&self, tenant: TenantId) -> Result<()> {
        let pattern = format!("{}*{tenant}*", self.shared.names.namespace);
        let link = self.link_to(Partition::QUEUE)?;
        link.commands.remove_matching(&pattern).await.map_err(Error::redis_unavailable)
    }

    async fn send(&self, partition: Partition, command: &Cmd) -> Result<()> {
        let link = self.link_to(partition)?;
        link.commands.send(command).await.map(drop).map_err(|error| self.failed(&link, partition, error))
    }

    fn link_to(&self, partition: Partition) -> Result<Arc<Link>> {
        let link = self.shared.link();
        if link.health.is_up(partition) { Ok(link) } else { Err(Error::redis_unavailable("not connected")) }
    }

    /// A server that refuses one command, as when its memory is full, is not down. A new link would not help.
    fn failed(&self, link: &Link, partition: Partition, error: RedisError) -> Error {
        if error.code().is_some() && matches!(error.retry_method(), RetryMethod::NoRetry) {
            let mut log_at = self.shared.log_refusal_at.lock();
            if *log_at <= Instant::now() {
                *log_at = Instant::now() + REFUSAL_LOG_INTERVAL;
                tracing::error!(%error, "Redis refused a command");
            }
        } else {
            link.health.mark_down(partition, &error);
        }
        Error::redis_unavailable(error)
    }
}

impl Shared {
    fn link(&self) -> Arc<Link> {
        self.link.read().clone()
    }

    fn report_interruption(&self) {
        self.interruptions.fetch_add(1, Relaxed);
        // This fails only while the process is ending.
        let _ = self.inbox.send(Heard::Interruption);
    }
}
