//! askd's own processes die, pause and restart.

use std::time::{Duration, Instant};

use askd_testkit::{Mode, Proxy, Reply, Signal, eventually, text};
use futures_util::future::join_all;
use reqwest::Method;
use serde_json::json;

use crate::app::{App, MidAnswer, assert_answered, cancel, prepare};

on_both! {
    a_killed_workers_ask_is_answered_afresh,
    an_ask_that_keeps_killing_workers_fails,
    a_panic_fails_only_its_own_ask,
    an_ask_that_misses_something_fails_with_that_cause,
    sigterm_finishes_what_it_can_and_hands_back_the_rest,
    sigterm_waits_only_for_the_last_answer_and_ends_the_lease,
}

const SHORT_LEASE: (&str, &str) = ("ASKD_LEASE_SECONDS", "2");

async fn a_killed_workers_ask_is_answered_afresh(mode: Mode) {
    let mut app = App::with_env(mode, &[SHORT_LEASE]).await;
    app.change_tenant(json!({"limits": {"concurrency": 1}})).await;
    let MidAnswer { ask, call: _cut_off, mut reader, .. } = app.mid_answer().await;
    let last_seq = reader.transcript.seq;
    if mode == Mode::ScaledOut {
        app.deployment.add_worker(&[]).await;
    }

    app.deployment.worker().0.stop(Signal::SIGKILL).await;
    let killed_at = Instant::now();
    if mode == Mode::Embedded {
        app.deployment.worker().0.start_again().await;
        reader.connect().await.unwrap();
        assert!(reader.next().await["seq"].as_u64() > last_seq, "a seq is never used twice");
    } else {
        assert_eq!(reader.next().await["type"], "message.deleted");
    }
    // Under the limit of one, this call also shows that the dead worker's slot came back.
    app.provider.next_call().await.answer("Whole");
    assert!(killed_at.elapsed() < Duration::from_secs(2 + 5), "within the lease and 5 seconds");
    assert_eq!(assert_answered(&mut reader, &ask, "Whole").await["attempt"], 2);
}

async fn an_ask_that_keeps_killing_workers_fails(mode: Mode) {
    let mut app = App::with_env(mode, &[("ASKD_LEASE_SECONDS", "1")]).await;
    let chat = app.chat().await;
    let ask = chat.ask("Q").await;
    for _ in 0..3 {
        let _open = app.provider.next_call().await;
        app.deployment.worker().0.stop(Signal::SIGKILL).await;
        app.deployment.worker().0.start_again().await;
    }
    let failed = app.tenant.outcome(&ask).await;
    assert_eq!(json!([failed["status"], failed["error"]["code"]]), json!(["failed", "worker_lost"]));
    assert_eq!(app.exchange(&chat, "Q2", "A2").await, ["user: Q", "user: Q2"]);
}

async fn a_panic_fails_only_its_own_ask(mode: Mode) {
    let app = App::with_env(mode, &[("ASKD_CONCURRENCY", "2")]).await;
    let mut bystander = app.mid_answer().await;
    let mut victim = app.mid_answer().await;
    victim.call.text("<fault:panic>");
    assert_eq!(victim.reader.until_ended(&victim.ask).await["error"]["code"], "internal");
    assert_eq!(victim.chat.lines().await, ["user: Q"]);

    app.exchange(&victim.chat, "Is the slot back?", "Yes").await;
    bystander.call.answer("lo");
    assert_answered(&mut bystander.reader, &bystander.ask, "Hello").await;
}

/// Only a lost claim may end a step without a word. Anything else that is missing must not pass for one.
async fn an_ask_that_misses_something_fails_with_that_cause(mode: Mode) {
    let mut app = App::start(mode).await;
    let request = json!({"provider": "main", "model": "any", "input": ["text"]});
    let lose_the_question = async {
        let call = app.provider.next_call().await;
        app.deployment.execute("DELETE FROM messages");
        call.refuse(503, &[], json!({"message": "Try again"}));
    };
    let (reply, ()) = tokio::join!(app.tenant.post("/v1/embeddings", request), lose_the_question);
    reply.expect_error(502, "the question that this ask needs is missing");
}

