//! The main job: a question is stored, and its answer streams back and is stored.

use askd_testkit::{Mode, Reply, text};
use futures_util::future::join_all;
use reqwest::Method;
use serde_json::json;

use crate::app::{App, PROVIDER_KEY, assert_answered};

on_both! {
    an_answer_streams_in_order_and_is_stored,
    two_quick_questions_are_answered_one_at_a_time,
    a_repeated_idempotency_key_gives_the_first_result,
    waiting_for_an_ask_ends_with_its_answer_or_the_time,
    imported_history_is_sent_and_asks_nothing,
    awkward_text_never_loses_an_answer,
    reasoning_streams_and_is_stored_but_is_not_sent_back,
}

async fn an_answer_streams_in_order_and_is_stored(mode: Mode) {
    let mut app = App::start(mode).await;
    let chat = app.chat().await;
    let mut reader = chat.through(&app.elsewhere().await).reader().await;

    let posted = chat.post(json!({"content": "Q"})).await.expect(202);
    assert_eq!(reader.next().await["message"], posted["message"]);
    assert_eq!(reader.next().await["ask"], posted["ask"]);
    assert_eq!(reader.next().await["ask"]["status"], "running");

    let call = app.provider.next_call().await;
    assert_eq!((call.key.as_deref(), &call.body["model"]), (Some(PROVIDER_KEY), &json!("scripted")));
    call.delta(json!({"role": "assistant", "content": ""}));
    assert_eq!(chat.lines().await, ["user: Q"], "no assistant message before the first text");
    call.text("Par");
    let born = &reader.next().await["message"];
    assert_eq!((&born["status"], &born["content"]), (&json!("streaming"), &json!("")));
    assert_eq!(reader.next().await["text"], "Par");
    call.answer("is.");
    assert_eq!(reader.next().await["text"], "is.");
    assert_eq!(reader.next().await["type"], "message.completed");

    let id = text(&posted["ask"]["id"]);
    let ask = assert_answered(&mut reader, &id, "Paris.").await;
    assert_eq!(ask, app.tenant.ask(&id).await);
    let answer = &ask["answer"];
    assert_eq!(json!([answer["turn"], answer["position"], answer["finish_reason"]]), json!([1, 1, "stop"]));
    assert_eq!(json!([answer["provider"], answer["model"]]), json!(["main", "scripted-1"]));
    assert_eq!(json!([answer["usage"]["input_tokens"], answer["usage"]["output_tokens"]]), json!([11, 7]));
}

async fn two_quick_questions_are_answered_one_at_a_time(mode: Mode) {
    let app = App::start(mode).await;
    let chat = app.chat().await;
    chat.ask("Q1").await;
    let second = chat.ask("Q2").await;

    let call = app.provider.next_call().await;
    assert_eq!(call.lines(), ["user: Q1"]);
    call.answer("A1");
    let call = app.provider.next_call().await;
    assert_eq!(call.lines(), ["user: Q1", "assistant: A1", "user: Q2"]);
    call.answer("A2");

    app.tenant.outcome(&second).await;
    assert_eq!(chat.lines().await, ["user: Q1", "assistant: A1", "user: Q2", "assistant: A2"]);
}

async fn a_repeated_idempotency_key_gives_the_first_result(mode: Mode) {
    let mut app = App::start(mode).await;
    let chat = app.chat().await;
    let clients = [app.tenant.clone(), app.elsewhere().await];
    let post = |index: usize, content: &str| {
        let request = clients[index % 2].request(Method::POST, &chat.path("/messages"));
        Reply::of(request.header("idempotency-key", "once").json(&json!({"content": content})))
    };

    let together = join_all((0..20).map(|index| post(index, "Q"))).await;
    let together: Vec<_> = together.into_iter().map(|reply| reply.expect(202)).collect();
    assert!(together.iter().all(|result| *result == together[0]));
    app.provider.next_call().await.answer("A");
    app.tenant.outcome(&text(&together[0]["ask"]["id"])).await;

    app.tenant.delete("/v1/providers/main").await.expect(204);
    assert_eq!(post(0, "Q").await.expect(202), together[0]);
    post(1, "Something else").await.expect_error(409, "Idempotency-Key");
    assert_eq!(chat.lines().await, ["user: Q", "assistant: A"]);
}

