//! Snapshots, resuming, and readers who come and go.

use askd_testkit::{Mode, Reader, eventually, in_time};
use rand::{RngExt, SeedableRng, rngs::StdRng};
use reqwest::Method;
use serde_json::json;

use crate::app::{App, MidAnswer, assert_answered, cancel};

on_both! {
    a_reader_who_reconnects_misses_nothing_and_a_late_one_gets_the_text_so_far,
    a_position_that_cannot_be_served_gives_a_snapshot,
    a_snapshot_holds_the_latest_page_and_no_instructions,
    sse_is_not_buffered_and_last_event_id_wins,
    any_pattern_of_disconnects_rebuilds_the_stored_chat,
    a_reader_that_stops_reading_is_dropped_and_can_resume,
}

async fn a_reader_who_reconnects_misses_nothing_and_a_late_one_gets_the_text_so_far(mode: Mode) {
    let mut app = App::start(mode).await;
    let MidAnswer { chat, ask, call, reader: mut dropped } = app.mid_answer().await;
    dropped.disconnect();
    dropped.chat = chat.through(&app.elsewhere().await);

    let mut late = Reader::sse(&chat);
    late.connect().await.unwrap();
    assert_eq!(late.next().await["asks"][0]["status"], "running");
    assert_eq!(late.transcript.streaming_text(), Some("Hel"));
    call.text("lo, ");
    late.until_streamed("Hello, ").await;

    dropped.connect().await.unwrap();
    assert_eq!(dropped.next().await["text"], "lo, ");
    call.answer("Ada");
    for reader in [&mut dropped, &mut late] {
        assert_answered(reader, &ask, "Hello, Ada").await;
        assert_eq!(reader.transcript.snapshots, 1);
    }
}

async fn a_position_that_cannot_be_served_gives_a_snapshot(mode: Mode) {
    let app = App::start(mode).await;
    let chat = app.chat().await;
    app.exchange(&chat, "Q", "A").await;
    for after in [0, 5, (1 << 53) - 1, u64::MAX] {
        let mut reader = Reader::websocket(&chat);
        reader.transcript.seq = Some(after);
        reader.connect().await.unwrap();
        reader.transcript.seq = None;
        assert_eq!(reader.next().await["type"], "snapshot");
        reader.assert_matches_store().await;
    }
}

async fn a_snapshot_holds_the_latest_page_and_no_instructions(mode: Mode) {
    let app = App::start(mode).await;
    let chat = app.tenant.chat(json!({"instructions": "Secret"})).await;
    for number in 1..=103 {
        chat.post(json!({"content": number.to_string(), "ask": false})).await.expect(201);
    }
    let mut reader = Reader::websocket(&chat);
    reader.connect().await.unwrap();
    let snapshot = reader.next().await;
    assert_eq!(
        json!([snapshot["messages"][0]["content"], snapshot["messages"][99]["content"]]),
        json!(["4", "103"])
    );

    let earlier =
        chat.path(&format!("/messages?order=desc&cursor={}", snapshot["earlier_cursor"].as_str().unwrap()));
    let earlier: Vec<_> =
        app.tenant.all(&earlier).await.iter().map(|message| message["content"].clone()).collect();
    assert_eq!(earlier, ["3", "2", "1", "Secret"]);

    app.tenant.post(&chat.path("/instructions"), json!({"content": "More"})).await.expect(201);
    chat.post(json!({"content": "104", "ask": false})).await.expect(201);
    assert_eq!(reader.next().await["message"]["content"], "104");
}

async fn sse_is_not_buffered_and_last_event_id_wins(mode: Mode) {
    let app = App::start(mode).await;
    let MidAnswer { chat, reader, call: _open, .. } = app.mid_answer().await;
    let last = reader.transcript.seq.unwrap();
    let request =
        app.tenant.request(Method::GET, &chat.path("/events?after=1")).header("last-event-id", last - 1);
    let mut response = request.send().await.unwrap();
    assert_eq!(response.headers()["x-accel-buffering"], "no");
    assert_eq!(response.headers()["content-type"], "text/event-stream");

    let mut body = String::new();
    while !body.contains("data:") {
        body += str::from_utf8(&response.chunk().await.unwrap().unwrap()).unwrap();
    }
    assert!(
        body.contains(&format!("id: {last}\ndata: {{\"seq\":{last},\"type\":\"message.delta\"")),
        "{body}"
    );
}