async fn sigterm_waits_only_for_the_last_answer_and_ends_the_lease(mode: Mode) {
    let mut app =
        App::with_env(mode, &[("ASKD_DRAIN_SECONDS", "3600"), ("ASKD_LEASE_SECONDS", "3600")]).await;
    let mut last = app.mid_answer().await;
    app.deployment.worker().0.signal(Signal::SIGTERM);
    app.deployment.worker().0.logged("stopping").await;
    last.call.answer("lo");
    last.reader.until_ended(&last.ask).await;

    assert!(app.deployment.worker().0.exited().await.success());
    assert_eq!(app.deployment.count("SELECT COUNT(*) FROM workers"), 0);
    // When embedded, the API has stopped with the worker.
    app.deployment.worker().0.start_again().await;
    assert_answered(&mut last.reader, &last.ask, "Hello").await;
}

async fn sigterm_finishes_what_it_can_and_hands_back_the_rest(mode: Mode) {
    let env = [("ASKD_DRAIN_SECONDS", "8"), ("ASKD_LEASE_SECONDS", "3600"), ("ASKD_MAX_ATTEMPTS", "1")];
    let mut app = App::with_env(mode, &env).await;
    let mut quick = app.mid_answer().await;
    let mut slow = app.mid_answer().await;

    app.deployment.worker().0.signal(Signal::SIGTERM);
    app.deployment.worker().0.logged("stopping").await;
    let worker = app.deployment.worker().1.clone();
    app.tenant.at(&worker).get("/readyz").await.expect_error(503, "this process");
    let posted_meanwhile = app.chat().await.ask("Q").await;
    quick.call.answer("lo");
    assert_answered(&mut quick.reader, &quick.ask, "Hello").await;

    assert!(app.deployment.worker().0.exited().await.success());
    assert!(!app.provider.has_call().await, "a stopping worker takes nothing");
    assert_eq!(slow.reader.next().await["type"], "message.deleted");
    app.deployment.apis[0].0.signal(Signal::SIGTERM);
    assert_eq!(slow.reader.close_code().await, 1012);

    slow.reader.disconnect();
    quick.reader.disconnect();
    app.deployment.restart(Signal::SIGTERM).await;
    slow.reader.connect().await.unwrap();
    app.provider.answer_all(async |call| call.answer("Whole"));
    assert_eq!(assert_answered(&mut slow.reader, &slow.ask, "Whole").await["attempt"], 1);
    assert_eq!(app.tenant.outcome(&posted_meanwhile).await["status"], "completed");
}

