//! Tools: the worker's, the client's, and those that need a yes.

use askd_testkit::{Chat, Client, Mode, Provider, Reply, Signal, eventually, text};

use serde_json::{Value, json};

use crate::app::{App, assert_signed, cancel, tool_results};

on_both! {
    parallel_calls_are_signed_run_together_and_go_back_in_order,
    whatever_goes_wrong_with_a_call_goes_back_to_the_model,
    a_finished_call_is_not_repeated_after_a_crash,
    a_clients_call_waits_without_a_slot_and_across_a_restart,
    an_approval_takes_the_right_persons_yes,
    a_waiting_ask_ends_by_cancel_new_message_or_expiry_and_the_chat_goes_on,
    rounds_are_limited_and_a_retry_keeps_them,
}

fn city() -> Value {
    json!({"type": "object", "properties": {"city": {"type": "string"}}, "required": ["city"]})
}

/// A chat with the one tool `weather`, which has `fields`. Also gives the reply that saved the tool.
async fn chat_with_tool(app: &App, mut fields: Value) -> (Chat, Value) {
    fields["description"] = "The weather".into();
    fields["parameters"] = city();
    let saved = app.tenant.put("/v1/tools/weather", fields).await.expect(200);
    (
        app.tenant
            .chat(json!({"tools": ["weather", "current_time"], "user": "ada", "metadata": {"plan": "pro"}}))
            .await,
        saved,
    )
}

async fn ask_for_weather(app: &App, chat: &Chat, cities: &[&str]) -> String {
    let ask = chat.ask("Q").await;
    let calls: Vec<_> =
        cities.iter().map(|city| (*city, "weather", json!({"city": city}).to_string())).collect();
    app.provider.next_call().await.call_tools(&calls);
    ask
}

async fn respond(client: &Client, ask: &str, route: &str, body: Value) -> Reply {
    client.post(&format!("/v1/asks/{ask}/{route}"), body).await
}

async fn parallel_calls_are_signed_run_together_and_go_back_in_order(mode: Mode) {
    let app = App::start(mode).await;
    let server = Provider::start().await;
    let (chat, saved) = chat_with_tool(&app, json!({"url": server.url})).await;
    assert!(app.tenant.get("/v1/tools/weather").await.expect(200)["secret"].is_null());
    let mut reader = chat.reader().await;
    let ask = ask_for_weather(&app, &chat, &["Oslo", "Rome"]).await;

    let mut posts = [server.next_call().await, server.next_call().await];
    posts.sort_by_key(|post| text(&post.body["tool_call_id"]));
    let [oslo, rome] = posts;
    let expected = json!({"tool_call_id": "Oslo", "name": "weather", "arguments": {"city": "Oslo"}, "chat_id": chat.id, "user": "ada", "metadata": {"plan": "pro"}});
    assert_eq!(oslo.body, expected);

    assert_signed(&oslo, &saved["secret"]);
    assert_ne!(oslo.header("webhook-id"), rome.header("webhook-id"));
    assert_eq!(app.tenant.ask(&ask).await["step"], "tools");

    rome.reply(200, "Hot");
    eventually("the first result", async || chat.messages().await.len() == 3).await;
    oslo.reply(200, "Cold");
    let call = app.provider.next_call().await;
    assert_eq!(
        (tool_results(&call), &call.body["tools"][0]["function"]["parameters"]),
        (vec!["Cold".into(), "Hot".into()], &city())
    );
    call.answer("Mixed");

    let ended = reader.until_ended(&ask).await;
    assert_eq!(
        json!([ended["answer"]["content"], ended["attempt"], ended["step"]]),
        json!(["Mixed", 1, null])
    );
    let round = &chat.messages().await[1];
    assert_eq!(
        json!([round["finish_reason"], round["tool_calls"][1]]),
        json!(["tool_calls", {"id": "Rome", "name": "weather", "arguments": {"city": "Rome"}}])
    );
    reader.assert_matches_store().await;
}

