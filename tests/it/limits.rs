//! Limits that hold across a fleet, and fairness between tenants.

use std::time::{Duration, Instant};

use askd_testkit::{Client, Mode, eventually};
use futures_util::future::join_all;
use serde_json::json;

use crate::app::{App, cancel, prepare};

on_both! {
    concurrency_holds_across_workers_and_follows_changes,
    a_providers_limit_holds_back_only_that_provider,
    an_ask_that_changes_provider_while_it_waits_obeys_the_new_limits,
    requests_per_minute_holds_to_its_burst,
    tokens_per_minute_counts_what_was_really_used,
    max_queued_refuses_with_retry_after,
    many_providers_give_a_tenant_no_more_turns,
    a_quiet_tenant_goes_ahead_of_50000_waiting_asks,
}

async fn with_two_workers(mode: Mode) -> App {
    let mut deployment = prepare(mode).await;
    deployment.start(1, 2).await;
    App::on(deployment).await
}

async fn ask_in_new_chats(client: &Client, provider: &str, count: usize) -> Vec<String> {
    join_all((0..count).map(async |_| client.chat(json!({"provider": provider})).await.ask(provider).await))
        .await
}

/// Another tenant's question, asked later, is answered first. So nothing else was free to run.
async fn assert_nothing_else_starts(app: &App) {
    let (_, other) = app.another_tenant(json!({})).await;
    assert_eq!(app.exchange(&other.chat(json!({})).await, "Mine", "A").await, ["user: Mine"]);
    assert!(!app.provider.has_call().await);
}

async fn concurrency_holds_across_workers_and_follows_changes(mode: Mode) {
    let app = with_two_workers(mode).await;
    app.change_tenant(json!({"limits": {"concurrency": 2}})).await;
    ask_in_new_chats(&app.tenant, "main", 6).await;
    let mut open = vec![app.provider.next_call().await, app.provider.next_call().await];
    assert_nothing_else_starts(&app).await;

    open.remove(0).answer("A");
    open.push(app.provider.next_call().await);
    assert_nothing_else_starts(&app).await;

    app.change_tenant(json!({"limits": {"concurrency": 4}})).await;
    open.extend([app.provider.next_call().await, app.provider.next_call().await]);
    app.change_tenant(json!({"limits": {"concurrency": 3}})).await;
    open.remove(0).answer("A");
    assert_nothing_else_starts(&app).await;
}

async fn a_providers_limit_holds_back_only_that_provider(mode: Mode) {
    let app = with_two_workers(mode).await;
    app.tenant.patch("/v1/providers/main", json!({"limits": {"concurrency": 1}})).await.expect(200);
    app.tenant.put("/v1/providers/free", app.provider.spec("sk-free")).await.expect(200);
    ask_in_new_chats(&app.tenant, "main", 3).await;
    let _open = app.provider.next_call().await;

    let free = app.tenant.chat(json!({"provider": "free"})).await;
    assert_eq!(app.exchange(&free, "Free", "A").await, ["user: Free"]);
    app.tenant.patch("/v1/providers/main", json!({"limits": null})).await.expect(200);
    assert_eq!(
        [app.provider.next_call().await, app.provider.next_call().await].map(|call| call.question()),
        ["main"; 2]
    );
}

async fn an_ask_that_changes_provider_while_it_waits_obeys_the_new_limits(mode: Mode) {
    let app = App::start(mode).await;
    let moving = app.mid_answer().await;
    let second = moving.chat.ask("Moved").await;
    let mut full = app.provider.spec("sk-full");
    full["limits"] = json!({"concurrency": 1});
    app.tenant.put("/v1/providers/full", full).await.expect(200);
    ask_in_new_chats(&app.tenant, "full", 1).await;
    let holder = app.provider.next_call().await;

    app.tenant.patch(&moving.chat.path(""), json!({"provider": "full"})).await.expect(200);
    moving.call.finish();
    eventually("the ask to be handed back", async || app.tenant.ask(&second).await["version"] == 3).await;
    assert_nothing_else_starts(&app).await;
    holder.answer("A");
    assert_eq!(app.provider.next_call().await.key.as_deref(), Some("sk-full"));
}

async fn requests_per_minute_holds_to_its_burst(mode: Mode) {
    let app = with_two_workers(mode).await;
    app.change_tenant(json!({"limits": {"requests_per_minute": 120}})).await;
    let started = Instant::now();
    ask_in_new_chats(&app.tenant, "main", 17).await;
    for number in 1..=17u32 {
        app.provider.next_call().await.answer("A");
        // A burst of 12, and then one every half second.
        let earliest = Duration::from_millis(500) * number.saturating_sub(12);
        assert!(started.elapsed() >= earliest, "call {number} came after {:?}", started.elapsed());
    }
}

