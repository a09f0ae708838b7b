//! Replies that could be taken for something they are not. `askd-llm` tests many more shapes of each kind.

use std::io::Write;

use askd_testkit::{Mode, eventually, in_time};
use flate2::{Compression, write::GzEncoder};
use serde_json::json;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpListener,
};

use crate::app::{App, MidAnswer, assert_answered};

on_both! {
    half_an_answer_is_never_stored_as_a_whole_one,
    reasoning_without_its_opening_tag_is_taken_out_of_the_answer,
    sources_stay_on_their_message, a_batchs_row_has_its_warnings,
    reasoning_tiers_and_missing_counts_are_all_paid_for,
    pings_do_not_keep_a_stalled_call_alive,
    a_compressed_reply_is_read_within_the_limits,
    a_repeated_call_runs_once_though_its_tools_server_resets,
}

async fn half_an_answer_is_never_stored_as_a_whole_one(mode: Mode) {
    let app = App::start(mode).await;
    let broken = json!({"choices": [{"delta": {}, "finish_reason": "network_error"}]});
    for event in [broken, json!({"object": "error", "message": "boom"})] {
        let MidAnswer { ask, call, mut reader, .. } = app.mid_answer().await;
        call.event(event);
        call.raw("data: [DONE]\n\n");
        app.provider.next_call().await.answer("Whole");
        assert_answered(&mut reader, &ask, "Whole").await;
    }
}

async fn reasoning_without_its_opening_tag_is_taken_out_of_the_answer(mode: Mode) {
    let app = App::start(mode).await;
    let chat = app.chat().await;
    let mut reader = chat.reader().await;
    let posted = chat.post(json!({"content": "Q", "schema": {"type": "object"}})).await.expect(202);
    let call = app.provider.next_call().await;
    call.text("They want a city.");
    reader.until_streamed("They want a city.").await;
    call.answer(r#"</think>{"city":"Rome"}"#);
    let ended =
        assert_answered(&mut reader, posted["ask"]["id"].as_str().unwrap(), r#"{"city":"Rome"}"#).await;
    assert_eq!(
        json!([ended["answer"]["reasoning"], ended["answer"]["output"]]),
        json!(["They want a city.", {"city": "Rome"}])
    );
}

async fn sources_stay_on_their_message(mode: Mode) {
    let app = App::start(mode).await;
    let MidAnswer { chat, ask, call, .. } = app.mid_answer().await;
    let source = json!({"url": "https://a.test/", "title": "T", "start_index": 0, "end_index": 3});
    call.delta(json!({"annotations": [{"type": "url_citation", "url_citation": source}]}));
    call.finish();
    app.answer_to(&ask).await;
    assert_eq!(chat.messages().await[1]["sources"], json!([source]));
}

async fn a_batchs_row_has_its_warnings(mode: Mode) {
    let app = App::start(mode).await;
    let batch = crate::batches::Batch::start(&app.tenant, json!({"items": ["Q"]})).await;
    let call = app.provider.next_call().await;
    call.text("Half");
    call.finish_with("repetition", 1, 1);
    batch.outcome().await;
    assert_eq!(batch.rows().await[0]["warnings"][0]["code"], "unknown_finish");
}

async fn reasoning_tiers_and_missing_counts_are_all_paid_for(mode: Mode) {
    let app = App::start(mode).await;
    let tier = json!({"above_input_tokens": 1000, "prices": {"input": 2000, "output": 0}});
    let facts = json!({"prices": {"input": 0, "output": 1000}, "price_tiers": [tier]});
    app.tenant.patch("/v1/providers/main", json!({"models": {"scripted": facts}})).await.expect(200);
    for ([input, output, total], expected) in [
        ([100, 10, 1110], json!([1.01, false])),
        ([1001, 10, 1011], json!([2.002, false])),
        ([0, 0, 0], json!([0.5, true])),
    ] {
        let ask = app.chat().await.ask("Q").await;
        let call = app.provider.next_call().await;
        call.text(&"x".repeat(2000));
        call.event(
            json!({"usage": {"prompt_tokens": input, "completion_tokens": output, "total_tokens": total}}),
        );
        call.raw("data: [DONE]\n\n");
        let answer = app.answer_to(&ask).await;
        assert_eq!(json!([answer["cost_usd"], answer["usage"]["estimated"]]), expected);
    }
}

async fn pings_do_not_keep_a_stalled_call_alive(mode: Mode) {
    let app = App::with_env(mode, &[("ASKD_MAX_ATTEMPTS", "1")]).await;
    app.tenant.patch("/v1/providers/main", json!({"timeouts": {"idle_seconds": 0.5}})).await.expect(200);
    for (finish_reason, expected) in
        [(None, json!(["failed", "provider_timeout"])), (Some("stop"), json!(["completed", null]))]
    {
        let ask = app.chat().await.ask("Q").await;
        let call = app.provider.next_call().await;
        call.event(json!({"choices": [{"delta": {"content": "Hel"}, "finish_reason": finish_reason}]}));
        eventually("the call to be given up", async || {
            call.event(json!({"type": "ping"}));
            call.is_closed()
        })
        .await;
        let ended = app.tenant.outcome(&ask).await;
        assert_eq!(json!([ended["status"], ended["error"]["code"]]), expected);
    }
}

async fn a_compressed_reply_is_read_within_the_limits(mode: Mode) {
    let app = App::start(mode).await;
    let gzip = |text: &str| {
        let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
        encoder.write_all(text.as_bytes()).unwrap();
        encoder.finish().unwrap()
    };
    let answer =
        gzip(&format!("data: {}\n\ndata: [DONE]\n\n", json!({"choices": [{"delta": {"content": "A"}}]})));
    let padding = gzip(&format!(": {}\n", "x".repeat(1 << 20))).repeat(70);
    for (body, expected) in [(answer, json!(["A", null])), (padding, json!([null, "answer_too_large"]))] {
        let ask = app.chat().await.ask("Q").await;
        let call = app.provider.next_call().await;
        body.chunks(body.len() / 9).for_each(|piece| call.raw(piece));
        let ended = app.tenant.outcome(&ask).await;
        assert_eq!(json!([ended["answer"]["content"], ended["error"]["code"]]), expected);
    }
}

async fn a_repeated_call_runs_once_though_its_tools_server_resets(mode: Mode) {
    let app = App::start(mode).await;
    let server = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}/", server.local_addr().unwrap());
    app.tenant
        .put("/v1/tools/look", json!({"url": url, "description": "D", "parameters": {"type": "object"}}))
        .await
        .expect(200);
    app.tenant.chat(json!({"tools": ["look"]})).await.ask("Q").await;
    app.provider.next_call().await.call_tools(&[("c", "look", r#"{"a":1}{"a":1}"#.into())]);

    let mut keys = Vec::new();
    for reply in ["", "HTTP/1.1 200 OK\r\ncontent-length: 4\r\n\r\nSeen"] {
        let (mut connection, _) = in_time("a post", server.accept()).await.unwrap();
        let mut post = Vec::new();
        while !post.ends_with(b"}") {
            connection.read_buf(&mut post).await.unwrap();
        }
        let post = String::from_utf8(post).unwrap();
        keys.push(post.lines().find(|line| line.starts_with("idempotency-key")).unwrap().to_owned());
        connection.write_all(reply.as_bytes()).await.unwrap();
    }
    assert_eq!(keys[0], keys[1]);
    assert_eq!(app.provider.next_call().await.lines()[2..], ["tool: Seen"]);
}
