//! MCP servers as tools. One is made with the official Python SDK, and `tests/node/mcp.test.js` has the reference
//! server, which speaks the older protocol.

use std::process::Command;

use askd_testkit::{Call, Chat, Mode, Process, Provider, Signal, eventually, free_port, text};
use serde_json::{Value, json};

use crate::app::{App, tool_results, warning_codes};

on_both! {
    #[ignore = "needs the Python SDK"]
    a_servers_tools_are_offered_and_their_results_reach_the_model,
    a_call_under_way_in_a_crash_is_repeated_only_if_that_is_safe,
    a_call_waits_for_its_approval_and_ends_at_its_timeout,
    a_server_that_is_down_or_talks_nonsense_costs_only_its_calls,
    a_server_that_hangs_keeps_no_connection,
}

struct PythonServer {
    url: String,
    process: Process,
    back_end: Provider,
}

impl PythonServer {
    /// Saves it as `shop`, with `fields`.
    async fn start(app: &App, mut fields: Value) -> Self {
        let (port, back_end) = (free_port(), Provider::start().await);
        let mut command = Command::new("python3");
        command.args([
            concat!(env!("CARGO_MANIFEST_DIR"), "/tests/python/mcp_server.py"),
            &port.to_string(),
            &back_end.url,
        ]);
        let process = Process::spawn(command);
        process.logged("Uvicorn running").await;
        let url = format!("http://127.0.0.1:{port}/mcp");
        fields["url"] = url.clone().into();
        app.tenant.put("/v1/mcp_servers/shop", fields).await.expect(200);
        Self { url, process, back_end }
    }
}

async fn chat(app: &App) -> Chat {
    app.tenant.chat(json!({"mcp_servers": ["shop"], "tools": ["current_time"]})).await
}

fn offered(call: &Call) -> Vec<String> {
    call.body["tools"].as_array().unwrap().iter().map(|tool| text(&tool["function"]["name"])).collect()
}

/// Asks, and has the model call these tools.
async fn ask_to_call(app: &App, chat: &Chat, calls: &[(&str, Value)]) -> String {
    let ask = chat.ask("Q").await;
    let ids: Vec<_> = (0..calls.len()).map(|place| format!("call{place}")).collect();
    let calls: Vec<_> =
        ids.iter().zip(calls).map(|(id, (name, arguments))| (&**id, *name, arguments.to_string())).collect();
    app.provider.next_call().await.call_tools(&calls);
    ask
}

async fn a_servers_tools_are_offered_and_their_results_reach_the_model(mode: Mode) {
    let app = App::start(mode).await;
    let server = PythonServer::start(&app, json!({"headers": {"Authorization": "Bearer hidden"}})).await;
    assert!(!app.tenant.get("/v1/mcp_servers").await.expect(200).to_string().contains("hidden"));
    app.tenant.post("/v1/chats", json!({"mcp_servers": ["none"]})).await.expect_error(422, "mcp_servers");
    let (_, untrusted) = app.deployment.tenant(json!({})).await;
    untrusted
        .put("/v1/mcp_servers/shop", json!({"url": server.url}))
        .await
        .expect_error(422, "public address");

    let chat = chat(&app).await;
    let calls = [
        ("weather_forecast", json!({"city": "Oslo"})),
        ("shop_current_time", json!({})),
        ("broken", json!({})),
        ("weather_forecast", json!({"city": 1})),
        ("text_of_size", json!({"size": 200_000})),
        ("text_of_size", json!({"size": 9_000_000})),
        ("picture", json!({})),
    ];
    let ask = ask_to_call(&app, &chat, &calls).await;
    let call = app.provider.next_call().await;
    assert_eq!(offered(&call)[..3], ["current_time", "weather_forecast", "shop_current_time"]);
    let results = tool_results(&call);
    assert_eq!(
        serde_json::from_str::<Value>(&results[0]).unwrap(),
        json!({"city": "Oslo", "degrees": 7}),
        "{}",
        results[0]
    );
    assert_eq!(results[1], "Bearer hidden");
    for (result, expected) in results[2..].iter().zip([
        "The shop is closed",
        "arguments are wrong",
        "cut at the limit",
        "MCP server failed",
        "only files",
    ]) {
        assert!(result.contains(expected), "{result:.300}");
    }
    assert!(
        call.body["messages"]
            .as_array()
            .unwrap()
            .last()
            .unwrap()
            .to_string()
            .contains("data:image/png;base64,")
    );
    call.answer("A");
    app.answer_to(&ask).await;

    // One list served both calls to the model, and one more taught the transport which argument is a header.
    assert_eq!(server.process.stdout().matches("tools/list").count(), 2);
    assert!(!server.process.stdout().contains("initialize"));
    app.tenant.patch("/v1/mcp_servers/shop", json!({"tools": ["picture"]})).await.expect(200);
    chat.ask("Q").await;
    assert_eq!(offered(&app.provider.next_call().await), ["current_time", "picture"]);
}

