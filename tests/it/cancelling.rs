//! Cancel, retry, and deletion in mid-answer.

use askd_testkit::Mode;
use serde_json::json;

use crate::app::{App, MidAnswer, assert_answered, cancel};

on_both! {
    cancelling_closes_the_call_and_keeps_the_text_as_history,
    cancelling_before_any_text_leaves_no_message,
    cancelling_a_queued_ask_lets_the_next_run_in_its_turn,
    retry_replaces_the_latest_answer,
    deleting_a_chat_stops_its_call_and_closes_its_readers,
}

/// So long that no periodic check could stand in for the notice within a test's patience.
const LONG_LEASE: &[(&str, &str)] = &[("ASKD_LEASE_SECONDS", "3600")];

async fn cancelling_closes_the_call_and_keeps_the_text_as_history(mode: Mode) {
    let mut app = App::with_env(mode, LONG_LEASE).await;
    let MidAnswer { chat, ask, call, mut reader } = app.mid_answer().await;
    call.delta(json!({"reasoning": "unfinished"}));
    reader.until("message.delta").await;

    let cancelled = cancel(&app.elsewhere().await, &ask).await;
    call.closed().await;
    let answer = &cancelled["answer"];
    assert_eq!(
        json!([
            cancelled["status"],
            answer["status"],
            answer["finish_reason"],
            answer["content"],
            answer["reasoning"]
        ]),
        json!(["cancelled", "cancelled", "cancelled", "Hel", null]),
    );
    assert_eq!(reader.until_ended(&ask).await, cancelled);
    reader.assert_matches_store().await;
    assert_eq!(cancel(&app.tenant, &ask).await, cancelled);
    assert_eq!(app.exchange(&chat, "Q2", "A2").await, ["user: Q", "assistant: Hel", "user: Q2"]);
}

async fn cancelling_before_any_text_leaves_no_message(mode: Mode) {
    let app = App::with_env(mode, LONG_LEASE).await;
    let chat = app.chat().await;
    let mut reader = chat.reader().await;
    for thinks_first in [false, true] {
        let ask = chat.ask("Q").await;
        let call = app.provider.next_call().await;
        if thinks_first {
            call.delta(json!({"reasoning": "Hmm"}));
            reader.until("message.delta").await;
        }
        assert!(cancel(&app.tenant, &ask).await["answer"].is_null());
        call.closed().await;
        reader.until_ended(&ask).await;
        reader.assert_matches_store().await;
    }
    assert_eq!(app.exchange(&chat, "Q", "A").await, ["user: Q"; 3]);
}

async fn cancelling_a_queued_ask_lets_the_next_run_in_its_turn(mode: Mode) {
    let app = App::start(mode).await;
    let MidAnswer { chat, call, .. } = app.mid_answer().await;
    let second = chat.ask("Q2").await;
    chat.ask("Q3").await;
    assert_eq!(cancel(&app.tenant, &second).await["status"], "cancelled");

    call.answer("lo");
    assert_eq!(
        app.provider.next_call().await.lines(),
        ["user: Q", "assistant: Hello", "user: Q2", "user: Q3"]
    );
}

async fn retry_replaces_the_latest_answer(mode: Mode) {
    let app = App::start(mode).await;
    let MidAnswer { chat, ask, call, mut reader } = app.mid_answer().await;
    let retry = format!("/v1/asks/{ask}/retry");
    app.tenant.post(&retry, json!({})).await.expect_error(409, "not ended");
    call.answer("lo");
    let first = reader.until_ended(&ask).await;

    assert_eq!(app.tenant.post(&retry, json!({})).await.expect(202)["id"], first["id"]);
    assert_eq!(reader.next().await["message_id"], first["answer"]["id"]);
    assert_eq!(reader.next().await["ask"]["status"], "queued");
    let call = app.provider.next_call().await;
    assert_eq!(call.lines(), ["user: Q"]);
    call.answer("Again");
    assert_answered(&mut reader, &ask, "Again").await;

    app.exchange(&chat, "Q2", "A2").await;
    app.tenant.post(&retry, json!({})).await.expect_error(409, "latest");
}

async fn deleting_a_chat_stops_its_call_and_closes_its_readers(mode: Mode) {
    let mut app = App::with_env(mode, LONG_LEASE).await;
    let MidAnswer { chat, ask, call, mut reader } = app.mid_answer().await;
    chat.ask("Never sent").await;

    app.elsewhere().await.delete(&chat.path("")).await.expect(204);
    call.closed().await;
    assert_eq!(reader.close_code().await, 4404);
    app.tenant.get(&format!("/v1/asks/{ask}")).await.expect_error(404, "ask");
    assert_eq!(reader.connect().await, Err(404));
    assert_eq!(app.deployment.count("SELECT COUNT(*) FROM messages"), 0);
}
