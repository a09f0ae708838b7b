//! Throw-away Redis servers on free loopback ports: alone, as a cluster, or under sentinels.

mod cluster;
mod security;
mod sentinel;
mod server;

use std::sync::Arc;

use futures_util::future::join_all;
use nix::sys::signal::Signal;
use security::Security;
pub use server::Redis;

use crate::eventually;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RedisLayout {
    One,
    /// With `has_replicas`, each primary has one.
    Cluster {
        primaries: usize,
        has_replicas: bool,
    },
    /// A primary, its replica and three sentinels.
    Sentinel,
}

impl RedisLayout {
    /// Reads `ASKD_TEST_REDIS`, with which any test can be run on another layout.
    pub fn from_env() -> Self {
        match std::env::var("ASKD_TEST_REDIS").as_deref() {
            Err(_) | Ok("one") => Self::One,
            Ok("cluster") => Self::Cluster { primaries: 3, has_replicas: false },
            Ok(other) => panic!("ASKD_TEST_REDIS is `{other}`, and must be `one` or `cluster`"),
        }
    }
}

/// All the Redis servers of one deployment.
pub struct RedisGroup {
    /// The servers that hold data. Those that start as primaries come first.
    pub servers: Vec<Redis>,
    pub sentinels: Vec<Redis>,
    layout: RedisLayout,
    security: Option<Arc<Security>>,
}

impl RedisGroup {
    pub async fn start(layout: RedisLayout) -> Self {
        Self::start_with(layout, None).await
    }

    /// Starts servers that speak only TLS, and give askd a user that is as restricted as the manual allows.
    pub async fn start_secured(layout: RedisLayout) -> Self {
        Self::start_with(layout, Some(Arc::new(Security::new()))).await
    }

    async fn start_with(layout: RedisLayout, security: Option<Arc<Security>>) -> Self {
        let mut group = Self { servers: Vec::new(), sentinels: Vec::new(), layout, security };
        match layout {
            RedisLayout::One => group.servers.push(Redis::configured("", group.security.clone()).await),
            RedisLayout::Cluster { primaries, has_replicas } => {
                group.form_cluster(primaries, has_replicas).await
            }
            RedisLayout::Sentinel => group.form_watched_pair().await,
        }
        group
    }

    /// Returns the value of `REDIS_URL`. Of a cluster, it names only the first node.
    pub fn url(&self) -> String {
        if self.layout == RedisLayout::Sentinel { self.sentinel_url() } else { self.servers[0].url() }
    }

    /// Returns the value of `SSL_CERT_FILE`, for a secured group.
    pub fn certificate(&self) -> Option<String> {
        self.security.as_ref().map(|security| security.certificate())
    }

    /// Runs a command on every primary, and returns all the lines of their replies.
    pub fn command(&self, words: &[&str]) -> String {
        let replies = self.primaries().into_iter().map(|primary| self.servers[primary].command(words));
        replies.filter(|reply| !reply.is_empty()).collect::<Vec<_>>().join("\n")
    }

    /// Returns the indexes of the servers that are up and call themselves primaries.
    pub fn primaries(&self) -> Vec<usize> {
        (0..self.servers.len()).filter(|&index| self.servers[index].is_primary()).collect()
    }

    /// Returns the index of a primary that has a key which matches `pattern`.
    pub fn primary_with(&self, pattern: &str) -> usize {
        let has_key = |&index: &usize| !self.servers[index].command(&["KEYS", pattern]).is_empty();
        self.primaries().into_iter().find(has_key).unwrap_or_else(|| panic!("no key matches {pattern}"))
    }

    pub fn replica_of(&self, primary: usize) -> usize {
        let port = self.servers[primary].port.to_string();
        let follows = |server: &Redis| server.info("master_port").as_ref() == Some(&port);
        self.servers.iter().position(follows).expect("a replica")
    }

    pub fn signal(&mut self, signal: Signal) {
        self.servers.iter_mut().for_each(|server| server.process.signal(signal));
    }

    pub async fn stop(&mut self) {
        join_all(self.servers.iter_mut().map(Redis::stop)).await;
    }

    pub async fn start_again(&mut self) {
        join_all(self.servers.iter_mut().map(Redis::start_again)).await;
        self.until_whole().await;
    }

    /// Waits until every replica follows its primary, and all of a cluster's nodes agree that it is up.
    pub async fn until_whole(&self) {
        let is_in_step = |server: &Redis| {
            server.is_primary() || server.info("master_link_status").as_deref() == Some("up")
        };
        let is_cluster = matches!(self.layout, RedisLayout::Cluster { .. });
        eventually("Redis to be whole", async || {
            self.servers.iter().all(is_in_step) && (!is_cluster || self.do_nodes_agree())
        })
        .await;
    }
}
