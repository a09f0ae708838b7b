//! Limits on each user.

use askd_testkit::{Mode, Reply};
use futures_util::future::join_all;
use reqwest::Method;
use serde_json::json;

use crate::app::App;

on_both!(
    a_user_at_a_budget_is_told_which_and_until_when,
    a_users_asks_wait_for_each_other_and_delay_nobody_else
);

async fn a_user_at_a_budget_is_told_which_and_until_when(mode: Mode) {
    let app = App::start(mode).await;
    app.set_prices().await;
    let chat = app.tenant.chat(json!({"user": "ada"})).await;
    let first = app.mid_answer_in(chat.clone()).await;
    first.call.finish_with("stop", 1000, 0);
    app.answer_to(&first.ask).await;

    for (setting, start, most_seconds) in [
        ("user_daily_budget_usd", "T00:00:00Z", 86_401),
        ("user_monthly_budget_usd", "-01T00:00:00Z", 31 * 86_400 + 1),
    ] {
        app.change_tenant(json!({"limits": {setting: 1}})).await;
        let post =
            || app.tenant.request(Method::POST, &chat.path("/messages")).json(&json!({"content": "Q"}));
        Reply::of(post()).await.expect_error(402, setting);
        Reply::of(post()).await.expect_error(402, start);
        let wait: u32 =
            post().send().await.unwrap().headers()["retry-after"].to_str().unwrap().parse().unwrap();
        assert!((1..=most_seconds).contains(&wait), "{wait}");

        let completion =
            json!({"model": "main/scripted", "user": "ada", "messages": [{"role": "user", "content": "Q"}]});
        app.tenant.post("/openai/v1/chat/completions", completion).await.expect_error(429, setting);
        let conversation =
            app.tenant.post("/openai/v1/conversations", json!({})).await.expect(200)["id"].clone();
        let response = json!({"model": "main/scripted", "safety_identifier": "ada", "conversation": conversation, "input": "Q"});
        app.tenant.post("/openai/v1/responses", response).await.expect_error(429, setting);
        app.tenant
            .post("/v1/batches", json!({"user": "ada", "items": ["Q"]}))
            .await
            .expect_error(402, setting);
        app.tenant.post(&format!("/v1/asks/{}/retry", first.ask), json!({})).await.expect_error(402, setting);
        app.exchange(&app.tenant.chat(json!({"user": "bo"})).await, "Q", "A").await;
        app.exchange(&app.chat().await, "Q", "A").await;
    }
    let negative = json!({"limits": {"user_daily_budget_usd": -1}});
    app.deployment
        .admin()
        .patch(&format!("/v1/tenants/{}", app.tenant_id), negative)
        .await
        .expect_error(422, "user_daily_budget_usd");
}

async fn a_users_asks_wait_for_each_other_and_delay_nobody_else(mode: Mode) {
    let mut app = App::start(mode).await;
    if mode == Mode::ScaledOut {
        app.deployment.add_worker(&[]).await;
    }
    app.change_tenant(json!({"limits": {"user_concurrency": 2}})).await;
    // The name has what a lane's name gives a meaning to.
    let user = "a /:b /@c";
    let chats = join_all((0..5).map(|_| app.tenant.chat(json!({"user": user})))).await;
    let asks = join_all(chats.iter().map(|chat| chat.ask("Mine"))).await;
    app.tenant.post("/v1/batches", json!({"user": user, "items": ["Mine"]})).await.expect(202);
    let mut open = vec![app.provider.next_call().await, app.provider.next_call().await];
    for _ in 0..4 {
        for other in [json!({"user": "bo"}), json!({})] {
            assert_eq!(app.exchange(&app.tenant.chat(other).await, "Other", "A").await, ["user: Other"]);
        }
        assert!(!app.provider.has_call().await);
        open.remove(0).answer("A");
        open.push(app.provider.next_call().await);
    }
    app.change_tenant(json!({"limits": {"user_concurrency": 2, "max_queued": 4}})).await;
    let last = app.tenant.chat(json!({"user": user})).await;
    last.ask("Mine").await;
    last.post(json!({"content": "Mine"})).await.expect_error(429, "user_concurrency");
    app.exchange(&app.tenant.chat(json!({"user": "bo"})).await, "Other", "A").await;
    open.into_iter().for_each(|call| call.answer("A"));
    join_all(asks.iter().map(|ask| app.answer_to(ask))).await;
}
