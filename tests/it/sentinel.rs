//! Sentinels replace the primary.

use askd_testkit::{RedisGroup, RedisLayout, eventually};

use crate::app::{App, MidAnswer, assert_answered, until_ready};

/// An answer is under way during `fail_over`, and another is asked for after it.
async fn follows_the_primary(fail_over: impl AsyncFnOnce(&mut RedisGroup)) {
    let mut app = App::on_redis(RedisGroup::start(RedisLayout::Sentinel).await).await;
    let MidAnswer { ask, call, mut reader, .. } = app.mid_answer().await;
    fail_over(app.deployment.redis_group()).await;
    call.text("lo, ");
    reader.until_streamed("Hello, ").await;
    call.answer("Ada");
    assert_answered(&mut reader, &ask, "Hello, Ada").await;

    until_ready(&app.tenant).await;
    let later = app.mid_answer().await;
    let promoted = &app.deployment.redis_group().servers[1];
    assert!(promoted.is_primary());
    assert_ne!(promoted.command(&["KEYS", &format!("*:log:*{}", later.chat.id)]), "");
}

#[tokio::test]
#[ignore = "needs PostgreSQL and Redis"]
async fn the_primary_and_the_first_sentinel_are_killed() {
    follows_the_primary(async |redis| {
        redis.servers[0].stop().await;
        redis.sentinels[0].stop().await;
    })
    .await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL and Redis"]
async fn a_demoted_primary_that_answers_readonly_is_left() {
    follows_the_primary(async |redis| {
        // Sentinels would close its clients' connections. Demoted by hand, it keeps them.
        let [old, new] = [&redis.servers[0], &redis.servers[1]];
        old.command(&["REPLICAOF", "127.0.0.1", &new.port.to_string()]);
        eventually("a refused write", async || old.info("errorstat_READONLY").is_some()).await;
        redis.fail_over().await;
    })
    .await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL and Redis"]
async fn a_former_primary_that_still_takes_writes_is_left() {
    follows_the_primary(async |redis| {
        // This keeps the sentinels from demoting it, as a broken network would.
        redis.servers[0].command(&[
            "ACL",
            "SETUSER",
            "default",
            "-slaveof",
            "-replicaof",
            "-client",
            "-exec",
        ]);
        redis.fail_over().await;
        let has_no_subscriber =
            async || redis.servers[0].command(&["PUBSUB", "CHANNELS", "askd:*"]).is_empty();
        eventually("askd to leave it", has_no_subscriber).await;
        assert!(redis.servers[0].is_primary());
    })
    .await;
}
