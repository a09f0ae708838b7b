//! Puts a primary and its replica under sentinels.

use futures_util::future::join_all;

use super::{Redis, RedisGroup, security};
use crate::eventually;

const NAME: &str = "main";

impl RedisGroup {
    pub(super) async fn form_watched_pair(&mut self) {
        let primary = Redis::configured("", self.security.clone()).await;
        let port = primary.port;
        let replica = Redis::configured(&format!("replicaof 127.0.0.1 {port}"), self.security.clone()).await;
        self.servers = vec![primary, replica];
        self.until_whole().await;

        let mut settings = format!(
            "sentinel monitor {NAME} 127.0.0.1 {port} 2
            sentinel down-after-milliseconds {NAME} 2000
            sentinel failover-timeout {NAME} 5000"
        );
        if self.security.is_some() {
            settings += &format!("\nsentinel auth-pass {NAME} {}", security::PASSWORD);
        }
        let launches = (0..3).map(|_| Redis::launch(&settings, &["--sentinel"], self.security.clone()));
        self.sentinels = join_all(launches).await;
        let knows_all = |sentinel: &Redis| {
            let has_read_replica =
                sentinel.command(&["SENTINEL", "REPLICAS", NAME]).contains("link-status\nok");
            has_read_replica && sentinel.info("master0").is_some_and(|line| line.ends_with("sentinels=3"))
        };
        eventually("the sentinels to meet", async || self.sentinels.iter().all(knows_all)).await;
    }

    pub(super) fn sentinel_url(&self) -> String {
        let hosts = self.sentinels.iter().map(Redis::address).collect::<Vec<_>>().join(",");
        match self.security {
            Some(_) => {
                let (login, password) = (security::ASKD_LOGIN, security::PASSWORD);
                format!("rediss+sentinel://{login}@{hosts}/{NAME}?sentinel_password={password}")
            }
            None => format!("redis+sentinel://{hosts}/{NAME}"),
        }
    }

    /// Has the sentinels promote the replica while the primary is still up.
    pub async fn fail_over(&self) {
        let begin = async || self.sentinels[0].command(&["SENTINEL", "FAILOVER", NAME]) == "OK";
        eventually("a failover to begin", begin).await;
    }
}
