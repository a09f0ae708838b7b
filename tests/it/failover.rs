//! A database that comes back without its last commits, and one that is a copy of another.

use askd_testkit::{Mode, Replica, eventually};
use serde_json::json;

use crate::app::{App, MidAnswer, assert_answered, assert_refused, prepare, until_ready};

on_both!(a_reader_goes_on_when_a_chat_goes_back);

async fn fail_over(app: &mut App, replica: Replica) {
    app.deployment.postgres().fail_over_to(replica).await;
    app.deployment.postgres().promote();
    until_ready(&app.tenant).await;
}

async fn a_reader_goes_on_when_a_chat_goes_back(mode: Mode) {
    let mut app = App::start(mode).await;
    for lost in [1, 3, 4] {
        let mut reader = app.chat().await.reader().await;
        for question in ["First", "Second"] {
            let ask = reader.chat.ask(question).await;
            app.provider.next_call().await.answer("A");
            reader.until_ended(&ask).await;
            reader.assert_matches_store().await;
            app.deployment
                .execute(&format!("UPDATE chats SET revision = revision - {lost} WHERE revision >= {lost}"));
        }
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL and Redis"]
async fn a_quiet_reader_learns_that_a_turn_was_lost() {
    let mut app = App::start(Mode::ScaledOut).await;
    let chat = app.chat().await;
    app.exchange(&chat, "Kept", "A").await;
    let replica = app.deployment.postgres().replica();
    app.exchange(&chat, "Lost", "B").await;
    let mut reader = chat.reader().await;
    let MidAnswer { call: lost_call, reader: mut lost_reader, .. } = app.mid_answer().await;

    fail_over(&mut app, replica).await;
    reader.until("snapshot").await;
    reader.assert_matches_store().await;
    assert_eq!(chat.lines().await, ["user: Kept", "assistant: A"]);
    assert_eq!(lost_reader.close_code().await, 4404);
    lost_call.closed().await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL and Redis"]
async fn asks_whose_claim_or_end_was_lost_are_answered_again() {
    let mut app = App::with_env(Mode::ScaledOut, &[("ASKD_CONCURRENCY", "1")]).await;
    let MidAnswer { ask: ended, call, reader: mut ended_reader, .. } = app.mid_answer().await;
    let mut claimed_reader = app.chat().await.reader().await;
    let claimed = claimed_reader.chat.ask("Q").await;
    let replica = app.deployment.postgres().replica();
    call.answer("lo");
    ended_reader.until_ended(&ended).await;
    let stale_call = app.provider.next_call().await;
    stale_call.text("Stale");
    claimed_reader.until_streamed("Stale").await;

    app.provider.answer_all(async |call| call.answer("Again"));
    fail_over(&mut app, replica).await;
    ended_reader.until("snapshot").await;
    assert_answered(&mut ended_reader, &ended, "Again").await;
    assert_answered(&mut claimed_reader, &claimed, "Again").await;
    stale_call.closed().await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL and Redis"]
async fn a_standby_is_an_outage_until_it_is_promoted() {
    let mut app = App::start(Mode::ScaledOut).await;
    let MidAnswer { chat, ask, call, mut reader } = app.mid_answer().await;
    let replica = app.deployment.postgres().replica();
    app.deployment.postgres().fail_over_to(replica).await;
    call.answer("lo");
    reader.until_streamed("Hello").await;
    eventually("the cause to be logged", async || {
        app.tenant.get("/readyz").await.expect_error(503, "the database");
        app.deployment.apis[0].0.stderr().contains("read-only")
    })
    .await;
    chat.post(json!({"content": "Next"})).await.expect_error(503, "the database");
    assert_refused(&app.deployment, "worker", &[], "name the primary").await;

    app.deployment.postgres().promote();
    assert_answered(&mut reader, &ask, "Hello").await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL and Redis"]
async fn a_restored_copy_with_its_own_name_takes_no_jobs_from_the_original() {
    let mut production = App::start(Mode::ScaledOut).await;
    let mut staging = prepare(Mode::ScaledOut).await;
    staging.postgres().fail_over_to(production.deployment.postgres().replica()).await;
    staging.postgres().promote();
    staging.set("REDIS_URL", &production.deployment.redis_group().url());
    staging.set("ASKD_DEPLOYMENT", "staging");
    staging.start(1, 1).await;

    let on_staging = production.tenant.at(&staging.apis[0].1);
    for _ in 0..5 {
        production.exchange(&production.chat().await, "Q", "A").await;
        production.exchange(&on_staging.chat(json!({})).await, "Q", "A").await;
    }
    let keys = production.deployment.redis_group().command(&["KEYS", "*"]);
    let namespaces: std::collections::HashSet<_> = keys.lines().map(|key| key.split(':').nth(1)).collect();
    assert_eq!(namespaces.len(), 2, "{keys}");
}