async fn a_call_under_way_in_a_crash_is_repeated_only_if_that_is_safe(mode: Mode) {
    let mut app = App::with_env(mode, &[("ASKD_LEASE_SECONDS", "1")]).await;
    let server = PythonServer::start(&app, json!({})).await;
    ask_to_call(&app, &chat(&app).await, &[("charge", json!({})), ("balance", json!({}))]).await;
    let _under_way = [server.back_end.next_call().await, server.back_end.next_call().await];
    app.deployment.restart(Signal::SIGKILL).await;

    let repeated = server.back_end.next_call().await;
    assert_eq!(repeated.body["tool"], "balance");
    repeated.reply(200, "Ten");
    let results = tool_results(&app.provider.next_call().await);
    assert!(results[0].contains("outcome is unknown") && results[1] == "Ten", "{results:?}");
    assert!(!server.back_end.has_call().await);
}

async fn a_call_waits_for_its_approval_and_ends_at_its_timeout(mode: Mode) {
    let app = App::start(mode).await;
    let server = PythonServer::start(&app, json!({"approval": "user"})).await;
    app.tenant
        .post("/v1/batches", json!({"mcp_servers": ["shop"], "items": ["Q"]}))
        .await
        .expect_error(422, "approvals");
    let ask = ask_to_call(&app, &chat(&app).await, &[("charge", json!({}))]).await;
    eventually("the ask to wait", async || app.tenant.ask(&ask).await["status"] == "waiting").await;
    assert!(!server.back_end.has_call().await);
    app.tenant.patch("/v1/mcp_servers/shop", json!({"timeout_seconds": 3})).await.expect(200);
    app.tenant
        .post(&format!("/v1/asks/{ask}/approvals"), json!({"tool_call_id": "call0", "approve": true}))
        .await
        .expect(200);
    let _hanging = server.back_end.next_call().await;
    assert!(tool_results(&app.provider.next_call().await)[0].contains("timed out after 3 seconds"));
}

async fn a_server_that_is_down_or_talks_nonsense_costs_only_its_calls(mode: Mode) {
    let app = App::start(mode).await;
    let mut server = PythonServer::start(&app, json!({})).await;
    let chat = chat(&app).await;
    app.exchange(&chat, "Q", "A").await;
    server.process.stop(Signal::SIGKILL).await;
    let ask = ask_to_call(&app, &chat, &[("balance", json!({}))]).await;
    let call = app.provider.next_call().await;
    assert!(
        tool_results(&call)[0].contains("could not be reached")
            && !call.body.to_string().contains(&server.url)
    );
    call.answer("A");
    app.answer_to(&ask).await;

    let nonsense: [fn(Call); 4] = [
        |post| post.reply(200, "<html>"),
        |post| post.reply(401, "No"),
        |post| post.reply_json(json!({"jsonrpc": "2.0", "id": 0, "result": 7})),
        |post| post.raw("data: {\n\n"),
    ];
    for reply in nonsense {
        let server = Provider::start().await;
        server.answer_all(move |post| async move { reply(post) });
        app.tenant
            .put("/v1/mcp_servers/shop", json!({"url": server.url, "timeout_seconds": 1}))
            .await
            .expect(200);
        let ask = chat.ask("Q").await;
        app.provider.next_call().await.answer("A");
        assert_eq!(warning_codes(&app.answer_to(&ask).await), json!(["tools_left_out"]));
        app.tenant.get("/v1/mcp_servers/shop/tools").await.expect_error(502, "MCP server");
    }
}

async fn a_server_that_hangs_keeps_no_connection(mode: Mode) {
    let app = App::start(mode).await;
    let server = Provider::start().await;
    app.tenant
        .put("/v1/mcp_servers/shop", json!({"url": server.url, "timeout_seconds": 1}))
        .await
        .expect(200);
    app.tenant.get("/v1/mcp_servers/shop/tools").await.expect_error(502, "timed out");
    server.next_call().await.closed().await;
}
