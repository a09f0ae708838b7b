//! A Redis Cluster loses nodes, gains them, and moves slots.

use std::{
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    time::Duration,
};

use askd_testkit::{Chat, Redis, RedisGroup, RedisLayout, Signal, eventually};
use futures_util::future::join_all;
use serde_json::json;

use crate::app::{App, MidAnswer, assert_answered, until_ready};

const PRIMARIES: usize = 3;
/// This key is in the same slot as all those of the queue.
const QUEUE: &str = "{queue}";

async fn on_cluster(has_replicas: bool) -> App {
    App::on_redis(RedisGroup::start(RedisLayout::Cluster { primaries: PRIMARIES, has_replicas }).await).await
}

impl App {
    fn cluster(&mut self) -> &mut RedisGroup {
        self.deployment.redis_group()
    }

    /// Makes chats until one has its log on `primary`.
    async fn chat_on(&mut self, primary: usize) -> Chat {
        loop {
            let chat = self.chat().await;
            chat.reader().await;
            if self.cluster().primary_with(&format!("*:head:*{}", chat.id)) == primary {
                return chat;
            }
        }
    }

    async fn mid_answer_on(&mut self, primary: usize) -> MidAnswer {
        let chat = self.chat_on(primary).await;
        self.mid_answer_in(chat).await
    }
}

/// Sends the rest of the answer in two pieces, and checks that the first is streamed and not only stored.
async fn assert_goes_on(MidAnswer { ask, call, mut reader, .. }: MidAnswer) {
    call.text("lo, ");
    reader.until_streamed("Hello, ").await;
    call.answer("Ada");
    assert_eq!(assert_answered(&mut reader, &ask, "Hello, Ada").await["attempt"], 1);
}

