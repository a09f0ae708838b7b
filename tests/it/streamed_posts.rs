//! Posts whose reply is the answer's stream: askd's own, and `useChat`'s. Node tests run the latter with Vercel's client.

use askd_testkit::{Client, Mode, Reply, Signal, text};
use reqwest::Method;
use serde_json::{Value, json};

use crate::app::{App, EventStream};

on_both! {
    one_call_makes_a_chat_and_streams_its_answer,
    a_streamed_post_ends_when_its_ask_waits_and_survives_a_hang_up,
    a_ui_stream_resumes_elsewhere_after_its_worker_dies,
}

async fn post(client: &Client, path: &str, body: Value) -> EventStream {
    EventStream::open(client.request(Method::POST, path).json(&body)).await
}

fn joined(events: &[Value], field: &str) -> String {
    events.iter().filter_map(|event| event[field].as_str()).collect()
}

async fn one_call_makes_a_chat_and_streams_its_answer(mode: Mode) {
    let app = App::start(mode).await;
    app.provider.answer_all(async |call| call.answer("Hello"));
    app.tenant.post("/v1/chats", json!({"message": {"content": " "}})).await.expect_error(422, "content");
    assert!(app.tenant.all("/v1/chats?").await.is_empty());

    let body = json!({"instructions": "S", "message": {"content": "Q"}, "stream": true});
    let request = |body: &Value| {
        app.tenant.request(Method::POST, "/v1/chats").header("idempotency-key", "k").json(body)
    };
    let events = EventStream::open(request(&body)).await.until("").await;
    assert_eq!(json!([events[0]["message"]["content"], joined(&events, "text")]), json!(["Q", "Hello"]));
    let ask = &events.last().unwrap()["ask"];
    assert_eq!(ask["status"], "completed");
    assert_eq!(EventStream::open(request(&body)).await.until("").await.last().unwrap()["ask"], *ask);
    let repeated = Reply::of(request(&json!({"message": {"content": "Q"}}))).await.expect(201);
    assert_eq!(json!([repeated["id"], repeated["ask"]["id"]]), json!([ask["chat_id"], ask["id"]]));

    let path = format!("/v1/chats/{}/messages", text(&ask["chat_id"]));
    let events = post(&app.tenant, &path, json!({"content": "Q2", "stream": true})).await.until("").await;
    assert_eq!(json!([events[0]["message"]["content"], joined(&events, "text")]), json!(["Q2", "Hello"]));
}

async fn a_streamed_post_ends_when_its_ask_waits_and_survives_a_hang_up(mode: Mode) {
    let app = App::start(mode).await;
    app.tenant
        .put("/v1/tools/look", json!({"description": "D", "parameters": {"type": "object"}}))
        .await
        .expect(200);
    let chat = app.tenant.chat(json!({"tools": ["look"]})).await;
    let body = json!({"content": "Q", "stream": true});
    let mut stream = post(&app.tenant, &chat.path("/messages"), body.clone()).await;
    app.provider.next_call().await.call_tools(&[("c", "look", "{}".into())]);
    assert_eq!(stream.until("").await.last().unwrap()["ask"]["status"], "waiting");

    let mut stream = post(&app.tenant, &chat.path("/messages"), body).await;
    let call = app.provider.next_call().await;
    call.text("Hel");
    let events = stream.until("message.delta").await;
    drop(stream);
    call.answer("lo");
    let ask = events.iter().rev().find_map(|event| event["ask"]["id"].as_str()).unwrap();
    assert_eq!(app.answer_to(ask).await["content"], "Hello");
}

async fn a_ui_stream_resumes_elsewhere_after_its_worker_dies(mode: Mode) {
    let mut app = App::with_env(mode, &[("ASKD_LEASE_SECONDS", "1")]).await;
    app.tenant.put("/v1/assistants/a", json!({})).await.expect(200);
    let elsewhere = app.elsewhere().await;
    let body = json!({"id": "c", "messages": [{"id": "m", "role": "user", "parts": [{"type": "text", "text": "Q"}]}]});
    let (mut first, mut twice) =
        tokio::join!(post(&app.tenant, "/ai-sdk/v1/a", body.clone()), post(&elsewhere, "/ai-sdk/v1/a", body));
    let lost = app.provider.next_call().await;
    lost.text("Hel");
    for stream in [&mut first, &mut twice] {
        assert_eq!(joined(&stream.until("text-delta").await, "delta"), "Hel");
    }
    if mode == Mode::Embedded {
        app.deployment.restart(Signal::SIGKILL).await;
    } else {
        app.deployment.worker().0.signal(Signal::SIGKILL);
        app.deployment.add_worker(&[]).await;
        let rest = first.until("").await;
        assert_eq!(json!([joined(&rest, "delta"), rest.last().unwrap()["type"]]), json!(["", "error"]));
    }

    let call = app.provider.next_call().await;
    call.text("Who");
    let mut resumed = EventStream::open(elsewhere.request(Method::GET, "/ai-sdk/v1/a/c/stream")).await;
    call.answer("le");
    let events = resumed.until("").await;
    assert_eq!(json!([joined(&events, "delta"), events.last().unwrap()["type"]]), json!(["Whole", "finish"]));
    assert_eq!(elsewhere.get("/ai-sdk/v1/a/c/messages").await.expect(200).as_array().unwrap().len(), 2);
}
