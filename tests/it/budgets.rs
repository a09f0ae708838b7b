//! Budgets under concurrent posts.

use std::sync::{
    Arc,
    atomic::{AtomicU32, Ordering},
};

use askd_testkit::{Mode, Signal, eventually, text};
use futures_util::future::join_all;
use serde_json::json;

use crate::app::App;

on_both! {
    twenty_posts_at_once_overshoot_by_at_most_one_call,
    a_huge_max_tokens_makes_others_wait_and_refuses_nobody,
    a_dead_workers_reservation_is_given_back,
}

/// A dollar for 1,000 tokens out, and nearly nothing for the prompt.
async fn price_only_output(app: &App) {
    let models = json!({"scripted": {"prices": {"input": 0.001, "output": 1000}}});
    app.tenant.patch("/v1/providers/main", json!({"models": models})).await.expect(200);
}

async fn twenty_posts_at_once_overshoot_by_at_most_one_call(mode: Mode) {
    let mut app = App::start(mode).await;
    if mode == Mode::ScaledOut {
        app.deployment.add_worker(&[]).await;
    }
    price_only_output(&app).await;
    let calls = Arc::new(AtomicU32::new(0));
    let counted = calls.clone();
    app.provider.answer_all(move |call| {
        counted.fetch_add(1, Ordering::Relaxed);
        async move {
            call.text("A");
            // The call lasts long enough for all the posts to meet it under way.
            tokio::time::sleep(std::time::Duration::from_millis(500)).await;
            call.finish_with("stop", 1, 1000);
        }
    });
    // Each call costs a dollar. The second round begins with what the first has spent.
    for (limits, expected_calls) in
        [(json!({"user_daily_budget_usd": 2.5}), 3), (json!({"monthly_budget_usd": 5}), 5)]
    {
        app.change_tenant(json!({"limits": limits})).await;
        let chats = join_all(
            (0..20).map(|_| app.tenant.chat(json!({"user": "ada", "params": {"max_tokens": 1000}}))),
        )
        .await;
        for posted in join_all(chats.iter().map(|chat| chat.post(json!({"content": "Q"})))).await {
            if posted.status != 402 {
                let ended = app.tenant.outcome(&text(&posted.expect(202)["ask"]["id"])).await;
                assert!(
                    ended["status"] == "completed" || ended["error"]["code"] == "budget_spent",
                    "{ended}"
                );
                assert_eq!(ended["attempt"], 1);
            }
        }
        assert_eq!(calls.load(Ordering::Relaxed), expected_calls, "{limits}");
    }
    assert_eq!(app.deployment.count("SELECT COUNT(*) FROM reservations"), 0);
}

async fn a_huge_max_tokens_makes_others_wait_and_refuses_nobody(mode: Mode) {
    let mut app = App::start(mode).await;
    price_only_output(&app).await;
    app.change_tenant(json!({"limits": {"user_monthly_budget_usd": 2}})).await;
    let chat_of =
        async |user| app.tenant.chat(json!({"user": user, "params": {"max_tokens": 100_000}})).await;
    let first = app.mid_answer_in(chat_of("ada").await).await;
    let (second, other) = (chat_of("ada").await, chat_of("bo").await);
    let waiting = second.ask("Second").await;
    eventually("the ask to wait", async || {
        app.deployment.count("SELECT COUNT(*) FROM asks WHERE progress LIKE '%awaited_budget%'") == 1
    })
    .await;
    assert_eq!(app.exchange(&other, "Other", "A").await, ["user: Other"]);

    first.call.finish();
    app.provider.next_call().await.answer("A");
    assert_eq!(app.answer_to(&waiting).await["content"], "A");
}

async fn a_dead_workers_reservation_is_given_back(mode: Mode) {
    let mut app = App::with_env(mode, &[("ASKD_LEASE_SECONDS", "1")]).await;
    price_only_output(&app).await;
    app.change_tenant(json!({"limits": {"monthly_budget_usd": 2}})).await;
    let lost = app.mid_answer().await;
    app.deployment.restart(Signal::SIGKILL).await;
    let held = app.provider.next_call().await;
    assert_eq!(app.deployment.count("SELECT COUNT(*) FROM reservations"), 1);

    // Now the ask goes too, so nobody takes it back.
    app.deployment.worker().0.stop(Signal::SIGKILL).await;
    app.deployment.execute("DELETE FROM chats");
    app.deployment.worker().0.start_again().await;
    drop((lost, held));
    app.exchange(&app.chat().await, "Q", "A").await;
}