async fn whatever_goes_wrong_with_a_call_goes_back_to_the_model(mode: Mode) {
    let app = App::start(mode).await;
    let server = Provider::start().await;
    server.answer_all(async |post| match post.body["arguments"]["city"].as_str().unwrap() {
        "broken" => post.reply(500, "Oops"),
        "huge" => post.reply(200, &"é".repeat(300_000)),
        "empty" => post.reply(200, ""),
        _ => post.closed().await,
    });
    let (chat, _) = chat_with_tool(&app, json!({"url": server.url, "timeout_seconds": 5})).await;
    let ask = chat.ask("Q").await;
    let too_deep = format!("{{\"a\":{}{}}}", "[".repeat(125), "]".repeat(125));
    let cases = [
        ("no such!", "{}", "There is no tool called `no such!`"),
        ("weather", r#"{"city": 5}"#, "at `/city`"),
        ("weather", r#"{"city": "#, "not a JSON object"),
        ("weather", r#"{"city": "broken"}"#, "answered 500: Oops"),
        ("weather", r#"{"city": "slow"}"#, "timed out after 5 seconds"),
        ("weather", r#"{"city": "huge"}"#, "cut at the limit of 100000 bytes"),
        ("weather", r#"{"city": "empty"}"#, "(No output.)"),
        ("current_time", "", " UTC"),
        ("current_time", &too_deep, "not a JSON object"),
    ];
    let ids = ["a", "b", "c", "d", "e", "f", "g", "h", "i"];
    app.provider.next_call().await.call_tools(
        &ids.iter().zip(cases).map(|(id, case)| (*id, case.0, case.1.to_owned())).collect::<Vec<_>>(),
    );

    let call = app.provider.next_call().await;
    assert_eq!(tool_results(&call).len(), cases.len());
    for (result, (.., expected)) in tool_results(&call).iter().zip(cases) {
        assert!(
            result.contains(expected) && result.len() < 101_000 && !result.contains('Ã'),
            "`{expected}` is not in {result:.200}"
        );
    }
    call.answer("A");
    assert_eq!(app.tenant.outcome(&ask).await["status"], "completed");
}

async fn a_finished_call_is_not_repeated_after_a_crash(mode: Mode) {
    let mut app = App::with_env(mode, &[("ASKD_LEASE_SECONDS", "1")]).await;
    let server = Provider::start().await;
    let (chat, _) = chat_with_tool(&app, json!({"url": server.url})).await;
    ask_for_weather(&app, &chat, &["Oslo", "Rome"]).await;
    let finished = server.next_call().await;
    let unfinished = server.next_call().await;
    finished.reply(200, "Done");
    eventually("the first result", async || chat.messages().await.len() == 3).await;

    app.deployment.worker().0.stop(Signal::SIGKILL).await;
    app.deployment.worker().0.start_again().await;
    let again = server.next_call().await;
    assert_eq!(
        (&again.body, again.header("idempotency-key")),
        (&unfinished.body, unfinished.header("idempotency-key"))
    );
    again.reply(200, "Done");
    assert_eq!(tool_results(&app.provider.next_call().await), ["Done"; 2]);
    assert!(!server.has_call().await);
}

async fn a_clients_call_waits_without_a_slot_and_across_a_restart(mode: Mode) {
    let mut app = App::with_env(mode, &[("ASKD_CONCURRENCY", "1")]).await;
    let (chat, _) = chat_with_tool(&app, json!({})).await;
    let ask = ask_for_weather(&app, &chat, &["Oslo", "Rome"]).await;
    let waiting = app.tenant.outcome(&ask).await;
    let pending = &waiting["pending"][0];
    assert_eq!(
        json!([waiting["status"], pending["id"], pending["needs"], pending["arguments"]]),
        json!(["waiting", "Oslo", "result", {"city": "Oslo"}])
    );
    app.exchange(&app.chat().await, "Is the one slot free?", "Yes").await;
    app.deployment.restart(Signal::SIGKILL).await;

    let ada = app.tenant.token(json!({"user": "ada"})).await;
    respond(&ada, &ask, "approvals", json!({"tool_call_id": "Oslo", "approve": true}))
        .await
        .expect_error(409, "result");
    let result = |id| json!({"tool_call_id": id, "content": {"degrees": 3}});
    assert_eq!(respond(&ada, &ask, "tool_results", result("Oslo")).await.expect(200)["status"], "waiting");
    respond(&ada, &ask, "tool_results", result("Oslo")).await.expect_error(409, "not among");
    respond(&ada, &ask, "tool_results", result("Rome")).await.expect(200);
    let call = app.provider.next_call().await;
    assert_eq!(tool_results(&call), [r#"{"degrees":3}"#; 2]);
    call.answer("A");
    assert_eq!(app.tenant.outcome(&ask).await["attempt"], 1);
}

async fn an_approval_takes_the_right_persons_yes(mode: Mode) {
    let app = App::start(mode).await;
    let server = Provider::start().await;
    let ada = app.tenant.token(json!({"user": "ada"})).await;
    let verdict = |id, approve| json!({"tool_call_id": id, "approve": approve});
    for (approval, approver) in [("tenant", &app.tenant), ("user", &ada)] {
        let (chat, _) = chat_with_tool(&app, json!({"url": server.url, "approval": approval})).await;
        let ask = ask_for_weather(&app, &chat, &["Oslo", "Rome"]).await;
        assert_eq!(app.tenant.outcome(&ask).await["pending"][1]["needs"], "approval");
        respond(&ada, &ask, "tool_results", json!({"tool_call_id": "Oslo", "content": "Forged"}))
            .await
            .expect_error(409, "approval");
        if approval == "tenant" {
            respond(&ada, &ask, "approvals", verdict("Oslo", true)).await.expect_error(403, "tenant");
        }

        respond(approver, &ask, "approvals", verdict("Rome", true)).await.expect(200);
        let post = server.next_call().await;
        assert_eq!(post.body["tool_call_id"], "Rome");
        respond(approver, &ask, "approvals", verdict("Oslo", false)).await.expect(200);
        post.reply(200, "Hot");
        let call = app.provider.next_call().await;
        assert_eq!(tool_results(&call), ["Error: The call was denied, and was not run.", "Hot"]);
        call.answer("A");
    }
    assert!(!server.has_call().await);
}

async fn a_waiting_ask_ends_by_cancel_new_message_or_expiry_and_the_chat_goes_on(mode: Mode) {
    let app = App::start(mode).await;
    for (ending, status, code) in [
        ("cancel", "cancelled", json!(null)),
        ("message", "cancelled", json!(null)),
        ("expiry", "failed", json!("expired")),
    ] {
        let (chat, _) =
            chat_with_tool(&app, json!({"timeout_seconds": if ending == "expiry" { 0.2 } else { 600.0 }}))
                .await;
        let mut reader = chat.reader().await;
        let ask = ask_for_weather(&app, &chat, &["Oslo"]).await;
        while reader.next().await["ask"]["status"] != "waiting" {}
        match ending {
            "cancel" => drop(cancel(&app.tenant, &ask).await),
            "expiry" => drop(reader.until_ended(&ask).await),
            _ => {}
        }

        let sent = app.exchange(&chat, "Q2", "A2").await;
        assert_eq!(
            sent,
            ["user: Q", "assistant: ", "tool: Error: The call was not run.", "user: Q2"],
            "{ending}"
        );
        let ended = reader.until_ended(&ask).await;
        assert_eq!(
            json!([ended["status"], ended["error"]["code"], ended["pending"]]),
            json!([status, code, []])
        );
    }
}

async fn rounds_are_limited_and_a_retry_keeps_them(mode: Mode) {
    let app = App::start(mode).await;
    let chat = app.tenant.chat(json!({"tools": ["current_time"]})).await;
    let ask = chat.ask("Q").await;
    for _ in 0..=20 {
        app.provider.next_call().await.call_tools(&[("same-id", "current_time", String::new())]);
    }
    assert_eq!(app.tenant.outcome(&ask).await["error"]["code"], "tool_limit");
    let messages = chat.messages().await;
    let ids: std::collections::HashSet<_> =
        messages.iter().filter_map(|message| message["tool_call_id"].as_str()).collect();
    assert_eq!((messages.len(), ids.len()), (1 + 2 * 20, 20));

    app.tenant.post(&format!("/v1/asks/{ask}/retry"), json!({})).await.expect(202);
    let call = app.provider.next_call().await;
    assert_eq!(tool_results(&call).len(), 20);

    // A round that the provider refuses is left out of later turns, once it has refused one of those too.
    call.refuse(400, &[], json!({}));
    chat.ask("Q2").await;
    app.provider.next_call().await.refuse(400, &[], json!({}));
    assert_eq!(app.provider.next_call().await.lines(), ["user: Q2"]);
}

#[tokio::test]
async fn the_terminal_asks_before_a_tool_runs() {
    let app = App::start(Mode::Embedded).await;
    let server = Provider::start().await;
    let (chat, _) = chat_with_tool(&app, json!({"url": server.url, "approval": "tenant"})).await;
    let mut process = app.terminal(&["ask", "--chat", &chat.id, "Q"]);
    process.type_in("y\n");
    app.provider.next_call().await.call_tools(&[("a", "weather", r#"{"city":"Oslo"}"#.into())]);
    server.next_call().await.reply(200, "Cold");
    app.provider.next_call().await.answer("Cold in Oslo");
    assert!(process.exited().await.success());
    assert_eq!(
        (&*process.stdout(), &*process.stderr()),
        ("Cold in Oslo\n", r#"Run weather with {"city":"Oslo"}? [y/N] "#)
    );
}
