//! What an operator can learn of an ask, and what a token cannot.

use askd_testkit::{Client, Mode, Provider, Reader, Signal, eventually, text};
use serde_json::{Value, json};

use crate::app::App;

on_both! {
    every_call_of_an_ask_is_on_record,
    a_queued_ask_says_what_it_waits_for,
    asks_are_filtered_and_the_admin_sees_no_text,
    a_token_gets_plain_words_and_a_failed_question_stays,
    the_terminal_lists_asks_and_tells_of_one,
}

const QUOTA: &str = "Incorrect key for organisation org-Acme";

async fn calls(client: &Client, ask: &str) -> Vec<Value> {
    client.all(&format!("/v1/asks/{ask}/calls?")).await
}

/// Has the provider refuse the key, for a question by `user`.
async fn failed_ask(app: &App, user: &str) -> String {
    let ask = app.tenant.chat(json!({"user": user})).await.ask("Private question").await;
    app.provider.next_call().await.refuse(401, &[], json!({"message": QUOTA}));
    app.tenant.outcome(&ask).await;
    ask
}

async fn every_call_of_an_ask_is_on_record(mode: Mode) {
    let mut app = App::with_env(mode, &[("ASKD_LEASE_SECONDS", "1")]).await;
    app.set_prices().await;
    let tool = Provider::start().await;
    app.tenant.put("/v1/tools/weather", json!({"description": "D", "url": tool.url})).await.expect(200);
    let ask = app.tenant.chat(json!({"tools": ["weather"]})).await.ask("Q").await;
    let hanging = app.provider.next_call().await;
    let under_way = &calls(&app.tenant, &ask).await[0];
    assert_eq!(
        json!([under_way["model"], under_way["first_chunk_at"], under_way["finished_at"]]),
        json!(["scripted", null, null])
    );
    hanging.refuse(503, &[], json!({"message": "Overloaded"}));
    app.provider.next_call().await.call_tools(&[("a", "weather", "{}".into())]);
    let _lost = tool.next_call().await;
    assert_eq!(calls(&app.tenant, &ask).await[2]["tool"], "weather");
    app.deployment.restart(Signal::SIGKILL).await;
    tool.next_call().await.reply(500, "Broken");
    app.provider.next_call().await.answer("A");
    app.answer_to(&ask).await;

    let calls = calls(&app.tenant, &ask).await;
    let summary =
        |call: &Value| json!([call["attempt"], call["provider"], call["tool"], call["error"]["code"]]);
    let expected = json!([
        [1, "main", null, "provider_unavailable"],
        [2, "main", null, null],
        [2, null, "weather", "worker_lost"],
        [3, null, "weather", "tool_error"],
        [3, "main", null, null]
    ]);
    assert_eq!(calls.iter().map(summary).collect::<Value>(), expected);
    assert!(
        text(&calls[0]["error"]["message"]).contains("Overloaded")
            && text(&calls[3]["error"]["message"]).contains("Broken")
    );
    assert!(calls[0]["worker"] == calls[2]["worker"] && calls[2]["worker"] != calls[3]["worker"]);
    let last = &calls[4];
    let times = ["started_at", "first_chunk_at", "finished_at"]
        .map(|name| text(&last[name]).parse::<askd_core::model::Timestamp>().unwrap());
    assert!(times.is_sorted(), "{last}");
    assert_eq!(json!([last["usage"]["output_tokens"], last["cost_usd"]]), json!([7, 0.025]));
    assert_eq!(app.tenant.get("/v1/usage").await.expect(200)["total"]["failed_calls"], 1);
}

