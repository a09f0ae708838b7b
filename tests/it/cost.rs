//! The ledger and the budget.

use std::collections::BTreeSet;

use askd_testkit::{Mode, Signal, eventually};
use serde_json::{Value, json};

use crate::app::{App, cancel};

on_both!(
    every_call_is_one_row_whatever_becomes_of_it,
    an_unknown_price_is_null,
    a_spent_budget_refuses_posts_and_fails_what_was_queued
);

async fn usage(app: &App, query: &str) -> Value {
    app.tenant.get(&format!("/v1/usage{query}")).await.expect(200)
}

async fn every_call_is_one_row_whatever_becomes_of_it(mode: Mode) {
    let mut app = App::with_env(mode, &[("ASKD_LEASE_SECONDS", "1")]).await;
    app.set_prices().await;
    let ask = app.tenant.chat(json!({"user": "ada"})).await.ask("Q").await;
    app.provider.next_call().await.refuse(503, &[], json!({}));
    let call = app.provider.next_call().await;
    call.text("A");
    let details = (json!({"cached_tokens": 500}), json!({"reasoning_tokens": 400}));
    call.event(json!({"usage": {"prompt_tokens": 1000, "completion_tokens": 500, "prompt_tokens_details": details.0, "completion_tokens_details": details.1}}));
    call.raw("data: [DONE]\n\n");
    assert_eq!(app.tenant.outcome(&ask).await["answer"]["cost_usd"], 1.55);
    // Rows are by day, and midnight may fall between two calls.
    let report = usage(&app, "?user=ada").await;
    let row = &report["total"];
    assert_eq!(
        json!([
            row["calls"],
            row["cost_usd"],
            row["cached_tokens"],
            row["reasoning_tokens"],
            row["estimated_calls"],
            report["data"][0]["model"]
        ]),
        json!([2, 1.55, 500, 400, 0, "scripted"])
    );

    let cancelled = app.mid_answer().await;
    let deleted = app.mid_answer().await;
    assert_eq!(cancel(&app.tenant, &cancelled.ask).await["answer"]["usage"]["estimated"], true);
    app.tenant.delete(&deleted.chat.path("")).await.expect(204);
    eventually("the deleted chat's call", async || usage(&app, "").await["total"]["calls"] == 4).await;
    let mut killed = app.mid_answer().await;
    app.deployment.worker().0.stop(Signal::SIGKILL).await;
    app.deployment.worker().0.start_again().await;
    app.provider.next_call().await.answer("A");
    killed.reader.disconnect();
    app.tenant.outcome(&killed.ask).await;

    let report = usage(&app, "?limit=1").await;
    assert_eq!(
        json!([
            report["total"]["calls"],
            report["total"]["estimated_calls"],
            report["total"]["unpriced_calls"]
        ]),
        json!([6, 3, 0])
    );
    let users: BTreeSet<_> =
        app.tenant.all("/v1/usage?limit=1").await.iter().map(|row| row["user"].to_string()).collect();
    assert_eq!(Vec::from_iter(users), ["\"ada\"", "null"]);
    assert_eq!(usage(&app, "?to=2020-01-01").await["total"]["calls"], 0);
}

async fn an_unknown_price_is_null(mode: Mode) {
    let app = App::start(mode).await;
    let chat = app.chat().await;
    app.exchange(&chat, "Q", "A").await;
    let total = &usage(&app, "").await["total"];
    assert_eq!(
        json!([
            chat.messages().await[1]["cost_usd"],
            total["cost_usd"],
            total["unpriced_calls"],
            total["input_tokens"]
        ]),
        json!([null, null, 1, 11])
    );
}

async fn a_spent_budget_refuses_posts_and_fails_what_was_queued(mode: Mode) {
    let app = App::start(mode).await;
    app.set_prices().await;
    app.change_tenant(json!({"limits": {"monthly_budget_usd": 1}})).await;
    let first = app.mid_answer().await;
    let queued = first.chat.ask("Q2").await;
    first.call.finish_with("stop", 1000, 0);

    assert_eq!(app.tenant.outcome(&queued).await["error"]["code"], "budget_spent");
    first.chat.post(json!({"content": "Q3"})).await.expect_error(402, "monthly_budget_usd");
    app.change_tenant(json!({"limits": {"monthly_budget_usd": 2}})).await;
    app.exchange(&first.chat, "Q3", "A").await;
}