#[tokio::test]
async fn a_quiet_chat_sends_heartbeats_on_both_transports() {
    use futures_util::StreamExt;
    let app = App::start(Mode::Embedded).await;
    let chat = app.chat().await;
    let token = app.tenant.token(json!({"chat_id": chat.id})).await;
    let url = format!("{}{}?token={}", token.url.replace("http", "ws"), chat.path("/ws"), token.key);
    let mut socket = tokio_tungstenite::connect_async(url).await.unwrap().0;
    let mut response = token.request(Method::GET, &chat.path("/events")).send().await.unwrap();

    in_time("heartbeats", async {
        while !socket.next().await.unwrap().unwrap().is_ping() {}
        while !response.chunk().await.unwrap().unwrap().starts_with(b": heartbeat") {}
    })
    .await;
}

async fn any_pattern_of_disconnects_rebuilds_the_stored_chat(mode: Mode) {
    let mut app = App::with_env(mode, &[("ASKD_MAX_ATTEMPTS", "1")]).await;
    let clients = [app.tenant.clone(), app.elsewhere().await];
    for seed in 0..8 {
        let mut random = StdRng::seed_from_u64(seed);
        let chat = app.chat().await;
        let mut reader = if seed % 2 == 0 { Reader::websocket(&chat) } else { Reader::sse(&chat) };
        let mut wander = async |random: &mut StdRng| match random.random_range(0..5) {
            0 => reader.disconnect(),
            action => {
                if action == 1 {
                    reader.transcript = Default::default();
                }
                if action <= 2 {
                    reader.chat = chat.through(&clients[random.random_range(0..2)]);
                    reader.connect().await.unwrap();
                }
                // Whatever has arrived by now, which is any prefix of what was sent.
                while let Ok(Ok(_)) = tokio::time::timeout(std::time::Duration::ZERO, reader.receive()).await
                {
                }
                assert_eq!(reader.transcript.violations, [""; 0], "seed {seed}");
            }
        };

        for turn in 0..6 {
            let ask = chat.ask(&format!("Q{turn}")).await;
            let mut call = app.provider.next_call().await;
            if random.random_bool(0.3) {
                call.answer("To be replaced");
                app.tenant.outcome(&ask).await;
                wander(&mut random).await;
                app.tenant.post(&format!("/v1/asks/{ask}/retry"), json!({})).await.expect(202);
                call = app.provider.next_call().await;
            }
            for word in 0..random.random_range(1..8) {
                call.text(&format!("w{word} "));
                wander(&mut random).await;
            }
            match random.random_range(0..4) {
                0 => call.reset(),
                1 => drop(cancel(&app.tenant, &ask).await),
                _ => call.finish(),
            }
            wander(&mut random).await;
            app.tenant.outcome(&ask).await;
        }

        let last = chat.ask("Last").await;
        app.provider.next_call().await.answer("Done");
        reader.connect().await.unwrap();
        reader.until_ended(&last).await;
        reader.assert_matches_store().await;
    }
}

async fn a_reader_that_stops_reading_is_dropped_and_can_resume(mode: Mode) {
    let app = App::start(mode).await;
    let MidAnswer { chat, ask, call, reader: mut stuck } = app.mid_answer().await;
    let mut healthy = chat.reader().await;

    call.answer("lo");
    healthy.until_ended(&ask).await;
    let mut last = ask;
    // It takes more than the kernel's buffers and the reader's queue hold together.
    eventually("the stuck reader to be dropped", async || {
        last = chat.ask("More").await;
        let call = app.provider.next_call().await;
        call.delta(json!({"reasoning": "x".repeat(1_000_000)}));
        call.answer("A");
        healthy.until_ended(&last).await;
        app.deployment.admin().metric("askd_open_sockets").await == 1.0
    })
    .await;
    assert!(stuck.close_code().await < 4000);
    stuck.connect().await.unwrap();
    stuck.until_ended(&last).await;
    assert!(stuck.transcript.messages() == healthy.transcript.messages());
}
