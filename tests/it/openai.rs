//! What the tests with OpenAI's own SDKs cannot show: several processes, their deaths, and other tenants.

use askd_testkit::{Client, Mode, Signal, eventually, text};
use reqwest::Method;
use serde_json::{Value, json};

use crate::app::App;

on_both! {
    a_stream_resumes_through_another_process,
    a_lost_worker_fails_only_what_has_been_streamed,
    no_other_caller_reaches_a_tenants_objects,
    a_completion_and_its_image_are_not_kept,
    a_completion_stops_when_its_client_leaves,
}

const RESPONSES: &str = "/openai/v1/responses";

struct Events(reqwest::Response, Vec<u8>);

impl Events {
    async fn open(client: &Client, id: &str, query: &str) -> Self {
        let request = client.request(Method::GET, &format!("{RESPONSES}/{id}?stream=true{query}"));
        Self(request.send().await.unwrap().error_for_status().unwrap(), Vec::new())
    }

    async fn until(&mut self, kind: &str) -> Value {
        loop {
            let Some(end) = self.1.iter().position(|&byte| byte == b'\n') else {
                self.1.extend(self.0.chunk().await.unwrap().unwrap_or_else(|| panic!("no {kind} came")));
                continue;
            };
            let line: Vec<_> = self.1.drain(..=end).collect();
            let event =
                line.strip_prefix(b"data: ").map(|json| serde_json::from_slice::<Value>(json).unwrap());
            if let Some(event) = event.filter(|event| event["type"] == format!("response.{kind}")) {
                return event;
            }
        }
    }
}

async fn in_background(app: &App) -> String {
    let request = json!({"model": "main/m", "input": "Q", "background": true, "user": "ada"});
    text(&app.tenant.post(RESPONSES, request).await.expect(200)["id"])
}

async fn a_stream_resumes_through_another_process(mode: Mode) {
    let mut app = App::start(mode).await;
    let id = in_background(&app).await;
    let mut events = Events::open(&app.tenant, &id, "").await;
    let call = app.provider.next_call().await;
    let mut deltas = Vec::new();
    for piece in ["ein ", "zwölf ", "drei"] {
        call.text(piece);
        deltas.push(events.until("output_text.delta").await);
    }

    let after = format!("&starting_after={}", deltas[0]["sequence_number"]);
    let mut resumed = Events::open(&app.elsewhere().await, &id, &after).await;
    for delta in &deltas[1..] {
        assert_eq!(resumed.until("output_text.delta").await, *delta);
    }
    call.finish();
    assert_eq!(resumed.until("completed").await, events.until("completed").await);
}

async fn a_lost_worker_fails_only_what_has_been_streamed(mode: Mode) {
    let mut app = App::with_env(mode, &[("ASKD_LEASE_SECONDS", "2")]).await;
    let unread = in_background(&app).await;
    let unread_call = app.provider.next_call().await;
    let read = in_background(&app).await;
    let read_call = app.provider.next_call().await;
    unread_call.text("Hel");
    read_call.text("Hel");
    let seen = Events::open(&app.tenant, &read, "").await.until("output_text.delta").await;
    app.deployment.worker().0.stop(Signal::SIGKILL).await;
    app.deployment.worker().0.start_again().await;

    app.provider.next_call().await.answer("Whole");
    assert_eq!(app.tenant.outcome(&unread.replace("resp_", "ask_")).await["answer"]["content"], "Whole");
    let after = format!("&starting_after={}", seen["sequence_number"]);
    let failed = Events::open(&app.tenant, &read, &after).await.until("failed").await;
    assert_eq!(failed["response"]["output"], json!([]));
    assert!(!app.provider.has_call().await);
    let retry = format!("/v1/asks/{}/retry", read.replace("resp_", "ask_"));
    app.tenant.post(&retry, json!({})).await.expect_error(409, "/openai/v1");
}