#[tokio::test]
#[ignore = "needs PostgreSQL and Redis"]
async fn partitions_spread_evenly_over_equal_ranges_of_slots() {
    let mut app = on_cluster(false).await;
    let keys = app.cluster().command(&["KEYS", "*}:epoch"]);
    let slot_of = |key| app.deployment.redis().command(&["CLUSTER", "KEYSLOT", key]).parse().unwrap();
    let mut slots: Vec<usize> = keys.lines().map(slot_of).collect();
    // The queue counts as two partitions.
    slots.push(13_472);
    for nodes in [2, 3, 4, 6, 8, 12, 16, 24, 48] {
        let mut shares = vec![0; nodes];
        slots.iter().for_each(|slot| shares[slot * nodes / 16_384] += 1);
        assert_eq!(shares, vec![48 / nodes; nodes]);
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL and Redis"]
async fn every_primary_is_killed_in_mid_answer() {
    let mut app = on_cluster(true).await;
    // The first is the only node that `REDIS_URL` names, and one of the others holds the queue.
    for primary in 0..PRIMARIES {
        let answer = app.mid_answer_on(primary).await;
        app.cluster().servers[primary].stop().await;
        let asked_meanwhile = app.chat().await.ask("Meanwhile").await;
        assert_goes_on(answer).await;
        app.provider.next_call().await.answer("A");
        assert_eq!(app.tenant.outcome(&asked_meanwhile).await["status"], "completed");
        until_ready(&app.tenant).await;
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL and Redis"]
async fn a_primary_stalls_is_replaced_and_wakes_up() {
    let mut app = on_cluster(true).await;
    let primary = app.cluster().primary_for(QUEUE);
    let during = app.mid_answer_on(primary).await;
    let after = app.mid_answer_on(primary).await;
    app.cluster().servers[primary].process.signal(Signal::SIGSTOP);
    assert_goes_on(during).await;

    app.cluster().servers[primary].process.signal(Signal::SIGCONT);
    assert_goes_on(after).await;
    assert_goes_on(app.mid_answer().await).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL and Redis"]
async fn a_replica_that_lagged_is_promoted_and_no_seq_is_used_twice() {
    let mut app = on_cluster(true).await;
    let primary = (app.cluster().primary_for(QUEUE) + 1) % PRIMARIES;
    let replica = app.cluster().replica_of(primary);
    let MidAnswer { ask, call, mut reader, .. } = app.mid_answer_on(primary).await;
    let log = app.cluster().command(&["KEYS", "*:log:*"]);
    let has_text = async || app.cluster().servers[replica].command(&["KEYS", "*:log:*"]) == log;
    eventually("the replica to have the log", has_text).await;

    app.cluster().servers[replica].stop_replicating();
    for (piece, so_far) in [("l", "Hell"), ("o", "Hello")] {
        call.text(piece);
        reader.until_streamed(so_far).await;
    }
    app.cluster().servers[primary].stop().await;
    call.text(", Ada");
    reader.until_streamed("Hello, Ada").await;
    call.finish();
    assert_answered(&mut reader, &ask, "Hello, Ada").await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL and Redis"]
async fn a_queue_that_goes_back_loses_no_ask_and_keeps_its_limits() {
    let mut app = on_cluster(true).await;
    let (_, other) = app.another_tenant(json!({})).await;
    app.change_tenant(json!({"limits": {"concurrency": 1}})).await;
    app.exchange(&app.chat().await, "Before", "A").await;
    let primary = app.cluster().primary_for(QUEUE);
    let replica = app.cluster().replica_of(primary);

    // The replica hears neither of the slot that is taken nor of the ask that waits for it.
    app.cluster().servers[replica].stop_replicating();
    let holder = app.mid_answer().await;
    let waiting = app.chat().await.ask("Waiting").await;
    app.cluster().servers[primary].stop().await;
    let is_refilled = async || !app.cluster().servers[replica].command(&["KEYS", "*parked*"]).is_empty();
    eventually("the queue to refill", is_refilled).await;

    assert_eq!(app.exchange(&other.chat(json!({})).await, "Mine", "A").await, ["user: Mine"]);
    assert_eq!(app.tenant.ask(&waiting).await["status"], "queued");
    assert_goes_on(holder).await;
    assert_eq!(app.provider.next_call().await.question(), "Waiting");
}

/// Between `fail` and `recover`, one shard that has no replica and not the queue is away.
async fn other_chats_stream_and_the_shards_own_are_stored(
    fail: impl AsyncFnOnce(&mut Redis),
    recover: impl AsyncFnOnce(&mut Redis),
) {
    let mut app = on_cluster(false).await;
    let up = app.cluster().primary_for(QUEUE);
    let down = (up + 1) % PRIMARIES;
    let (elsewhere, lasting) = (app.mid_answer_on(up).await, app.mid_answer_on(down).await);
    let (new_elsewhere, new_here) = (app.chat_on(up).await, app.chat_on(down).await);
    let mut reader = new_here.reader().await;

    fail(&mut app.cluster().servers[down]).await;
    eventually("it to be noticed", async || app.tenant.get("/readyz").await.status == 503).await;
    assert_goes_on(elsewhere).await;
    assert_goes_on(app.mid_answer_in(new_elsewhere).await).await;
    let ask = new_here.ask("Q").await;
    app.provider.next_call().await.answer("A");
    assert_eq!(app.tenant.outcome(&ask).await["answer"]["content"], "A");

    recover(&mut app.cluster().servers[down]).await;
    assert_answered(&mut reader, &ask, "A").await;
    assert_goes_on(lasting).await;
    until_ready(&app.tenant).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL and Redis"]
async fn a_shard_is_down_for_a_while() {
    other_chats_stream_and_the_shards_own_are_stored(Redis::stop, Redis::start_again).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL and Redis"]
async fn a_shard_is_silent_for_a_while() {
    other_chats_stream_and_the_shards_own_are_stored(
        async |node| node.process.signal(Signal::SIGSTOP),
        async |node| node.process.signal(Signal::SIGCONT),
    )
    .await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL and Redis"]
async fn while_the_queues_shard_is_down_answers_go_on_and_new_asks_wait() {
    let mut app = on_cluster(false).await;
    let down = app.cluster().primary_for(QUEUE);
    let up = (down + 1) % PRIMARIES;
    let (running, chat) = (app.mid_answer_on(up).await, app.chat_on(up).await);
    let mut reader = chat.reader().await;

    app.cluster().servers[down].stop().await;
    let ask = chat.ask("Q").await;
    assert_goes_on(running).await;
    assert_eq!(app.tenant.ask(&ask).await["status"], "queued");

    app.cluster().servers[down].start_again().await;
    app.provider.next_call().await.answer("A");
    assert_answered(&mut reader, &ask, "A").await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL and Redis"]
async fn a_partition_waits_while_its_keys_are_on_two_nodes() {
    let mut app = on_cluster(false).await;
    let target = app.cluster().primary_for(QUEUE);
    let answer = app.mid_answer_on((target + 1) % PRIMARIES).await;
    let log = app.cluster().command(&["KEYS", "*:log:*"]);

    app.cluster().begin_move(&log, target, 2);
    eventually("it to be noticed", async || app.tenant.get("/readyz").await.status == 503).await;
    app.cluster().finish_move(&log, target).await;
    assert_goes_on(answer).await;
    until_ready(&app.tenant).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL and Redis"]
async fn a_node_is_added_and_slots_move_under_load() {
    const PIECES: [&str; 5] = ["one ", "two ", "three ", "four ", "five"];
    let mut app = on_cluster(false).await;
    app.provider.answer_all(async |call| {
        for piece in PIECES {
            call.text(piece);
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
        call.finish();
    });
    let has_moved = AtomicBool::new(false);
    let tenant = app.tenant.clone();
    let users = join_all((0..10).map(async |_| {
        // The last answer begins after the move.
        let mut is_last = false;
        while !is_last {
            is_last = has_moved.load(Relaxed);
            let mut reader = tenant.chat(json!({})).await.reader().await;
            let ask = reader.chat.ask("Q").await;
            assert_eq!(assert_answered(&mut reader, &ask, &PIECES.concat()).await["attempt"], 1);
        }
    }));
    let operator = async {
        let added = app.cluster().add_primary().await;
        app.cluster().move_slots(0, added, 1024).await;
        let other = usize::from(app.cluster().primary_for(QUEUE) == 0);
        app.cluster().begin_move(QUEUE, other, 2);
        app.cluster().finish_move(QUEUE, other).await;
        has_moved.store(true, Relaxed);
        added
    };
    let (_, added) = tokio::join!(users, operator);
    assert_streams_on(&mut app, added).await;
}

/// Checks that a chat on `primary` gets its answer live. The provider must answer by itself.
async fn assert_streams_on(app: &mut App, primary: usize) {
    until_ready(&app.tenant).await;
    let mut reader = app.chat_on(primary).await.reader().await;
    reader.chat.ask("Q").await;
    reader.until("message.delta").await;
}
