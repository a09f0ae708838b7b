//! The ways in which the run breaks a Redis Cluster. Each ends with the cluster whole again.

use std::time::Duration;

use askd_testkit::{RedisGroup, RedisLayout, Signal, eventually};
use rand::{rngs::StdRng, seq::SliceRandom};
use tokio::time::sleep;

pub const LAYOUT: RedisLayout = RedisLayout::Cluster { primaries: 3, has_replicas: true };
/// This many slots hold three of askd's partitions.
const SLOTS_MOVED: usize = 1024;

#[derive(Clone, Copy, Debug)]
pub enum ClusterFault {
    KillPrimary,
    StallPrimary,
    PromoteLaggingReplica,
    LoseShard,
    MoveSlots,
    MoveQueue,
}

impl ClusterFault {
    pub const ALL: [Self; 6] = [
        Self::KillPrimary,
        Self::StallPrimary,
        Self::PromoteLaggingReplica,
        Self::LoseShard,
        Self::MoveSlots,
        Self::MoveQueue,
    ];

    pub async fn cause(self, cluster: &mut RedisGroup, outage: Duration, random: &mut StdRng) {
        let mut primaries = cluster.primaries();
        primaries.shuffle(random);
        let primary = primaries[0];
        let replica = cluster.replica_of(primary);
        match self {
            Self::KillPrimary => replace(cluster, primary, replica).await,
            Self::StallPrimary => {
                cluster.servers[primary].process.signal(Signal::SIGSTOP);
                until_promoted(cluster, replica).await;
                cluster.servers[primary].process.signal(Signal::SIGCONT);
            }
            Self::PromoteLaggingReplica => {
                cluster.servers[replica].stop_replicating();
                sleep(outage).await;
                replace(cluster, primary, replica).await;
                cluster.servers[replica].resume_replicating();
            }
            Self::LoseShard => {
                cluster.servers[replica].stop().await;
                cluster.servers[primary].stop().await;
                sleep(outage).await;
                cluster.servers[primary].start_again().await;
                cluster.servers[replica].start_again().await;
            }
            // As many slots come back as went, so that no primary ever runs out of them.
            Self::MoveSlots => {
                cluster.move_slots(primary, primaries[1], SLOTS_MOVED).await;
                cluster.move_slots(primaries[1], primary, SLOTS_MOVED).await;
            }
            Self::MoveQueue => {
                let target = if cluster.primary_for("{queue}") == primary { primaries[1] } else { primary };
                cluster.begin_move("{queue}", target, 2);
                sleep(outage).await;
                cluster.finish_move("{queue}", target).await;
            }
        }
        cluster.until_whole().await;
    }
}

async fn replace(cluster: &mut RedisGroup, primary: usize, replica: usize) {
    cluster.servers[primary].stop().await;
    until_promoted(cluster, replica).await;
    cluster.servers[primary].start_again().await;
}

async fn until_promoted(cluster: &RedisGroup, replica: usize) {
    eventually("a replica to be promoted", async || cluster.servers[replica].is_primary()).await;
}
