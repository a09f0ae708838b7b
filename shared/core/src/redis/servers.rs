//! Finds out what `REDIS_URL` leads to, and makes connections to it.

use std::collections::{BTreeSet, HashMap};

use redis::{
    ConnectionAddr, ConnectionInfo, FromRedisValue, RedisResult, TlsMode, Value, from_redis_value,
    sentinel::{Sentinel, SentinelNodeConnectionInfo},
};

use super::{
    address::{Address, tcp_settings},
    connection::{Connection, Pushes},
    refusal::{self, Greeting},
};
use crate::{Error, Result};

pub(super) enum Servers {
    One(ConnectionInfo),
    Watched(Box<Watched>),
    Cluster {
        seeds: Vec<ConnectionInfo>,
        /// The nodes as the cluster last listed them, because the seeds may be the ones that die.
        nodes: Vec<ConnectionInfo>,
    },
}

/// A primary that sentinels watch.
pub(super) struct Watched {
    sentinels: Sentinel,
    name: String,
    login: SentinelNodeConnectionInfo,
}

/// Where to connect, at one moment.
pub(super) enum Target {
    One(Box<ConnectionInfo>),
    Cluster(Vec<ConnectionInfo>),
}

impl Servers {
    /// Fails, with the cure, for a server that askd cannot work with.
    pub async fn find(url: &str) -> Result<Self> {
        match Address::parse(url)? {
            Address::Servers(seeds) => Self::ask_seeds(seeds).await,
            Address::Sentinels { sentinels, name, login } => {
                let mut watched = Watched::new(sentinels, name, &login)?;
                let primary =
                    watched.primary().await.map_err(|error| refusal::of_sentinels(&watched.name, &error))?;
                greet(&primary).await?.check()?;
                Ok(Self::Watched(Box::new(watched)))
            }
        }
    }

    async fn ask_seeds(mut seeds: Vec<ConnectionInfo>) -> Result<Self> {
        let mut greeting = Err(Error::invalid("it names no server"));
        for seed in &seeds {
            greeting = greet(seed).await;
            if greeting.is_ok() {
                break;
            }
        }
        let greeting = greeting?;
        greeting.check()?;
        if greeting.is_cluster() {
            Ok(Self::Cluster { seeds, nodes: Vec::new() })
        } else if seeds.len() == 1 {
            Ok(Self::One(seeds.remove(0)))
        } else {
            Err(Error::invalid(
                "it names several servers that are not a cluster; name one, or use redis+sentinel://",
            ))
        }
    }

    pub async fn target(&mut self) -> RedisResult<Target> {
        Ok(match self {
            Self::One(server) => Target::One(server.clone().into()),
            Self::Watched(watched) => Target::One(watched.primary().await?.into()),
            Self::Cluster { seeds, nodes } => Target::Cluster([&seeds[..], nodes].concat()),
        })
    }

    /// Remembers a cluster's nodes. If it does not list them, those that are known stay.
    pub async fn learn_nodes(&mut self, connection: &Connection) {
        let Self::Cluster { seeds, nodes } = self else { return };
        let Ok(slots) = connection.send(redis::cmd("CLUSTER").arg("SLOTS")).await else { return };
        // A range is its first slot, its last slot, and then its nodes.
        let ranges: Vec<Vec<Value>> = from_redis_value(slots).unwrap_or_default();
        let listed: BTreeSet<_> =
            ranges.iter().flat_map(|range| range.iter().skip(2)).filter_map(host_and_port).collect();
        if !listed.is_empty() {
            *nodes = listed.into_iter().map(|(host, port)| at_address(&seeds[0], host, port)).collect();
            nodes.retain(|node| seeds.iter().all(|seed| seed.addr() != node.addr()));
        }
    }
}

impl Target {
    pub fn is_cluster(&self) -> bool {
        matches!(self, Self::Cluster(_))
    }

    pub async fn connect(&self, pushes: Pushes) -> RedisResult<Connection> {
        match self {
            Self::One(server) => Connection::to_one(ConnectionInfo::clone(server), pushes).await,
            Self::Cluster(seeds) => Connection::to_cluster(seeds.clone(), pushes).await,
        }
    }

    /// Says whether the sentinels have named another primary between the two moments.
    pub fn has_moved_to(&self, now: &Self) -> bool {
        matches!((self, now), (Self::One(before), Self::One(now)) if before.addr() != now.addr())
    }
}

impl Watched {
    fn new(sentinels: Vec<ConnectionInfo>, name: String, primary: &ConnectionInfo) -> Result<Self> {
        let mut login = SentinelNodeConnectionInfo::default()
            .set_redis_connection_info(primary.redis_settings().clone())
            .set_tcp_settings(tcp_settings());
        if let ConnectionAddr::TcpTls { insecure, .. } = primary.addr() {
            login = login.set_tls_mode(if *insecure { TlsMode::Insecure } else { TlsMode::Secure });
        }
        Ok(Self { sentinels: Sentinel::build(sentinels).map_err(Error::internal)?, name, login })
    }

    async fn primary(&mut self) -> RedisResult<ConnectionInfo> {
        let client = self.sentinels.async_master_for(&self.name, Some(&self.login)).await?;
        Ok(client.get_connection_info().clone())
    }
}

/// Asks a server what it is. `HELLO` tells that to any user, which `INFO` does not.
async fn greet(server: &ConnectionInfo) -> Result<Greeting> {
    let connection = Connection::to_one(server.clone(), None).await;
    let connection = connection.map_err(|error| refusal::of_connection(server, &error))?;
    let reply = connection.send(redis::cmd("HELLO").arg(2)).await;
    let reply = reply.map_err(|error| refusal::of_greeting(server, &error))?;
    let fields: HashMap<String, Value> = from_redis_value(reply).map_err(Error::internal)?;
    let field = |name| {
        fields.get(name).and_then(|value| String::from_redis_value_ref(value).ok()).unwrap_or_default()
    };
    Ok(Greeting { version: field("version"), mode: field("mode"), role: field("role") })
}

fn host_and_port(node: &Value) -> Option<(String, u16)> {
    let [host, port, ..] = node.as_sequence()? else { return None };
    let host = String::from_redis_value_ref(host).ok().filter(|host| !host.is_empty())?;
    Some((host, u16::from_redis_value_ref(port).ok()?))
}

/// Returns the settings of `seed`, for another node.
fn at_address(seed: &ConnectionInfo, host: String, port: u16) -> ConnectionInfo {
    let address = match seed.addr().clone() {
        ConnectionAddr::TcpTls { insecure, tls_params, .. } => {
            ConnectionAddr::TcpTls { host, port, insecure, tls_params }
        }
        _ => ConnectionAddr::Tcp(host, port),
    };
    seed.clone().set_addr(address)
}
