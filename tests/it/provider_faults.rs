//! Providers that fail, stall or refuse.

use std::time::{Duration, Instant};

use askd_testkit::{Call, Mode, free_port};
use serde_json::json;

use crate::app::{App, MidAnswer, assert_answered};

on_both! {
    a_broken_stream_deletes_its_message_and_is_tried_again,
    an_ask_fails_after_its_attempts_and_the_chat_goes_on,
    what_waiting_cannot_cure_fails_at_once,
    a_429_cools_that_credential_only,
    each_timeout_has_its_own_clock,
}

type Script = fn(Call);

async fn a_broken_stream_deletes_its_message_and_is_tried_again(mode: Mode) {
    let app = App::start(mode).await;
    let error_under_200 = |call: Call| call.event(json!({"error": {"message": "Overloaded"}}));
    let breaks: [(Script, _); 3] =
        [(drop, "stream_cut"), (Call::reset, "stream_cut"), (error_under_200, "provider_unavailable")];
    for (break_off, code) in breaks {
        let MidAnswer { ask, call, mut reader, .. } = app.mid_answer().await;
        break_off(call);
        assert_eq!(reader.next().await["type"], "message.deleted");
        let queued = &reader.next().await["ask"];
        assert_eq!(json!([queued["status"], queued["error"]["code"]]), json!(["queued", code]));

        app.provider.next_call().await.answer("Whole");
        let ended = assert_answered(&mut reader, &ask, "Whole").await;
        assert_eq!(json!([ended["attempt"], ended["error"]]), json!([2, null]));
    }
}

async fn an_ask_fails_after_its_attempts_and_the_chat_goes_on(mode: Mode) {
    let app = App::start(mode).await;
    let chat = app.chat().await;
    let ask = chat.ask("Q1").await;
    for status in [408, 529, 503] {
        app.provider.next_call().await.refuse(status, &[], json!({"message": "Not now"}));
    }
    let failed = app.tenant.outcome(&ask).await;
    assert_eq!(json!([failed["status"], failed["attempt"], failed["answer"]]), json!(["failed", 3, null]));
    assert_eq!(
        failed["error"],
        json!({"code": "provider_unavailable", "message": "the provider answered 503: Not now"})
    );
    assert_eq!(app.exchange(&chat, "Q2", "A2").await, ["user: Q1", "user: Q2"]);
}

async fn what_waiting_cannot_cure_fails_at_once(mode: Mode) {
    let app = App::start(mode).await;
    let replies: [(&str, Script); 9] = [
        ("provider_auth", |call| call.refuse(403, &[], json!({}))),
        ("provider_quota", |call| call.refuse(429, &[], json!({"code": "insufficient_quota"}))),
        ("provider_rejected", |call| call.refuse(404, &[], json!({"message": "No such model"}))),
        ("provider_rejected", |call| call.refuse(307, &[("location", "/v1/chat/completions")], json!({}))),
        ("context_too_long", |call| call.refuse(400, &[], json!({"code": "context_length_exceeded"}))),
        ("empty_answer", |call| call.answer("\n")),
        ("truncated", |call| call.finish_with("length", 1, 9)),
        ("answer_too_large", |call| (0..3).for_each(|_| call.text(&"x".repeat(1 << 20)))),
        ("refused", |call| {
            call.delta(json!({"refusal": "I will not."}));
            call.finish();
        }),
    ];
    for (code, reply) in replies {
        let chat = app.chat().await;
        let ask = chat.ask("Q").await;
        reply(app.provider.next_call().await);
        let failed = app.tenant.outcome(&ask).await;
        assert_eq!(
            json!([failed["status"], failed["attempt"], failed["error"]["code"]]),
            json!(["failed", 1, code])
        );
        assert_eq!(chat.lines().await, ["user: Q"]);
    }
}

async fn a_429_cools_that_credential_only(mode: Mode) {
    // With one slot, the next job is taken only after the 429 has been reported to the queue.
    let app = App::with_env(mode, &[("ASKD_CONCURRENCY", "1")]).await;
    app.tenant.put("/v1/providers/other", app.provider.spec("sk-other")).await.expect(200);
    let ask_through =
        async |provider: &str| app.tenant.chat(json!({"provider": provider})).await.ask(provider).await;
    ask_through("main").await;
    let call = app.provider.next_call().await;
    ask_through("main").await;
    ask_through("other").await;
    let refused_at = Instant::now();
    call.refuse(429, &[("retry-after", "3")], json!({"message": "Slow down"}));

    for provider in ["other", "main", "main"] {
        let call = app.provider.next_call().await;
        assert_eq!(call.question(), provider);
        assert!(provider == "other" || refused_at.elapsed() >= Duration::from_secs(3));
        call.answer("A");
    }
}

async fn each_timeout_has_its_own_clock(mode: Mode) {
    let app = App::with_env(mode, &[("ASKD_MAX_ATTEMPTS", "1")]).await;
    let set = async |change| drop(app.tenant.patch("/v1/providers/main", change).await.expect(200));
    let assert_timed_out = async |ask: &str, timeout: &str| {
        let error = &app.tenant.outcome(ask).await["error"];
        assert!(
            error["code"] == "provider_timeout" && error["message"].to_string().contains(timeout),
            "{error}"
        );
    };

    // The thinker is silent for at least as long as it takes the stalled stream to time out.
    set(json!({"timeouts": {"idle_seconds": 0.5}})).await;
    let thinking = app.chat().await.ask("Q").await;
    let thinker = app.provider.next_call().await;
    thinker.delta(json!({"role": "assistant"}));
    let stalled = app.chat().await.ask("Q").await;
    let call = app.provider.next_call().await;
    call.text("Hel");
    askd_testkit::eventually("keep-alives not to count", async || {
        call.raw(": keep-alive\n\n");
        call.is_closed()
    })
    .await;
    assert_timed_out(&stalled, "idle_seconds").await;
    thinker.answer("A");
    assert_eq!(app.tenant.outcome(&thinking).await["status"], "completed");

    for timeout in ["first_chunk_seconds", "total_seconds"] {
        set(json!({"timeouts": {timeout: 3}})).await;
        let ask = app.chat().await.ask("Q").await;
        let call = app.provider.next_call().await;
        call.text(if timeout == "total_seconds" { "Hel" } else { "" });
        assert_timed_out(&ask, timeout).await;
    }

    // A listener that never accepts leaves a TLS handshake hanging.
    let silent = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("https://{}/v1", silent.local_addr().unwrap());
    set(json!({"base_url": url, "api_key": "k", "timeouts": {"connect_seconds": 0.2}})).await;
    assert_timed_out(&app.chat().await.ask("Q").await, "connect_seconds").await;

    set(json!({"base_url": format!("http://127.0.0.1:{}", free_port()), "api_key": "k", "timeouts": null}))
        .await;
    assert_eq!(
        app.tenant.outcome(&app.chat().await.ask("Q").await).await["error"]["code"],
        "provider_unavailable"
    );
}
