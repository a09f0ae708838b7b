//! The connections to Redis. Everything in Redis can be lost, and is rebuilt from the database.

mod subscriber;

use std::{sync::Arc, time::Duration};

use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use redis::{
    AsyncConnectionConfig, Client, ErrorKind, FromRedisValue, ServerErrorKind, aio::MultiplexedConnection,
};
pub(crate) use subscriber::Subscriber;
use tokio::sync::Notify;
use tokio_util::task::AbortOnDropHandle;

use crate::{Error, Result, TenantId};

/// Redis answers in microseconds, so this much silence is a fault.
const TIMEOUT: Duration = Duration::from_secs(2);
const RECONNECT_PAUSE: Duration = Duration::from_millis(200);

/// A Lua script. Its first two arguments are the prefix of keys and the prefix of channels.
pub(crate) struct Script {
    source: String,
    hash: String,
}

impl Script {
    pub fn new(body: &str) -> Self {
        let source = [include_str!("prelude.lua"), body].join("\n");
        Self { hash: redis::Script::new(&source).get_hash().into(), source }
    }
}

#[derive(Clone)]
pub(crate) struct Redis {
    shared: Arc<Shared>,
    _reconnector: Arc<AbortOnDropHandle<()>>,
}

struct Shared {
    client: Client,
    /// Names the deployment, so that several can share one Redis.
    namespace: String,
    /// This is `None` while Redis is down, so that callers fail at once instead of each waiting for a timeout.
    link: Mutex<Option<Arc<Link>>>,
    broken: Notify,
}

struct Link {
    connection: MultiplexedConnection,
    /// The prefix also names this run of the Redis server. A Redis that restarts from an old dump would
    /// otherwise give out the same `seq` twice; this way it is simply empty.
    key_prefix: String,
}

impl Redis {
    pub async fn connect(url: &str, deployment_id: &str) -> Result<Self> {
        let client = Client::open(url).map_err(|error| Error::Invalid(format!("REDIS_URL: {error}")))?;
        let namespace = format!("askd:{deployment_id}:");
        let shared = Arc::new(Shared { client, namespace, link: Mutex::default(), broken: Notify::new() });
        shared.link_up().await?;
        let reconnector = tokio::spawn(shared.clone().reconnect_for_ever());
        Ok(Self { shared, _reconnector: Arc::new(AbortOnDropHandle::new(reconnector)) })
    }

    /// Runs `script`, with the arguments that `arguments` adds.
    pub async fn run<T: FromRedisValue>(
        &self,
        script: &Script,
        arguments: impl Fn(&mut redis::Cmd),
    ) -> Result<T> {
        let link = self.link()?;
        let call = |verb, script: &str| {
            let mut command = redis::cmd(verb);
            command.arg(script).arg(0).arg(&link.key_prefix).arg(&self.shared.namespace);
            arguments(&mut command);
            command
        };
        let reply = match link.send(&call("EVALSHA", &script.hash)).await {
            Err(error) if error.kind() == ErrorKind::Server(ServerErrorKind::NoScript) => {
                link.send(&call("EVAL", &script.source)).await
            }
            reply => reply,
        };
        reply.and_then(parse).map_err(|error| self.failed(&link, error))
    }

    pub async fn publish(&self, channel: &str, payload: &str) -> Result<()> {
        self.command(redis::cmd("PUBLISH").arg(self.channel(channel)).arg(payload)).await
    }

    pub async fn ping(&self) -> Result<()> {
        self.command(&redis::cmd("PING")).await
    }

    /// Removes every key that names `tenant`.
    pub async fn forget_tenant(&self, tenant: TenantId) -> Result<()> {
        let pattern = format!("{}*{tenant}*", self.shared.namespace);
        let mut cursor = 0;
        loop {
            let mut scan = redis::cmd("SCAN");
            scan.arg(cursor).arg("MATCH").arg(&pattern).arg("COUNT").arg(1000);
            let (next, keys): (u64, Vec<String>) = self.command(&scan).await?;
            if !keys.is_empty() {
                self.command::<()>(redis::cmd("UNLINK").arg(keys)).await?;
            }
            if next == 0 {
                return Ok(());
            }
            cursor = next;
        }
    }

    fn channel(&self, name: impl std::fmt::Display) -> String {
        format!("{}{name}", self.shared.namespace)
    }

    async fn command<T: FromRedisValue>(&self, command: &redis::Cmd) -> Result<T> {
        let link = self.link()?;
        link.send(command).await.and_then(parse).map_err(|error| self.failed(&link, error))
    }

    fn link(&self) -> Result<Arc<Link>> {
        self.shared.link.lock().clone().ok_or_else(|| Error::redis_unavailable("not connected"))
    }

    fn failed(&self, link: &Arc<Link>, error: redis::RedisError) -> Error {
        if self.shared.link.lock().take_if(|current| Arc::ptr_eq(current, link)).is_some() {
            tracing::warn!(%error, "lost Redis");
            self.shared.broken.notify_one();
        }
        Error::redis_unavailable(error)
    }
}

impl Link {
    /// This is boxed and not generic, so that the client's code is compiled once.
    fn send<'a>(&'a self, command: &'a redis::Cmd) -> BoxFuture<'a, redis::RedisResult<redis::Value>> {
        Box::pin(async { command.query_async(&mut self.connection.clone()).await })
    }
}

fn parse<T: FromRedisValue>(reply: redis::Value) -> redis::RedisResult<T> {
    Ok(T::from_redis_value(reply)?)
}

impl Shared {
    /// This is boxed so that the connection's task, which every command passes through, is compiled in this
    /// crate. The binary's crate awaits it too, and is optimised less.
    fn link_up(&self) -> BoxFuture<'_, Result<()>> {
        Box::pin(async move {
            let config = AsyncConnectionConfig::new()
                .set_connection_timeout(Some(TIMEOUT))
                .set_response_timeout(Some(TIMEOUT));
            let connection = self.client.get_multiplexed_async_connection_with_config(&config).await;
            let mut connection = connection.map_err(Error::redis_unavailable)?;
            let info = redis::cmd("INFO").arg("server").query_async::<String>(&mut connection).await;
            let info = info.map_err(Error::redis_unavailable)?;
            let run =
                info.lines().find_map(|line| line.strip_prefix("run_id:")?.get(..8)).unwrap_or_default();
            *self.link.lock() =
                Some(Arc::new(Link { connection, key_prefix: format!("{}{run}:", self.namespace) }));
            Ok(())
        })
    }

    async fn reconnect_for_ever(self: Arc<Self>) {
        loop {
            self.broken.notified().await;
            tokio::time::sleep(RECONNECT_PAUSE).await;
            match self.link_up().await {
                Ok(()) => tracing::info!("Redis is back"),
                Err(_) => self.broken.notify_one(),
            }
        }
    }
}
