//! Forms a Redis Cluster, and changes its shape.

use std::{collections::BTreeSet, ops::Range};

use futures_util::future::join_all;

use super::{Redis, RedisGroup};
use crate::{Process, eventually, free_port};

const SLOTS: usize = 16_384;

impl RedisGroup {
    /// `redis-cli --cluster create` would do this too, but refuses fewer than three primaries.
    pub(super) async fn form_cluster(&mut self, primaries: usize, has_replicas: bool) {
        let replicas = if has_replicas { primaries } else { 0 };
        self.servers = join_all((0..primaries + replicas).map(|_| self.start_node())).await;
        for (index, primary) in self.servers[..primaries].iter().enumerate() {
            let [first, last] = [SLOTS * index / primaries, SLOTS * (index + 1) / primaries - 1];
            primary.expect_ok(&["CLUSTER", "ADDSLOTSRANGE", &first.to_string(), &last.to_string()]);
            primary.expect_ok(&["CLUSTER", "SET-CONFIG-EPOCH", &(index + 1).to_string()]);
        }
        self.introduce(1..self.servers.len()).await;
        for (primary, replica) in self.servers.iter().zip(&self.servers[primaries..]) {
            replica.expect_ok(&["CLUSTER", "REPLICATE", &primary.node_id()]);
        }
        // A node that takes a replica for a primary would not vote for it.
        let knows_roles =
            |node: &Redis| node.command(&["CLUSTER", "NODES"]).matches("slave").count() == replicas;
        eventually("the roles to be known", async || self.servers.iter().all(knows_roles)).await;
        self.until_whole().await;
    }

    /// Adds a primary that has no slots, and returns its index.
    pub async fn add_primary(&mut self) -> usize {
        let index = self.servers.len();
        self.servers.push(self.start_node().await);
        self.introduce(index..index + 1).await;
        index
    }

    /// Returns the index of the primary that has the slot of `key`.
    pub fn primary_for(&self, key: &str) -> usize {
        let has_slot = |&index: &usize| self.servers[index].command(&["EXISTS", key]).parse::<u8>().is_ok();
        self.primaries().into_iter().find(has_slot).expect("a primary with that slot")
    }

    /// Moves the lowest `count` slots of one primary to another, as an operator would.
    pub async fn move_slots(&self, from: usize, to: usize, count: usize) {
        let [from, to] = [from, to].map(|index| self.servers[index].node_id());

        let mut command = self.servers[0].cli();
        command.args(["--cluster", "reshard", &self.servers[0].address(), "--cluster-yes"]);
        command.args(["--cluster-from", &from, "--cluster-to", &to, "--cluster-slots", &count.to_string()]);
        let mut process = Process::spawn(command);
        assert!(process.exited().await.success(), "{}", process.stdout());
        self.until_whole().await;
    }

    /// Begins to move the slot of `key` to the primary `to`, and moves `moved` of its keys.
    pub fn begin_move(&self, key: &str, to: usize, moved: usize) {
        let (source, target) = (&self.servers[self.primary_for(key)], &self.servers[to]);
        let slot = source.command(&["CLUSTER", "KEYSLOT", key]);
        target.expect_ok(&["CLUSTER", "SETSLOT", &slot, "IMPORTING", &source.node_id()]);
        source.expect_ok(&["CLUSTER", "SETSLOT", &slot, "MIGRATING", &target.node_id()]);
        source.migrate(&slot, target, moved);
    }

    /// Ends what [`RedisGroup::begin_move`] began.
    pub async fn finish_move(&self, key: &str, to: usize) {
        let target = &self.servers[to];
        let slot = target.command(&["CLUSTER", "KEYSLOT", key]);
        let others =
            self.primaries().into_iter().filter(|&index| index != to).map(|index| &self.servers[index]);
        let others: Vec<_> = others.collect();
        others.iter().for_each(|other| other.migrate(&slot, target, 100_000));
        for primary in [target].into_iter().chain(others) {
            primary.expect_ok(&["CLUSTER", "SETSLOT", &slot, "NODE", &target.node_id()]);
        }
        self.until_whole().await;
    }

    pub(super) fn do_nodes_agree(&self) -> bool {
        let views: BTreeSet<_> =
            self.servers.iter().map(|node| node.healthy_view(self.servers.len())).collect();
        views.len() == 1 && !views.contains(&None)
    }

    async fn start_node(&self) -> Redis {
        let settings = format!(
            "cluster-enabled yes
            cluster-port {}
            cluster-node-timeout 2000
            cluster-require-full-coverage no
            cluster-replica-validity-factor 0
            cluster-allow-replica-migration no",
            free_port()
        );
        Redis::configured(&settings, self.security.clone()).await
    }

    /// Has each of the `newcomers` meet every node before it, which is quicker than waiting for gossip.
    async fn introduce(&self, newcomers: Range<usize>) {
        for newcomer in newcomers {
            let port = self.servers[newcomer].port.to_string();
            let bus = self.servers[newcomer].command(&["CONFIG", "GET", "cluster-port"]);
            for node in &self.servers[..newcomer] {
                node.expect_ok(&["CLUSTER", "MEET", "127.0.0.1", &port, bus.lines().last().unwrap()]);
            }
        }
        self.until_whole().await;
    }
}

impl Redis {
    fn node_id(&self) -> String {
        self.command(&["CLUSTER", "MYID"])
    }

    #[track_caller]
    fn expect_ok(&self, words: &[&str]) {
        assert_eq!(self.command(words), "OK", "{words:?}");
    }

    fn migrate(&self, slot: &str, target: &Self, most: usize) {
        let keys = self.command(&["CLUSTER", "GETKEYSINSLOT", slot, &most.to_string()]);
        if !keys.is_empty() {
            let port = target.port.to_string();
            let command = ["MIGRATE", "127.0.0.1", &port, "", "0", "5000", "KEYS"];
            self.expect_ok(&command.into_iter().chain(keys.lines()).collect::<Vec<_>>());
        }
    }

    /// Returns each node's id, primary and slots as this one sees them, if it sees `nodes` healthy ones.
    fn healthy_view(&self, nodes: usize) -> Option<BTreeSet<String>> {
        let is_up = self.try_command(&["CLUSTER", "INFO"])?.contains("cluster_state:ok");
        let listing = self.try_command(&["CLUSTER", "NODES"])?;
        let is_settled = !listing.contains("fail") && !listing.contains("handshake");
        let essentials = |line: &str| {
            let fields: Vec<_> = line.split(' ').collect();
            [&[fields[0], fields[3]], &fields[8..]].concat().join(" ")
        };
        (is_up && is_settled && listing.lines().count() == nodes)
            .then(|| listing.lines().map(essentials).collect())
    }
}
