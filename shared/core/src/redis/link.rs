//! A process's two connections to Redis, and which partitions answer on them.
//!
//! A link only gets worse. A partition that has failed stays down, so that callers fail at once and
//! hold up nobody else. `keeper.rs` replaces the link when a new one would be better.

use std::sync::{
    Arc, LazyLock,
    atomic::{AtomicBool, AtomicU8, AtomicU64, Ordering::Relaxed},
};

use futures_util::future::join_all;
use redis::{Msg, PushInfo, PushKind, RedisError, RedisResult, from_redis_value};
use tokio::sync::{Notify, mpsc};
use tokio_util::task::AbortOnDropHandle;

use super::{Heard, Names, Partition, Script, connection::Connection, servers::Target};

const HEARTBEAT: &str = "heartbeat ";
/// A subscription is taken for lost when this many heartbeats have not come back through it.
const MAX_UNHEARD: u8 = 3;

pub(super) struct Link {
    pub target: Target,
    pub commands: Connection,
    /// Subscriptions have a connection of their own, because Redis limits how much may wait on it.
    subscriptions: Connection,
    pub health: Arc<Health>,
    names: Arc<Names>,
    _listener: AbortOnDropHandle<()>,
}

pub(super) struct Health {
    partitions: Vec<PartitionHealth>,
    /// A subscription has been lost.
    is_deaf: AtomicBool,
    worsened: Notify,
}

#[derive(Default)]
struct PartitionHealth {
    is_up: AtomicBool,
    epoch: AtomicU64,
    unheard: AtomicU8,
}

impl Link {
    /// Connects, and subscribes in each partition that answers. Returns the link, and why the other partitions are down.
    pub async fn open(
        target: Target,
        names: Arc<Names>,
        inbox: mpsc::UnboundedSender<Heard>,
    ) -> RedisResult<(Self, Vec<RedisError>)> {
        let (pushes, pushed) = mpsc::unbounded_channel();
        let (commands, subscriptions) = tokio::try_join!(target.connect(None), target.connect(Some(pushes)))?;
        let health = Arc::new(Health {
            partitions: names.partitions.all().map(|_| PartitionHealth::default()).collect(),
            is_deaf: AtomicBool::new(false),
            worsened: Notify::new(),
        });
        let listener = AbortOnDropHandle::new(tokio::spawn(listen(pushed, health.clone(), inbox)));
        let link = Self { target, commands, subscriptions, health, names, _listener: listener };
        let outcomes = join_all(link.names.partitions.all().map(|partition| link.bring_up(partition))).await;
        Ok((link, outcomes.into_iter().filter_map(Result::err).collect()))
    }

    async fn bring_up(&self, partition: Partition) -> RedisResult<()> {
        self.heartbeat(partition).await?;
        let prefix = self.names.partitions.prefix(partition);
        self.subscriptions.subscribe(format!("{prefix}{}", self.names.process)).await?;
        if partition == Partition::QUEUE {
            self.subscriptions.subscribe(self.names.notices_channel()).await?;
        }
        self.health.partitions[partition.0].is_up.store(true, Relaxed);
        Ok(())
    }

    /// Tests both connections, by a message to this process. Says whether the partition's epoch has changed.
    pub async fn heartbeat(&self, partition: Partition) -> RedisResult<bool> {
        static SCRIPT: LazyLock<Script> = LazyLock::new(|| Script::new(include_str!("heartbeat.lua")));
        let health = &self.health.partitions[partition.0];
        if health.unheard.fetch_add(1, Relaxed) >= MAX_UNHEARD {
            self.health.mark_deaf();
        }
        let arguments = |command: &mut redis::Cmd| {
            command.arg(&self.names.process).arg(format!("{HEARTBEAT}{}", partition.0));
        };
        // A second trip could be stuck behind the client library's search for another partition's dead node.
        let reply = SCRIPT
            .run_from_source(&self.commands, self.names.partitions.prefix(partition), &arguments)
            .await?;
        let epoch = from_redis_value(reply)?;
        Ok(health.epoch.swap(epoch, Relaxed) != epoch)
    }
}

impl Health {
    pub fn is_up(&self, partition: Partition) -> bool {
        self.partitions[partition.0].is_up.load(Relaxed)
    }

    pub fn count_down(&self) -> usize {
        self.partitions.iter().filter(|partition| !partition.is_up.load(Relaxed)).count()
    }

    pub fn is_deaf(&self) -> bool {
        self.is_deaf.load(Relaxed)
    }

    pub fn is_whole(&self) -> bool {
        !self.is_deaf() && self.count_down() == 0
    }

    /// Returns when the link is no longer whole.
    pub async fn until_broken(&self) {
        while self.is_whole() {
            self.worsened.notified().await;
        }
    }

    pub fn mark_down(&self, partition: Partition, error: &RedisError) {
        let was_up = self.partitions[partition.0].is_up.swap(false, Relaxed);
        if was_up && self.count_down() == 1 {
            tracing::warn!(%error, "lost Redis");
        }
        self.worsened.notify_one();
    }

    pub fn mark_deaf(&self) {
        self.is_deaf.store(true, Relaxed);
        self.worsened.notify_one();
    }

    /// Says whether `message` was a heartbeat.
    fn hear_heartbeat(&self, message: &Msg) -> bool {
        let Some(number) = message.get_payload_bytes().strip_prefix(HEARTBEAT.as_bytes()) else {
            return false;
        };
        let number = str::from_utf8(number).ok().and_then(|number| number.parse::<usize>().ok());
        if let Some(partition) = number.and_then(|number| self.partitions.get(number)) {
            partition.unheard.store(0, Relaxed);
        }
        true
    }
}

async fn listen(
    mut pushed: mpsc::UnboundedReceiver<PushInfo>,
    health: Arc<Health>,
    inbox: mpsc::UnboundedSender<Heard>,
) {
    while let Some(push) = pushed.recv().await {
        // A node ends a subscription when its slot moves away.
        if matches!(push.kind, PushKind::Disconnection | PushKind::SUnsubscribe) {
            health.mark_deaf();
        } else if let Some(message) = Msg::from_push_info(push)
            && !health.hear_heartbeat(&message)
        {
            // This fails only while the process is ending.
            let _ = inbox.send(Heard::Message(message));
        }
    }
}
