//! Watches the link to Redis, and replaces it when it is broken and a new one would be better.
//!
//! Redis Cluster and Sentinel do the failing over. A new link only asks them how things stand now. It is tried
//! beside the old one, because the client library holds back every command while it looks for a dead node.

use std::{sync::Arc, time::Duration};

use futures_util::future::join_all;
use redis::RedisResult;
use tokio::time::{sleep, timeout};

use super::{Shared, link::Link, servers::Servers};

const HEARTBEAT_INTERVAL: Duration = Duration::from_secs(1);
/// A primary that the sentinels cannot reach may go on taking our writes, so they are asked now and then.
const SENTINEL_INTERVAL: Duration = Duration::from_secs(5);
const FIRST_PAUSE: Duration = Duration::from_millis(50);
const LONGEST_PAUSE: Duration = Duration::from_millis(500);

pub(super) async fn run(shared: Arc<Shared>, servers: Servers) {
    tokio::join!(send_heartbeats(&shared), repair(&shared, servers));
}

async fn send_heartbeats(shared: &Shared) {
    loop {
        sleep(HEARTBEAT_INTERVAL).await;
        let link = shared.link();
        let partitions = shared.names.partitions.all().filter(|&partition| link.health.is_up(partition));
        let new_epochs = partitions.map(async |partition| {
            link.heartbeat(partition)
                .await
                .inspect_err(|error| link.health.mark_down(partition, error))
                .unwrap_or(false)
        });
        if join_all(new_epochs).await.contains(&true) {
            shared.report_interruption();
        }
    }
}

async fn repair(shared: &Shared, mut servers: Servers) {
    let mut pause = FIRST_PAUSE;
    loop {
        let link = shared.link();
        if link.health.is_whole() {
            pause = FIRST_PAUSE;
            watch(&link, &mut servers).await;
        }
        sleep(pause).await;
        pause = LONGEST_PAUSE.min(pause * 2);
        if let Err(error) = replace(shared, &link, &mut servers).await {
            tracing::debug!(%error, "could not connect to Redis");
        }
    }
}

/// Returns when the link is broken, or leads to a server that is no longer the primary.
async fn watch(link: &Link, servers: &mut Servers) {
    while timeout(SENTINEL_INTERVAL, link.health.until_broken()).await.is_err() {
        if servers.target().await.is_ok_and(|now| link.target.has_moved_to(&now)) {
            link.health.mark_deaf();
        }
    }
}

async fn replace(shared: &Shared, old: &Link, servers: &mut Servers) -> RedisResult<()> {
    let (new, _) = Link::open(servers.target().await?, shared.names.clone(), shared.inbox.clone()).await?;
    let is_gain =
        |partition| new.health.is_up(partition) && (old.health.is_deaf() || !old.health.is_up(partition));
    if !shared.names.partitions.all().any(is_gain) {
        return Ok(());
    }
    match (old.health.count_down(), new.health.count_down()) {
        (0, 0) => {}
        (_, 0) => tracing::info!("Redis is back"),
        (_, partitions) => tracing::warn!(partitions, "a part of Redis is down"),
    }
    let commands = new.commands.clone();
    *shared.link.write() = Arc::new(new);
    shared.report_interruption();
    servers.learn_nodes(&commands).await;
    Ok(())
}