async fn tokens_per_minute_counts_what_was_really_used(mode: Mode) {
    let app = with_two_workers(mode).await;
    // One at a time, so that each call is settled before the next is admitted.
    app.change_tenant(json!({"limits": {"tokens_per_minute": 60, "concurrency": 1}})).await;
    let asks = ask_in_new_chats(&app.tenant, "main", 3).await;

    // Each is estimated at over four minutes' worth, so only the refund lets the second start in time.
    for tokens in [1, 100_000] {
        let call = app.provider.next_call().await;
        call.text("A");
        call.finish_with("stop", tokens, 0);
    }
    eventually("two answers", async || app.tenant.all("/v1/asks?status=completed").await.len() == 2).await;
    assert_nothing_else_starts(&app).await;
    assert_eq!(app.tenant.all("/v1/asks?status=queued").await.len(), asks.len() - 2);

    app.change_tenant(json!({"limits": null})).await;
    app.provider.next_call().await.answer("A");
    app.tenant.patch("/v1/providers/main", json!({"limits": {"tokens_per_minute": 1}})).await.expect(200);
    let held = app.mid_answer().await;
    let behind_the_debt = app.chat().await.ask("Q").await;
    app.tenant.delete("/v1/providers/main").await.expect(204);
    assert_eq!(app.tenant.outcome(&behind_the_debt).await["error"]["code"], "misconfigured");
    drop(held);
}

async fn max_queued_refuses_with_retry_after(mode: Mode) {
    let app = App::start(mode).await;
    app.change_tenant(json!({"limits": {"concurrency": 1, "max_queued": 3}})).await;
    let _running = app.mid_answer().await;
    let chats = join_all((0..12).map(|_| app.chat())).await;
    let replies = join_all(chats.iter().map(|chat| chat.post(json!({"content": "Q"})))).await;
    let (accepted, refused): (Vec<_>, Vec<_>) = replies.into_iter().partition(|reply| reply.status == 202);
    assert_eq!(accepted.len(), 3);
    assert_eq!(join_all(chats.iter().map(|chat| chat.messages())).await.concat().len(), 3);
    for reply in refused {
        assert!(reply.headers.contains_key("retry-after"));
        reply.expect_error(429, "max_queued");
    }

    cancel(&app.tenant, accepted[0].json["ask"]["id"].as_str().unwrap()).await;
    app.chat().await.ask("Room again").await;
}

async fn many_providers_give_a_tenant_no_more_turns(mode: Mode) {
    let app = App::with_env(mode, &[("ASKD_CONCURRENCY", "1")]).await;
    let (_, quiet) = app.another_tenant(json!({})).await;
    for name in (0..10).map(|number| format!("p{number}")) {
        app.tenant.put(&format!("/v1/providers/{name}"), app.provider.spec("sk-many")).await.expect(200);
        ask_in_new_chats(&app.tenant, &name, 2).await;
    }
    let mut call = app.provider.next_call().await;
    quiet.chat(json!({})).await.ask("Quiet").await;

    let mut next = Vec::new();
    for _ in 0..2 {
        call.answer("A");
        call = app.provider.next_call().await;
        next.push(call.question());
    }
    assert!(next.contains(&"Quiet".into()), "{next:?}");
}

async fn a_quiet_tenant_goes_ahead_of_50000_waiting_asks(mode: Mode) {
    let mut app = App::with_env(mode, &[("ASKD_CONCURRENCY", "2")]).await;
    let (_, quiet) = app.another_tenant(json!({})).await;
    ask_in_new_chats(&app.tenant, "main", 3).await;
    let _cut_off = [app.provider.next_call().await, app.provider.next_call().await];

    // Posting these would take minutes, so the one waiting ask is copied. A restart enqueues them all.
    app.deployment.worker().0.stop(askd_testkit::Signal::SIGKILL).await;
    app.copy_waiting_ask(50_000);
    app.deployment.worker().0.start_again().await;
    let mut open = vec![app.provider.next_call().await, app.provider.next_call().await];
    app.deployment.worker().0.logged("enqueued the waiting asks").await;
    assert!(app.deployment.admin().metric("askd_queue_depth").await >= 49_999.0);

    quiet.chat(json!({})).await.ask("Quiet").await;
    let mut next = Vec::new();
    for _ in 0..2 {
        open.remove(0).answer("A");
        open.push(app.provider.next_call().await);
        next.push(open[1].question());
    }
    assert!(next.contains(&"Quiet".into()), "{next:?}");
}

impl App {
    fn copy_waiting_ask(&mut self, copies: usize) {
        let [chat, ask, message] = [1, 2, 3].map(|series| self.deployment.sql_id(series, "n"));
        let numbers = format!(
            "WITH RECURSIVE numbers(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM numbers WHERE n < {copies})"
        );
        let waiting = "(SELECT * FROM asks WHERE status = 'queued' AND attempt = 0 LIMIT 1)";
        self.deployment.execute(&format!(
            "{numbers} INSERT INTO chats (id, tenant_id, metadata, settings, revision, turns, open_asks, created_at, updated_at)
             SELECT {chat}, tenant_id, '{{}}', '{{}}', 1, 1, 1, created_at, created_at FROM numbers, {waiting} w;
             {numbers} INSERT INTO messages (id, chat_id, ask_id, turn, position, role, status, content, details, revision, created_at)
             SELECT {message}, {chat}, {ask}, 1, 0, 'user', 'complete', 'Flood', '{{}}', 1, created_at FROM numbers, {waiting} w;
             {numbers} INSERT INTO asks (id, tenant_id, chat_id, turn, version, status, attempt, provider, estimated_tokens,
                                         run_at, cancel_requested, revision, created_at)
             SELECT {ask}, tenant_id, {chat}, 1, 1, status, 0, provider, 1, run_at, FALSE, 1, created_at FROM numbers, {waiting} w;"
        ));
    }
}
