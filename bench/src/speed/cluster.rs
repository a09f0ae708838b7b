//! Steady on a Redis Cluster. Two cores cannot carry a large fleet, so the measure is each node's share of
//! an answer's cost.

use askd_testkit::{Deployment, RedisGroup, RedisLayout};

use super::{
    Trial,
    client::Target,
    load::quantile_of,
    subject::Subject,
    workloads::{STEADY, WARM_UP},
};

const MANY_TENANTS: usize = 100;

impl Trial<'_> {
    pub(super) async fn cluster(&mut self) {
        for primaries in [1, 4, 8] {
            let label = format!("{primaries} primaries");
            let by_node = self.steady_on(start_cluster(primaries).await, 1, &label).await;
            self.record(&format!("{label}, busiest node, ms"), quantile_of(by_node.clone(), 1.0));
            self.record(&format!("{label}, all nodes, ms"), by_node.iter().sum());
            for (index, &cpu) in by_node.iter().enumerate() {
                self.record(&format!("{label}, node {}, ms", index + 1), cpu);
            }
        }

        // The queue is all that does not spread. Alone on a node, it shows what it costs.
        for tenants in [1, MANY_TENANTS] {
            let mut cluster = start_cluster(4).await;
            let alone = cluster.add_primary().await;
            cluster.begin_move("{queue}", alone, 0);
            cluster.finish_move("{queue}", alone).await;
            let label = format!("the queue's own node, {tenants} tenants");
            let by_node = self.steady_on(cluster, tenants, &label).await;
            self.record(&format!("{label}, ms"), by_node[alone]);
        }
    }

    /// Returns each node's CPU time for an answer.
    async fn steady_on(&mut self, cluster: RedisGroup, tenants: usize, label: &str) -> Vec<f64> {
        let deployment = Deployment::prepare_on(crate::askd_program(), cluster, true).await;
        let mut subject = Subject::on(deployment, 1, &self.mock.url).await;
        for _ in 1..tenants {
            let tenant = Subject::add_tenant(subject.deployment(), &self.mock.url).await;
            subject.other_tenants.push(Target::askd(tenant));
        }
        WARM_UP.run(&subject).await;
        let outcome = STEADY.run(&subject).await;
        self.record("failed", outcome.failed as f64);
        self.record(&format!("{label}, CPU per answer, ms"), outcome.cpu());
        self.record(&format!("{label}, chunk delay p99, ms"), outcome.chunk_delay(0.99));
        let parts = subject.parts.iter().zip(outcome.cpu_by_part);
        parts.filter(|((name, _), _)| *name == "Redis").map(|(_, cpu)| cpu).collect()
    }
}

async fn start_cluster(primaries: usize) -> RedisGroup {
    let cluster = RedisGroup::start(RedisLayout::Cluster { primaries, has_replicas: false }).await;
    // This is Redis's default. The tests' shorter time makes the nodes ping each other more often.
    cluster.command(&["CONFIG", "SET", "cluster-node-timeout", "15000"]);
    cluster
}
