//! Webhooks. The receiver is a scripted server.

use askd_testkit::{Call, Mode, Provider, Signal, eventually, text};
use serde_json::{Value, json};

use crate::app::{App, assert_signed, cancel};

on_both! {
    each_event_is_posted_signed_and_a_batchs_rows_send_nothing,
    a_delivery_is_the_same_after_a_refusal_a_crash_and_a_request_for_it,
    a_hanging_receiver_delays_nobody_and_its_backlog_is_bounded,
}

const EVENTS: [&str; 6] =
    ["ask.completed", "ask.failed", "ask.cancelled", "ask.waiting", "batch.completed", "batch.paused"];
const DELIVERIES: &str = "/v1/webhooks/main/deliveries";

/// Also gives the secret.
async fn receiver_of(app: &App, events: &[&str]) -> (Provider, Value) {
    let receiver = Provider::start().await;
    let saved =
        app.tenant.put("/v1/webhooks/main", json!({"url": receiver.url, "events": events})).await.expect(200);
    (receiver, saved["secret"].clone())
}

async fn latest_delivery(app: &App) -> Value {
    app.tenant.get(DELIVERIES).await.expect(200)["data"][0].clone()
}

async fn each_event_is_posted_signed_and_a_batchs_rows_send_nothing(mode: Mode) {
    let app = App::start(mode).await;
    // An ask has ended a moment ago, so the processes remember that the tenant has no webhook.
    app.exchange(&app.chat().await, "Q", "A").await;
    let (receiver, secret) = receiver_of(&app, &EVENTS).await;
    app.tenant
        .put("/v1/webhooks/bad", json!({"url": receiver.url, "events": ["ask.done"]}))
        .await
        .expect_error(422, "events");
    let (_, untrusted) = app.deployment.tenant(json!({})).await;
    untrusted
        .put("/v1/webhooks/main", json!({"url": receiver.url, "events": EVENTS}))
        .await
        .expect_error(422, "public address");
    let expect = async |event: &str, path: String| {
        let post = receiver.next_call().await;
        assert_signed(&post, &secret);
        assert_eq!(
            (&post.body["type"], &post.body["data"]),
            (&json!(event), &app.tenant.get(&path).await.expect(200))
        );
        assert!(post.body["timestamp"].is_string());
        post.reply(204, "");
    };

    app.tenant.put("/v1/tools/ours", json!({"description": "Run by the client"})).await.expect(200);
    let chat = app.tenant.chat(json!({"tools": ["ours"]})).await;
    let ask = chat.ask("Q").await;
    app.provider.next_call().await.answer("A");
    expect("ask.completed", format!("/v1/asks/{ask}")).await;
    let ask = chat.ask("Q").await;
    app.provider.next_call().await.refuse(401, &[], json!({"message": "No"}));
    expect("ask.failed", format!("/v1/asks/{ask}")).await;
    let ask = chat.ask("Q").await;
    app.provider.next_call().await.call_tools(&[("a", "ours", "{}".into())]);
    expect("ask.waiting", format!("/v1/asks/{ask}")).await;
    cancel(&app.tenant, &ask).await;
    expect("ask.cancelled", format!("/v1/asks/{ask}")).await;

    let batch = format!(
        "/v1/batches/{}",
        text(&app.tenant.post("/v1/batches", json!({"items": ["Q"]})).await.expect(202)["id"])
    );
    app.provider.next_call().await.refuse(401, &[], json!({"message": "No"}));
    expect("batch.paused", batch.clone()).await;
    app.tenant.post(&format!("{batch}/retry"), json!({})).await.expect(202);
    app.provider.next_call().await.answer("A");
    expect("batch.completed", batch).await;
    assert_eq!(app.tenant.all(&format!("{DELIVERIES}?")).await.len(), EVENTS.len());

    app.tenant.patch("/v1/webhooks/main", json!({"events": ["ask.failed"]})).await.expect(200);
    app.exchange(&chat, "Q", "A").await;
    assert_eq!(app.tenant.all(&format!("{DELIVERIES}?")).await.len(), EVENTS.len());
}

async fn a_delivery_is_the_same_after_a_refusal_a_crash_and_a_request_for_it(mode: Mode) {
    let mut app = App::start(mode).await;
    let (receiver, _) = receiver_of(&app, &EVENTS).await;
    app.exchange(&app.chat().await, "Q", "A").await;
    let content = |post: &Call| (post.header("webhook-id").to_owned(), post.body.clone());
    let refused = receiver.next_call().await;
    let first = content(&refused);
    refused.reply(500, "");
    let held = receiver.next_call().await;
    assert_eq!(content(&held), first);
    let delivery = latest_delivery(&app).await;
    assert_eq!(
        json!([delivery["id"], delivery["status"], delivery["response_status"]]),
        json!([first.0, "pending", 500])
    );

    app.deployment.restart(Signal::SIGKILL).await;
    let until_it_is = async |status: &str| {
        eventually(status, async || latest_delivery(&app).await["status"] == status).await
    };
    for _ in 0..2 {
        let post = receiver.next_call().await;
        assert_eq!(content(&post), first);
        post.reply(200, "");
        until_it_is("delivered").await;
        app.tenant.post(&format!("{DELIVERIES}/{}/retry", first.0), json!({})).await.expect(202);
    }
    assert_eq!(app.tenant.get(&format!("{DELIVERIES}/{}", first.0)).await.expect(200)["body"], first.1);

    // Its day of retries runs out.
    receiver.answer_all(async |post| post.reply(503, ""));
    app.deployment.execute("UPDATE deliveries SET give_up_at = created_at");
    eventually("it to fail", async || latest_delivery(&app).await["status"] == "failed").await;
    app.tenant.delete("/v1/webhooks/main").await.expect(204);
    assert_eq!(app.deployment.count("SELECT COUNT(*) FROM deliveries"), 0);
}

async fn a_hanging_receiver_delays_nobody_and_its_backlog_is_bounded(mode: Mode) {
    let mut app = App::with_env(mode, &[("ASKD_LEASE_SECONDS", "3")]).await;
    let (hanging, _) = receiver_of(&app, &EVENTS).await;
    app.exchange(&app.chat().await, "Q", "A").await;
    let id = app.deployment.sql_id(1, "n");
    app.deployment.execute(&format!(
        "WITH RECURSIVE numbers(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM numbers WHERE n < 100500)
         INSERT INTO deliveries (id, tenant_id, webhook, event, body, created_at, next_attempt_at, give_up_at)
         SELECT {id}, tenant_id, webhook, event, '{{}}', created_at, created_at, give_up_at FROM numbers, deliveries"
    ));
    let pending = "SELECT COUNT(*) FROM deliveries WHERE next_attempt_at IS NOT NULL";
    eventually("the backlog to be cut", async || app.deployment.count(pending) == 100_000).await;

    let held = hanging.next_call().await;
    let (_, other) = app.another_tenant(json!({})).await;
    let receiver = Provider::start().await;
    other.put("/v1/webhooks/main", json!({"url": receiver.url, "events": EVENTS})).await.expect(200);
    app.exchange(&app.chat().await, "Q", "A").await;
    app.exchange(&other.chat(json!({})).await, "Q", "Theirs").await;
    assert_eq!(receiver.next_call().await.body["data"]["answer"]["content"], "Theirs");
    held.closed().await;
}