#[tokio::test]
#[ignore = "needs PostgreSQL and Redis"]
async fn a_worker_paused_past_its_lease_writes_and_publishes_nothing_more() {
    let mut app = App::with_env(Mode::ScaledOut, &[SHORT_LEASE]).await;
    let MidAnswer { ask, call: stale, mut reader, .. } = app.mid_answer().await;
    app.deployment.worker().0.signal(Signal::SIGSTOP);
    app.deployment.add_worker(&[]).await;
    let fresh = app.provider.next_call().await;
    fresh.text("New");
    reader.until_streamed("New").await;

    // Its whole stale answer is waiting when it wakes, and it runs until it has nothing left to do.
    stale.answer("lo from the past");
    app.deployment.worker().0.signal(Signal::SIGCONT);
    assert!(app.deployment.worker().0.stop(Signal::SIGTERM).await.success());

    fresh.answer(" answer");
    assert_eq!(reader.next().await["text"], " answer");
    assert_answered(&mut reader, &ask, "New answer").await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL and Redis"]
async fn cancel_does_not_need_the_worker() {
    let mut app = App::with_env(Mode::ScaledOut, &[("ASKD_LEASE_SECONDS", "3600")]).await;
    let MidAnswer { ask, call, mut reader, .. } = app.mid_answer().await;
    app.deployment.worker().0.signal(Signal::SIGSTOP);
    let answer = &cancel(&app.tenant, &ask).await["answer"];
    assert_eq!(json!([answer["content"], answer["provider"]]), json!(["Hel", "main"]));

    app.deployment.worker().0.signal(Signal::SIGCONT);
    call.text("lo");
    call.closed().await;
    reader.until_ended(&ask).await;
    reader.assert_matches_store().await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL and Redis"]
async fn an_api_that_dies_between_commit_and_enqueue_loses_nothing() {
    let mut app = App::start(Mode::ScaledOut).await;
    let proxy = Proxy::to(app.deployment.redis().port).await;
    app.deployment.add_api(&[("REDIS_URL", &format!("redis://127.0.0.1:{}", proxy.port))]).await;
    let chat = app.chat().await;
    let mut reader = chat.reader().await;

    proxy.swallow();
    let doomed = app.tenant.at(&app.deployment.apis[1].1).request(Method::POST, &chat.path("/messages"));
    tokio::spawn(Reply::try_of(doomed.json(&json!({"content": "Q"}))));
    eventually("the commit", async || !chat.messages().await.is_empty()).await;
    app.deployment.apis[1].0.stop(Signal::SIGKILL).await;

    app.provider.next_call().await.answer("A");
    assert_answered(&mut reader, &text(&chat.messages().await[0]["ask_id"]), "A").await;
    assert_eq!(reader.transcript.snapshots, 1);
}

#[tokio::test]
#[ignore = "needs PostgreSQL and Redis"]
async fn readers_see_the_end_although_the_worker_dies_between_commit_and_publish() {
    let mut deployment = prepare(Mode::ScaledOut).await;
    let proxy = Proxy::to(deployment.redis().port).await;
    deployment.add_api(&[]).await;
    deployment.add_worker(&[("REDIS_URL", &format!("redis://127.0.0.1:{}", proxy.port))]).await;
    let mut app = App::on(deployment).await;
    let MidAnswer { ask, call, mut reader, .. } = app.mid_answer().await;

    proxy.swallow();
    call.finish();
    eventually("the commit", async || app.tenant.ask(&ask).await["status"] == "completed").await;
    app.deployment.worker().0.stop(Signal::SIGKILL).await;

    assert_answered(&mut reader, &ask, "Hel").await;
    assert_eq!(reader.transcript.snapshots, 1);
}

#[tokio::test]
#[ignore = "needs PostgreSQL and Redis"]
async fn a_rolling_restart_under_load_fails_no_ask() {
    let mut deployment = prepare(Mode::ScaledOut).await;
    deployment.set("ASKD_DRAIN_SECONDS", "0.05");
    deployment.set("ASKD_MAX_ATTEMPTS", "1");
    deployment.start(2, 2).await;
    let mut app = App::on(deployment).await;
    let clients: Vec<_> = app.deployment.apis.iter().map(|(_, url)| app.tenant.at(url)).collect();

    // Each process in turn stops with answers open on it, and readers move to the other API.
    let mut open = Vec::new();
    for turn in 0..4 {
        let chats = join_all((0..25).map(|_| clients[turn % 2].chat(json!({})))).await;
        for chat in chats {
            open.push((chat.reader().await, chat.ask("Q").await));
        }
        let process = app.deployment.processes().nth(turn).unwrap();
        assert!(process.stop(Signal::SIGTERM).await.success());
        process.start_again().await;
    }

    app.provider.answer_all(async |call| call.answer("A"));
    for (reader, ask) in &mut open {
        reader.connect().await.unwrap();
        assert_eq!(assert_answered(reader, ask, "A").await["attempt"], 1);
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL and Redis"]
async fn an_idle_worker_that_cannot_reach_redis_holds_up_no_limited_ask() {
    let mut app = App::with_env(Mode::ScaledOut, &[("ASKD_LEASE_SECONDS", "3600")]).await;
    app.change_tenant(json!({"limits": {"concurrency": 1}})).await;
    let proxy = Proxy::to(app.deployment.redis().port).await;
    app.deployment.add_worker(&[("REDIS_URL", &format!("redis://127.0.0.1:{}", proxy.port))]).await;

    proxy.swallow();
    app.deployment.redis().command(&["FLUSHALL"]);
    app.exchange(&app.chat().await, "Q", "A").await;
}
