//! A connection to one server or to a whole cluster. The client library finds each slot's node, and
//! follows it when it moves.

use std::{collections::HashMap, time::Duration};

use futures_util::future::BoxFuture;
use redis::{
    AsyncConnectionConfig, Client, Cmd, ConnectionInfo, Pipeline, ProtocolVersion, PushInfo, RedisResult,
    Value,
    aio::MultiplexedConnection,
    cluster::ClusterClient,
    cluster_async::ClusterConnection,
    cluster_routing::{MultipleNodeRoutingInfo, Route, RoutingInfo, SingleNodeRoutingInfo, SlotAddr},
    from_redis_value,
};
use tokio::sync::mpsc;

use super::address::tcp_settings;
use crate::counters;

/// Redis answers in microseconds, so this much silence is a fault.
const TIMEOUT: Duration = Duration::from_secs(2);
/// The client library holds back every command while it connects to a node. So a silent node must be given up
/// on well before the commands for the others time out.
const NODE_CONNECTION_TIMEOUT: Duration = Duration::from_millis(700);
/// These wait about a second in all, which outlasts the move of a slot.
const CLUSTER_RETRIES: u32 = 10;
const RETRY_PAUSE_MILLIS: (u64, u64) = (10, 250);
const KEYS_PER_SCAN: usize = 1000;

/// Where a connection sends what it hears unasked. A connection that has one speaks RESP3.
pub(super) type Pushes = Option<mpsc::UnboundedSender<PushInfo>>;

#[derive(Clone)]
pub(super) enum Connection {
    One(MultiplexedConnection),
    Cluster(ClusterConnection),
}

impl Connection {
    pub async fn to_one(mut server: ConnectionInfo, pushes: Pushes) -> RedisResult<Self> {
        let mut config = AsyncConnectionConfig::new()
            .set_connection_timeout(Some(TIMEOUT))
            .set_response_timeout(Some(TIMEOUT));
        if let Some(pushes) = pushes {
            let login = server.redis_settings().clone().set_protocol(ProtocolVersion::RESP3);
            server = server.set_redis_settings(login);
            config = config.set_push_sender(pushes);
        }
        Client::open(server)?.get_multiplexed_async_connection_with_config(&config).await.map(Self::One)
    }

    pub async fn to_cluster(seeds: Vec<ConnectionInfo>, pushes: Pushes) -> RedisResult<Self> {
        let mut builder = ClusterClient::builder(seeds)
            .tcp_settings(tcp_settings())
            .connection_timeout(NODE_CONNECTION_TIMEOUT)
            .response_timeout(TIMEOUT)
            .retries(CLUSTER_RETRIES)
            .min_retry_wait(RETRY_PAUSE_MILLIS.0)
            .max_retry_wait(RETRY_PAUSE_MILLIS.1);
        if let Some(pushes) = pushes {
            builder = builder.use_protocol(ProtocolVersion::RESP3).push_sender(pushes);
        }
        builder.build()?.get_async_connection().await.map(Self::Cluster)
    }

    /// This is boxed and not generic, so that the client's code is compiled once.
    pub fn send<'a>(&self, command: &'a Cmd) -> BoxFuture<'a, RedisResult<Value>> {
        counters::redis_trip();
        match self.clone() {
            Self::One(mut connection) => Box::pin(async move { command.query_async(&mut connection).await }),
            Self::Cluster(mut connection) => {
                Box::pin(async move { command.query_async(&mut connection).await })
            }
        }
    }

    /// Sends `commands` to the node that has `key`. The error of a single command is among the replies.
    pub async fn send_all(&self, key: &str, commands: Pipeline) -> RedisResult<Vec<Value>> {
        counters::redis_trip();
        let count = commands.len();
        match self.clone() {
            Self::One(mut connection) => connection.send_packed_commands(&commands, 0, count).await,
            Self::Cluster(mut cluster) => {
                let node = SingleNodeRoutingInfo::SpecificNode(Route::with_key(key, SlotAddr::Master));
                cluster.route_pipeline(commands, 0, count, node).await
            }
        }
    }

    /// In a cluster, a plain `PUBLISH` would go to every node.
    pub fn publish_command(&self) -> &'static str {
        match self {
            Self::One(_) => "PUBLISH",
            Self::Cluster(_) => "SPUBLISH",
        }
    }

    pub async fn subscribe(&self, channel: String) -> RedisResult<()> {
        match self.clone() {
            Self::One(mut connection) => connection.subscribe(channel).await,
            Self::Cluster(mut connection) => connection.ssubscribe(channel).await,
        }
    }

    /// Fails if the user may not scan, which a script cannot try.
    pub async fn try_scan(&self) -> RedisResult<()> {
        for primary in self.primaries().await? {
            self.scan(&primary, 0, "").await?;
        }
        Ok(())
    }

    /// Removes the keys that match `pattern`, from every primary.
    pub async fn remove_matching(&self, pattern: &str) -> RedisResult<()> {
        for primary in self.primaries().await? {
            let mut cursor = 0;
            loop {
                let (next, keys) = self.scan(&primary, cursor, pattern).await?;
                if !keys.is_empty() {
                    self.send(redis::cmd("UNLINK").arg(keys)).await?;
                }
                if next == 0 {
                    break;
                }
                cursor = next;
            }
        }
        Ok(())
    }

    async fn scan(
        &self,
        primary: &RoutingInfo,
        cursor: u64,
        pattern: &str,
    ) -> RedisResult<(u64, Vec<String>)> {
        let mut scan = redis::cmd("SCAN");
        scan.arg(cursor).arg("MATCH").arg(pattern).arg("COUNT").arg(KEYS_PER_SCAN);
        let reply = match self.clone() {
            Self::One(_) => self.send(&scan).await?,
            Self::Cluster(mut cluster) => cluster.route_command(scan, primary.clone()).await?,
        };
        Ok(from_redis_value(reply.extract_error()?)?)
    }

    /// Returns the way to each primary.
    async fn primaries(&self) -> RedisResult<Vec<RoutingInfo>> {
        let Self::Cluster(mut cluster) = self.clone() else {
            return Ok(vec![RoutingInfo::SingleNode(SingleNodeRoutingInfo::Random)]);
        };
        // With no rule for merging the replies, the library gives each under its node's address.
        let everywhere = RoutingInfo::MultiNode((MultipleNodeRoutingInfo::AllMasters, None));
        let replies = cluster.route_command(redis::cmd("PING"), everywhere).await?;
        let way_to = |address: String| {
            let (host, port) = address.rsplit_once(':')?;
            let node = SingleNodeRoutingInfo::ByAddress { host: host.into(), port: port.parse().ok()? };
            Some(RoutingInfo::SingleNode(node))
        };
        Ok(from_redis_value::<HashMap<String, Value>>(replies)?.into_keys().filter_map(way_to).collect())
    }
}
