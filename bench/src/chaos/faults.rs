//! The ways in which the run breaks its own processes. Each ends with the fleet whole again.

use std::time::Duration;

use askd_testkit::{Deployment, Process, Signal};
use rand::{RngExt, rngs::StdRng};
use tokio::time::sleep;

use super::{LEASE, cluster::ClusterFault};

#[derive(Clone, Copy, Debug)]
pub enum Fault {
    KillWorker,
    PauseWorker,
    RestartWorker,
    KillApi,
    PauseApi,
    RestartApi,
    FlushRedis,
    RestartRedis,
    StallRedis,
    RestartPostgres,
    Cluster(ClusterFault),
}

impl Fault {
    /// Returns one fault of each kind.
    pub fn all(is_cluster: bool) -> Vec<Self> {
        let mut faults = vec![
            Self::KillWorker,
            Self::PauseWorker,
            Self::RestartWorker,
            Self::KillApi,
            Self::PauseApi,
            Self::RestartApi,
            Self::FlushRedis,
        ];
        if is_cluster {
            faults.extend(ClusterFault::ALL.map(Self::Cluster));
        } else {
            faults.extend([Self::RestartRedis, Self::StallRedis]);
        }
        faults.push(Self::RestartPostgres);
        faults
    }

    pub async fn cause(self, deployment: &mut Deployment, random: &mut StdRng) {
        let api = random.random_range(0..deployment.apis.len());
        let worker = random.random_range(0..deployment.workers.len());
        let outage = Duration::from_millis(random.random_range(200..3000));
        match self {
            Self::KillWorker => restart(&mut deployment.workers[worker].0, Signal::SIGKILL).await,
            Self::PauseWorker => pause(&mut deployment.workers[worker].0, LEASE * 2 + outage).await,
            Self::RestartWorker => restart(&mut deployment.workers[worker].0, Signal::SIGTERM).await,
            Self::KillApi => restart(&mut deployment.apis[api].0, Signal::SIGKILL).await,
            Self::PauseApi => pause(&mut deployment.apis[api].0, outage).await,
            Self::RestartApi => restart(&mut deployment.apis[api].0, Signal::SIGTERM).await,
            Self::FlushRedis => {
                deployment.redis_group().command(&["FLUSHALL"]);
            }
            Self::StallRedis => pause(&mut deployment.redis().process, LEASE + outage).await,
            Self::RestartRedis => {
                deployment.redis().stop().await;
                sleep(outage).await;
                deployment.redis().start_again().await;
            }
            Self::Cluster(fault) => fault.cause(deployment.redis_group(), outage, random).await,
            Self::RestartPostgres => {
                deployment.postgres().stop().await;
                sleep(outage).await;
                deployment.postgres().start_again().await;
            }
        }
    }
}

async fn restart(process: &mut Process, signal: Signal) {
    process.stop(signal).await;
    process.start_again().await;
}

async fn pause(process: &mut Process, length: Duration) {
    process.signal(Signal::SIGSTOP);
    sleep(length).await;
    process.signal(Signal::SIGCONT);
}