async fn a_queued_ask_says_what_it_waits_for(mode: Mode) {
    let app = App::with_env(mode, &[("ASKD_CONCURRENCY", "1")]).await;
    let expect = async |ask: &str, reason: &str, limit: Option<&str>| {
        eventually(&format!("{reason} {limit:?}"), async || {
            let wait = &app.tenant.ask(ask).await["waiting_for"];
            json!([wait["reason"], wait["limit"]]) == json!([reason, limit])
        })
        .await
    };
    app.change_tenant(json!({"limits": {"user_concurrency": 1}})).await;
    let first = app.mid_answer_in(app.tenant.chat(json!({"user": "ada"})).await).await;
    let behind = first.chat.ask("Q").await;
    expect(&behind, "earlier_ask", None).await;
    let same_user = app.tenant.chat(json!({"user": "ada"})).await.ask("Q").await;
    expect(&same_user, "limit", Some("tenant.user_concurrency")).await;
    let other = app.chat().await.ask("Q").await;
    expect(&other, "worker", None).await;
    app.tenant.patch("/v1/providers/main", json!({"limits": {"concurrency": 1}})).await.expect(200);
    expect(&other, "limit", Some("provider.concurrency")).await;
    app.change_tenant(json!({"limits": {"concurrency": 1}})).await;
    expect(&other, "limit", Some("tenant.concurrency")).await;
    let overview = app.deployment.admin().get("/v1/deployment/overview").await.expect(200);
    let line = &overview["held_back"][0];
    assert_eq!(
        json!([line["asks"], line["waiting_for"]["limit"], overview["oldest_running"]["ask"]["id"]]),
        json!([2, "tenant.concurrency", first.ask])
    );

    for ask in [&behind, &same_user] {
        crate::app::cancel(&app.tenant, ask).await;
    }
    first.call.finish();
    app.provider.next_call().await.refuse(429, &[("retry-after", "100")], json!({}));
    expect(&other, "retry", None).await;
    expect(&app.chat().await.ask("Q").await, "cooling", None).await;

    let (_, paced) = app.another_tenant(json!({"limits": {"requests_per_minute": 1}})).await;
    app.exchange(&paced.chat(json!({})).await, "Q", "A").await;
    let wait = &paced.ask(&paced.chat(json!({})).await.ask("Q").await).await["waiting_for"];
    assert!(wait["limit"] == "tenant.requests_per_minute" && wait["until"].is_string(), "{wait}");
}

async fn asks_are_filtered_and_the_admin_sees_no_text(mode: Mode) {
    let app = App::start(mode).await;
    let failed = failed_ask(&app, "ada").await;
    app.tenant.put("/v1/providers/other", app.provider.spec("sk-other-0123456789")).await.expect(200);
    let chat = app.tenant.chat(json!({"user": "bo", "provider": "other"})).await;
    let answered = chat.ask("Private question").await;
    app.provider.next_call().await.answer("Private answer");
    let between = text(&app.tenant.outcome(&answered).await["created_at"]);
    let (_, stranger) = app.another_tenant(json!({"name": "stranger"})).await;
    let theirs = stranger.chat(json!({"user": "ada"})).await.ask("Private question").await;
    app.provider
        .answer_all(async |call| call.refuse(400, &[], json!({"message": "Cannot read: Private question"})));
    stranger.outcome(&theirs).await;

    let admin = app.deployment.admin();
    for (query, own, all) in [
        ("user=ada".to_owned(), vec![&failed], vec![&theirs, &failed]),
        ("error=provider_auth".into(), vec![&failed], vec![&failed]),
        ("provider=other".into(), vec![&answered], vec![&answered]),
        ("status=failed&provider=main&user=ada".into(), vec![&failed], vec![&theirs, &failed]),
        (format!("since={between}"), vec![&answered], vec![&theirs, &answered]),
        (format!("until={between}"), vec![&failed], vec![&failed]),
        (format!("tenant_id={}", app.tenant_id), vec![&answered, &failed], vec![&answered, &failed]),
    ] {
        for (client, route, expected) in [(&app.tenant, "asks", own), (&admin, "deployment/asks", all)] {
            let found = client.all(&format!("/v1/{route}?{query}")).await;
            assert_eq!(
                found.iter().map(|ask| &ask["id"]).collect::<Vec<_>>(),
                expected.iter().map(|id| &***id).collect::<Vec<_>>(),
                "{route} {query}"
            );
        }
    }
    let first_page = admin.get("/v1/deployment/asks?limit=2").await.expect(200);
    assert_eq!(first_page["data"][0]["details"]["tenant_name"], "stranger");
    let rest = admin
        .get(&format!("/v1/deployment/asks?cursor={}", text(&first_page["next_cursor"])))
        .await
        .expect(200);
    assert!(text(&rest["data"][0]["error"]["message"]).contains(QUOTA));
    for path in ["asks".into(), "overview".into(), format!("asks/{answered}"), format!("asks/{theirs}/calls")]
    {
        let shown = admin.get(&format!("/v1/deployment/{path}")).await.expect(200).to_string();
        assert!(!shown.contains("Private"), "{shown}");
    }
    admin.post(&format!("/v1/deployment/asks/{theirs}/retry"), json!({})).await.expect(202);

    let overview = app.tenant.get("/v1/overview").await.expect(200);
    let latest = &overview["asks"][23];
    let failures = overview["failures"].as_array().unwrap();
    assert_eq!(
        json!([
            latest["posted"],
            latest["failed"],
            failures.len(),
            failures[0]["error"]["code"],
            overview["first_chunk"][0]["provider"]
        ]),
        json!([2, 1, 1, "provider_auth", "other"])
    );
}