async fn no_other_caller_reaches_a_tenants_objects(mode: Mode) {
    let app = App::start(mode).await;
    let create = async |path: &str, body| {
        text(&app.tenant.post(&format!("/openai/v1/{path}"), body).await.expect(200)["id"])
    };
    let response = in_background(&app).await;
    let chat = create("conversations", json!({"items": [{"role": "user", "content": "Private"}]})).await;
    let item = text(
        &app.tenant.get(&format!("/openai/v1/conversations/{chat}/items")).await.expect(200)["first_id"],
    );
    let line = json!({"custom_id": "a", "url": "/v1/embeddings", "body": {"model": "main/embed", "input": "Private"}});
    let file = text(&app.tenant.upload("a.jsonl", line.to_string().as_bytes()).await.expect(201)["id"]);
    let new_batch = json!({"input_file_id": file, "endpoint": "/v1/embeddings"});
    let batch = create("batches", new_batch.clone()).await;

    let stranger = app.another_tenant(json!({})).await.1;
    let token = app.tenant.token(json!({"user": "ada"})).await;
    for (methods, path) in [
        ("GET DELETE", format!("responses/{response}")),
        ("GET", format!("responses/{response}/input_items")),
        ("POST", format!("responses/{response}/cancel")),
        ("GET POST DELETE", format!("conversations/{chat}")),
        ("GET POST", format!("conversations/{chat}/items")),
        ("GET DELETE", format!("conversations/{chat}/items/{item}")),
        ("GET DELETE", format!("files/{file}")),
        ("GET", format!("batches/{batch}")),
        ("POST", format!("batches/{batch}/cancel")),
    ] {
        for (method, (who, status)) in
            methods.split(' ').flat_map(|method| [(method, (&stranger, 404)), (method, (&token, 403))])
        {
            let reply =
                who.request(method.parse().unwrap(), &format!("/openai/v1/{path}")).send().await.unwrap();
            assert_eq!(reply.status(), status, "{method} {path}");
        }
    }
    assert_eq!(token.get("/v1/asks").await.expect(200)["data"], json!([]));
    token.get(&format!("/v1/asks/{}", response.replace("resp_", "ask_"))).await.expect(404);
    for list in ["files", "batches"] {
        assert_eq!(stranger.get(&format!("/openai/v1/{list}")).await.expect(200)["data"], json!([]));
    }
    stranger.get(&format!("/openai/v1/files/{file}/content")).await.expect(404);
    stranger.post("/openai/v1/batches", new_batch).await.expect(404);
    for (field, value, status) in [
        ("previous_response_id", json!(response), 400),
        ("conversation", json!(chat), 404),
        ("input", json!([{"type": "item_reference", "id": item}]), 400),
        ("input", json!([{"role": "user", "content": [{"type": "input_file", "file_id": file}]}]), 400),
    ] {
        let mut request = json!({"model": "main/m", "input": "Q"});
        request[field] = value;
        stranger.post(RESPONSES, request).await.expect_error(status, "no ");
    }

    app.change_tenant(json!({"trusted": false})).await;
    let image =
        json!([{"role": "user", "content": [{"type": "input_image", "image_url": app.provider.url}]}]);
    app.tenant
        .post("/openai/v1/conversations", json!({"items": image}))
        .await
        .expect_error(400, "ASKD_ALLOWED_NETWORKS");
}

async fn a_completion_and_its_image_are_not_kept(mode: Mode) {
    let mut app = App::start(mode).await;
    let image =
        json!({"type": "image_url", "image_url": {"url": "data:image/png;base64,iVBORw0KGgoAAAANSUhEUg=="}});
    let request = json!({"model": "main/m", "messages": [{"role": "user", "content": [image]}]});
    let answer = async { app.provider.next_call().await.answer("A") };
    let (reply, ()) = tokio::join!(app.tenant.post("/openai/v1/chat/completions", request), answer);
    assert_eq!(reply.expect(200)["choices"][0]["message"]["content"], "A");
    let kept = "SELECT (SELECT COUNT(*) FROM chats) + (SELECT COUNT(*) FROM files)";
    eventually("the chat and its image to go", async || app.deployment.count(kept) == 0).await;
    assert_eq!(app.deployment.count("SELECT COUNT(*) FROM ledger"), 1);
}

async fn a_completion_stops_when_its_client_leaves(mode: Mode) {
    let app = App::start(mode).await;
    let request = json!({"model": "main/m", "messages": [{"role": "user", "content": "Q"}]});
    let call = tokio::select! {
        reply = app.tenant.post("/openai/v1/chat/completions", request) => panic!("{reply:?}"),
        call = app.provider.next_call() => call,
    };
    call.closed().await;
}

#[tokio::test]
async fn what_is_past_a_limit_is_refused_by_name() {
    let app = App::start(Mode::Embedded).await;
    let items = json!({"items": [{"role": "user", "content": "x".repeat(2 << 20)}]});
    let chat = text(&app.tenant.post("/openai/v1/conversations", json!({})).await.expect(200)["id"]);
    let large = app.tenant.post(&format!("/openai/v1/conversations/{chat}/items"), items).await.expect(200)["first_id"].take();
    let call = json!({"type": "function_call", "call_id": "a", "name": "f", "arguments": "{}"});
    for (field, value, cause) in [
        ("input", json!(vec![json!({"id": large}); 17]), "32 MiB"),
        ("input", json!(vec![call; 129]), "128 tool calls"),
        (
            "input",
            json!([{"role": "user", "content": vec![json!({"type": "input_file", "file_data": "eA=="}); 101]}]),
            "100 images",
        ),
        ("tools", json!(vec![json!({"name": "f"}); 129]), "128 entries"),
    ] {
        let mut request = json!({"model": "main/m", "input": "Q"});
        request[field] = value;
        app.tenant.post(RESPONSES, request).await.expect_error(400, cause);
    }
}
