//! Redis and PostgreSQL fail.

use std::time::{Duration, Instant};

use askd_testkit::{Mode, Proxy, Signal, eventually};
use serde_json::json;

use crate::app::{App, MidAnswer, assert_answered, cancel, prepare, until_ready};

/// Between `fail` and `recover`: one answer ends, one goes on, one is cancelled, and one is asked for.
async fn survives_redis(fail: impl AsyncFnOnce(&mut App), recover: impl AsyncFnOnce(&mut App)) {
    let mut app = App::with_env(Mode::ScaledOut, &[("ASKD_LEASE_SECONDS", "3600")]).await;
    let mut ending = app.mid_answer().await;
    let mut lasting = app.mid_answer().await;
    let cancelled = app.mid_answer().await;
    let fresh = app.chat().await;
    let mut fresh_reader = fresh.reader().await;

    fail(&mut app).await;
    let fresh_ask = fresh.ask("Q").await;
    app.tenant.get("/readyz").await.expect_error(503, "Redis");
    lasting.call.text("lo, ");
    ending.call.answer("lo");
    assert_eq!(app.tenant.outcome(&ending.ask).await["answer"]["content"], "Hello");
    cancel(&app.tenant, &cancelled.ask).await;
    assert_eq!(app.tenant.outcome(&cancelled.ask).await["answer"]["content"], "Hel");
    cancelled.call.closed().await;

    recover(&mut app).await;
    until_ready(&app.tenant).await;
    lasting.reader.until_streamed("Hello, ").await;
    lasting.call.answer("Ada");
    app.provider.next_call().await.answer("A");
    assert_answered(&mut ending.reader, &ending.ask, "Hello").await;
    assert_answered(&mut lasting.reader, &lasting.ask, "Hello, Ada").await;
    assert_answered(&mut fresh_reader, &fresh_ask, "A").await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL and Redis"]
async fn redis_stops_and_restarts_empty() {
    survives_redis(
        async |app| app.deployment.redis_group().stop().await,
        async |app| app.deployment.redis_group().start_again().await,
    )
    .await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL and Redis"]
async fn redis_stalls_and_goes_on() {
    survives_redis(
        async |app| app.deployment.redis_group().signal(Signal::SIGSTOP),
        async |app| app.deployment.redis_group().signal(Signal::SIGCONT),
    )
    .await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL and Redis"]
async fn after_a_flush_the_text_so_far_comes_back_and_limits_still_hold() {
    let mut app = App::start(Mode::ScaledOut).await;
    app.change_tenant(json!({"limits": {"concurrency": 1}})).await;
    let MidAnswer { ask, call, mut reader, .. } = app.mid_answer().await;
    let waiting = app.chat().await.ask("Waiting").await;
    app.deployment.add_worker(&[]).await;

    // The slot's holder is slow to notice, while the other worker refills the queue.
    app.deployment.worker().0.signal(Signal::SIGSTOP);
    app.deployment.redis_group().command(&["FLUSHALL"]);
    eventually("the queue to refill", async || {
        !app.deployment.redis_group().command(&["KEYS", "*parked*"]).is_empty()
    })
    .await;
    app.deployment.worker().0.signal(Signal::SIGCONT);

    reader.until("snapshot").await;
    reader.until_streamed("Hel").await;
    assert_eq!(app.tenant.ask(&waiting).await["status"], "queued");
    call.answer("lo");
    assert_answered(&mut reader, &ask, "Hello").await;
    assert_eq!(app.provider.next_call().await.question(), "Waiting");
}

#[tokio::test]
#[ignore = "needs PostgreSQL and Redis"]
async fn a_redis_that_restarts_from_an_old_dump_uses_no_seq_twice() {
    let mut app = App::start(Mode::ScaledOut).await;
    let MidAnswer { ask, call, mut reader, .. } = app.mid_answer().await;
    app.deployment.redis_group().command(&["SAVE"]);
    call.text("lo");
    reader.until_streamed("Hello").await;

    app.deployment.redis_group().stop().await;
    call.text(", Ada");
    app.deployment.redis_group().start_again().await;
    reader.until_streamed("Hello, Ada").await;
    call.finish();
    assert_answered(&mut reader, &ask, "Hello, Ada").await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL and Redis"]
async fn a_full_redis_is_tried_again_slowly_and_gets_the_text_once_it_has_room() {
    let mut app = App::start(Mode::ScaledOut).await;
    let MidAnswer { ask, call, mut reader, .. } = app.mid_answer().await;
    let redis = app.deployment.redis_group();
    let node = &redis.servers[redis.primary_with("*:log:*")];
    let refusals = || {
        let stats = node.info("cmdstat_xadd").unwrap();
        stats.split(',').find_map(|field| field.strip_prefix("rejected_calls=")?.parse::<u32>().ok()).unwrap()
    };

    node.command(&["CONFIG", "SET", "maxmemory", "1"]);
    let started = Instant::now();
    call.text("lo");
    eventually("six refusals", async || refusals() >= 6).await;
    assert!(started.elapsed() > Duration::from_secs(1), "{:?}", started.elapsed());

    node.command(&["CONFIG", "SET", "maxmemory", "0"]);
    reader.until_streamed("Hello").await;
    call.finish();
    assert_answered(&mut reader, &ask, "Hello").await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL and Redis"]
async fn postgresql_restarts_and_answers_in_flight_are_stored() {
    let mut app = App::with_env(Mode::ScaledOut, &[("ASKD_LEASE_SECONDS", "5")]).await;
    app.deployment.add_worker(&[]).await;
    let mut ending = app.mid_answer().await;
    let mut lasting = app.mid_answer().await;
    let unborn = app.chat().await;
    let mut unborn_reader = unborn.reader().await;
    let unborn_ask = unborn.ask("Q").await;
    let unborn_call = app.provider.next_call().await;
    let outlasts_the_lease = app.tenant.token(json!({"chat_id": unborn.id, "ttl_seconds": 7})).await;
    let mut timer = unborn.through(&outlasts_the_lease).reader().await;

    app.deployment.postgres().stop().await;
    let refused = unborn.post(json!({"content": "Not stored"})).await;
    assert!(refused.headers.contains_key("retry-after"));
    refused.expect_error(503, "database");
    app.tenant.get("/readyz").await.expect_error(503, "database");
    app.tenant.get("/healthz").await.expect(200);
    ending.call.answer("lo");
    unborn_call.answer("A");
    lasting.call.text("lo, ");
    lasting.reader.until_streamed("Hello, ").await;
    timer.close_code().await;

    app.deployment.postgres().start_again().await;
    until_ready(&app.tenant).await;
    assert_answered(&mut ending.reader, &ending.ask, "Hello").await;
    assert_answered(&mut unborn_reader, &unborn_ask, "A").await;
    lasting.call.answer("Ada");
    assert_eq!(assert_answered(&mut lasting.reader, &lasting.ask, "Hello, Ada").await["attempt"], 1);
}

#[tokio::test]
#[ignore = "needs PostgreSQL and Redis"]
async fn a_revoked_key_and_a_deleted_chat_close_sockets_without_redis() {
    let mut app = App::start(Mode::ScaledOut).await;
    let (other_id, other) = app.another_tenant(json!({})).await;
    let far = app.elsewhere().await;
    let chat = app.chat().await;
    let mut of_chat = chat.through(&far).reader().await;
    let mut of_key = other.at(&far.url).chat(json!({})).await.reader().await;

    app.deployment.redis_group().stop().await;
    app.tenant.delete(&chat.path("")).await.expect(204);
    app.deployment.admin().delete(&format!("/v1/tenants/{other_id}")).await.expect(204);
    assert_eq!((of_chat.close_code().await, of_key.close_code().await), (4404, 4401));
}

#[tokio::test]
#[ignore = "needs PostgreSQL and Redis"]
async fn a_worker_that_loses_only_the_database_gives_up_its_slots() {
    let mut deployment = prepare(Mode::ScaledOut).await;
    deployment.set("ASKD_LEASE_SECONDS", "2");
    let port = deployment.postgres().port;
    let url = deployment.postgres().url();
    let proxy = Proxy::to(port).await;
    deployment.add_api(&[]).await;
    deployment
        .add_worker(&[("DATABASE_URL", &url.replace(&port.to_string(), &proxy.port.to_string()))])
        .await;
    let mut app = App::on(deployment).await;
    app.change_tenant(json!({"limits": {"concurrency": 1}})).await;
    let MidAnswer { ask, call: _stranded, mut reader, .. } = app.mid_answer().await;

    proxy.swallow();
    app.deployment.add_worker(&[]).await;
    app.provider.next_call().await.answer("Whole");
    assert_answered(&mut reader, &ask, "Whole").await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL and Redis"]
async fn a_process_that_joined_in_mid_answer_gets_deltas_without_the_database() {
    let mut app = App::start(Mode::ScaledOut).await;
    let far = app.elsewhere().await;
    let MidAnswer { chat, call, mut reader, .. } = app.mid_answer().await;
    call.text("lo");
    reader.until_streamed("Hello").await;
    let mut late = chat.through(&far).reader().await;

    // The check on quiet readers would hide a stale route, and it cannot run without the database.
    app.deployment.postgres().stop().await;
    call.text(", Ada");
    late.until_streamed("Hello, Ada").await;
}