async fn a_token_gets_plain_words_and_a_failed_question_stays(mode: Mode) {
    let app = App::start(mode).await;
    let chat = app.tenant.chat(json!({"user": "ada"})).await;
    let token = app.tenant.token(json!({"user": "ada"})).await;
    let own = chat.through(&token);
    let mut socket = own.reader().await;
    let mut events = Reader::sse(&chat.through(&app.tenant.token(json!({"chat_id": chat.id})).await));
    events.connect().await.unwrap();
    let ask = own.ask("Q").await;
    app.provider.next_call().await.refuse(401, &[], json!({"message": QUOTA}));
    let plain = json!({"code": "provider_auth", "message": "The assistant is not available at the moment."});
    for reader in [&mut socket, &mut events] {
        assert_eq!(reader.until_ended(&ask).await["error"], plain);
    }

    app.exchange(&chat, "Next", "A").await;
    let listed = token.all("/v1/asks?status=failed").await.remove(0);
    let in_snapshot = own.reader().await.transcript.asks[&ask].clone();
    for shown in [listed, in_snapshot, token.outcome(&ask).await, crate::app::cancel(&token, &ask).await] {
        assert_eq!(shown["error"], plain);
    }
    assert!(text(&chat.reader().await.transcript.asks[&ask]["error"]["message"]).contains(QUOTA));
    token.get("/v1/asks?user=bo").await.expect(403);
}

async fn the_terminal_lists_asks_and_tells_of_one(mode: Mode) {
    let app = App::start(mode).await;
    let ask = failed_ask(&app, "a&b \u{1b}[2J").await;
    app.exchange(&app.chat().await, "Q", "A").await;
    let printed = async |mut process: askd_testkit::Process| {
        assert!(process.exited().await.success(), "{}", process.stderr());
        process.stdout()
    };
    let list = printed(app.terminal(&["asks", "--user", "a&b \u{1b}[2J", "--since", "10m"])).await;
    assert!(
        list.contains(&ask)
            && list.contains("provider_auth")
            && !list.contains(['\u{1b}'])
            && !list.contains("completed"),
        "{list}"
    );
    let story = printed(app.terminal(&["asks", &ask])).await;
    assert!(story.contains("main scripted") && story.contains(QUOTA), "{story}");
    let admin = app.deployment.admin();
    let all = app
        .deployment
        .spawn(&["asks", "--admin"], &[("ASKD_URL", &admin.url), ("ASKD_ADMIN_KEY", &admin.key)]);
    assert!(printed(all).await.contains("tenant-"));
}