async fn waiting_for_an_ask_ends_with_its_answer_or_the_time(mode: Mode) {
    let app = App::start(mode).await;
    let ask = app.chat().await.ask("Q").await;
    let call = app.provider.next_call().await;

    let (waited, ()) = tokio::join!(app.tenant.outcome(&ask), async {
        assert_eq!(
            app.tenant.get(&format!("/v1/asks/{ask}?wait=0.1")).await.expect(200)["status"],
            "running"
        );
        call.answer("A");
    });
    assert_eq!(waited["answer"]["content"], "A");
    assert_eq!(app.tenant.all("/v1/asks?status=completed").await, [waited]);
    assert!(app.tenant.all("/v1/asks?status=running").await.is_empty());
}

async fn imported_history_is_sent_and_asks_nothing(mode: Mode) {
    let app = App::start(mode).await;
    let chat = app.chat().await;
    for (role, content) in
        [("assistant", "Hi"), ("user", "Q1"), ("tool", "42"), ("assistant", "A1"), ("system", "S")]
    {
        let stored = chat.post(json!({"role": role, "content": content, "ask": false})).await.expect(201);
        assert!(stored["ask"].is_null());
    }
    assert!(app.tenant.all("/v1/asks?").await.is_empty());

    let sent = app.exchange(&chat, "Q2", "A2").await;
    assert_eq!(sent, ["system: S", "assistant: Hi", "user: Q1", "assistant: A1", "user: Q2"]);
}

async fn awkward_text_never_loses_an_answer(mode: Mode) {
    let app = App::start(mode).await;
    let chat = app.chat().await;
    let mut reader = chat.reader().await;
    let request =
        app.tenant.request(Method::POST, &chat.path("/messages")).body(r#"{"content":"a\u0000b\ud83d"}"#);
    let ask = text(&Reply::of(request).await.expect(202)["ask"]["id"]);
    let call = app.provider.next_call().await;
    assert_eq!(call.question(), "a\u{fffd}b\u{fffd}");

    // The first read ends inside a character, and the second is not sent until the first has shown.
    let chunk =
        |content: &str| format!("data: {{\"choices\":[{{\"delta\":{{\"content\":\"{content}\"}}}}]}}\n\n");
    let bytes = (chunk("1") + &chunk("東京😀")).into_bytes();
    let (first, second) = bytes.split_at(bytes.iter().position(|&byte| byte == 0xf0).unwrap() + 2);
    call.raw(first);
    reader.until_streamed("1").await;
    call.raw(second);
    for content in [r"\u0000", r"\ud83d", r"\ude00", r"x\udc00y"] {
        call.raw(chunk(content));
    }
    call.finish();

    assert_eq!(reader.until_ended(&ask).await["answer"]["content"], "1東京😀\u{fffd}😀x\u{fffd}y");
    reader.assert_matches_store().await;
}

async fn reasoning_streams_and_is_stored_but_is_not_sent_back(mode: Mode) {
    let app = App::start(mode).await;
    let chat = app.chat().await;
    let mut reader = chat.reader().await;
    let ask = chat.ask("Q").await;
    let call = app.provider.next_call().await;
    call.delta(json!({"reasoning_content": "Hmm"}));
    assert_eq!(reader.until("message.delta").await["reasoning"], "Hmm");
    assert_eq!(chat.reader().await.transcript.messages()[1]["reasoning"], "Hmm");
    call.answer("A");

    assert_eq!(assert_answered(&mut reader, &ask, "A").await["answer"]["reasoning"], "Hmm");
    assert_eq!(app.exchange(&chat, "Q2", "A2").await, ["user: Q", "assistant: A", "user: Q2"]);
}
