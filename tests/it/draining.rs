//! What an API process does between SIGTERM and its end, and how it keeps connections through a proxy.

use std::time::{Duration, Instant};

use askd_testkit::{Client, Mode, Reply, Signal, eventually, in_time};
use reqwest::{Method, RequestBuilder};
use serde_json::{Value, json};
use tokio::{io::AsyncReadExt, net::TcpStream};

use crate::app::{App, MidAnswer};

on_both!(replies_that_cannot_be_resumed_are_finished, a_stopping_process_says_so_and_serves_on);

fn completion(client: &Client, is_streamed: bool) -> RequestBuilder {
    let body =
        json!({"model": "main/m", "messages": [{"role": "user", "content": "Q"}], "stream": is_streamed});
    client.request(Method::POST, "/openai/v1/chat/completions").json(&body)
}

async fn replies_that_cannot_be_resumed_are_finished(mode: Mode) {
    let mut app = App::start(mode).await;
    let mut resumable = app.chat().await.reader().await;
    let whole = tokio::spawn(Reply::of(completion(&app.tenant, false)));
    let whole_call = app.provider.next_call().await;
    let streamed = tokio::spawn(Reply::of(completion(&app.tenant, true)));
    let streamed_call = app.provider.next_call().await;
    streamed_call.text("Hel");

    app.deployment.apis[0].0.signal(Signal::SIGTERM);
    app.deployment.apis[0].0.logged("stopping").await;
    if mode == Mode::ScaledOut {
        assert_eq!(resumable.close_code().await, 1012);
    }
    whole_call.answer("Whole");
    streamed_call.answer("lo");
    assert_eq!(whole.await.unwrap().expect(200)["choices"][0]["message"]["content"], "Whole");
    let stream = streamed.await.unwrap().expect(200).to_string();
    assert!(stream.contains("lo\\\"") && stream.contains("[DONE]") && !stream.contains("error"), "{stream}");
    assert!(app.deployment.apis[0].0.exited().await.success());
}

#[tokio::test]
#[ignore = "needs PostgreSQL and Redis"]
async fn a_reply_that_outlasts_the_drain_ends_with_an_error() {
    let mut app = App::with_env(Mode::ScaledOut, &[("ASKD_DRAIN_SECONDS", "0.5")]).await;
    let whole = tokio::spawn(Reply::of(completion(&app.tenant, false)));
    let call = app.provider.next_call().await;
    assert!(app.deployment.apis[0].0.stop(Signal::SIGTERM).await.success());
    whole.await.unwrap().expect_error(503, "connection");
    call.closed().await;
}

async fn a_stopping_process_says_so_and_serves_on(mode: Mode) {
    let mut app = App::with_env(mode, &[("ASKD_STOP_DELAY_SECONDS", "600")]).await;
    app.deployment.apis[0].0.signal(Signal::SIGTERM);
    let newcomer = Client::new(&app.tenant.url, &app.tenant.key);
    eventually("the process to be unready", async || app.tenant.get("/readyz").await.status == 503).await;
    newcomer.get("/readyz").await.expect_error(503, "this process, which is stopping");
    app.exchange(&newcomer.chat(json!({})).await, "Q", "A").await;
    assert!(app.deployment.apis[0].0.stop(Signal::SIGINT).await.success());
}

#[tokio::test]
async fn an_idle_connection_is_closed_after_the_set_time() {
    let app = App::with_env(Mode::Embedded, &[("ASKD_IDLE_CONNECTION_SECONDS", "1")]).await;
    let opened = Instant::now();
    let mut connection = TcpStream::connect(app.tenant.url.trim_start_matches("http://")).await.unwrap();
    in_time("the connection to close", connection.read_to_end(&mut Vec::new())).await.unwrap();
    assert!(opened.elapsed() >= Duration::from_secs(1));
}

/// Reads two of the blank lines that keep `response` alive, runs `finish`, and returns the JSON that follows.
async fn kept_alive(request: RequestBuilder, finish: impl AsyncFnOnce()) -> Value {
    let mut response = request.send().await.unwrap();
    assert_eq!(response.headers()["content-type"], "application/json");
    for _ in 0..2 {
        assert_eq!(response.chunk().await.unwrap().unwrap(), "\n");
    }
    finish().await;
    response.json().await.unwrap()
}

#[tokio::test]
async fn a_slow_reply_is_kept_alive() {
    let app = App::with_env(Mode::Embedded, &[("ASKD_KEEP_ALIVE_SECONDS", "0.05")]).await;
    let answered =
        kept_alive(completion(&app.tenant, false), async || app.provider.next_call().await.answer("A"));
    assert_eq!(answered.await["choices"][0]["message"]["content"], "A");

    let refuse = async || app.provider.next_call().await.refuse(400, &[], json!({"message": "no"}));
    assert_eq!(
        kept_alive(completion(&app.tenant, false), refuse).await["error"]["code"],
        "provider_rejected"
    );

    let MidAnswer { ask, call, .. } = app.mid_answer().await;
    let wait = app.tenant.request(Method::GET, &format!("/v1/asks/{ask}?wait=60"));
    assert_eq!(kept_alive(wait, async || call.answer("lo")).await["answer"]["content"], "Hello");

    let abandoned = completion(&app.tenant, false).send().await.unwrap();
    let call = app.provider.next_call().await;
    drop(abandoned);
    call.closed().await;
}

#[tokio::test]
async fn by_default_only_a_proxied_reply_is_kept_alive_and_within_thirty_seconds() {
    let app = App::start(Mode::Embedded).await;
    let direct = tokio::spawn(Reply::of(completion(&app.tenant, false)));
    let direct_call = app.provider.next_call().await;
    let started = Instant::now();
    let proxied = completion(&app.tenant, false).header("x-forwarded-for", "192.0.2.1").send().await.unwrap();
    assert!(started.elapsed() < Duration::from_secs(30));

    direct_call.refuse(400, &[], json!({"message": "no"}));
    direct.await.unwrap().expect(400);
    app.provider.next_call().await.answer("A");
    assert_eq!(proxied.json::<Value>().await.unwrap()["choices"][0]["message"]["content"], "A");
}
