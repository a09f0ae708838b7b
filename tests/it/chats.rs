//! Chats, instructions, assistants and lists.

use askd_testkit::{Mode, text};
use serde_json::json;

use crate::app::App;

on_both! {
    a_chat_keeps_what_it_is_given_and_changes_field_by_field,
    lists_page_without_gaps_or_repeats,
    instructions_are_added_and_replaced,
    a_change_to_an_assistant_applies_to_the_next_ask,
}

async fn a_chat_keeps_what_it_is_given_and_changes_field_by_field(mode: Mode) {
    let app = App::start(mode).await;
    let given = json!({
        "user": "ada", "title": "'; DROP TABLE chats; --", "metadata": {"z": [1, null], "a": "é"},
        "provider": "main", "model": "large", "params": {"temperature": 0.5, "max_tokens": 9, "extra": {"top_k": 3}},
    });
    let chat = app.tenant.chat(given.clone()).await;
    let read = app.tenant.get(&chat.path("")).await.expect(200);
    for (field, value) in given.as_object().unwrap() {
        assert_eq!(&read[field], value, "{field}");
    }

    let changed = app.tenant.patch(&chat.path(""), json!({"title": "New", "model": null})).await.expect(200);
    assert_eq!(json!([changed["title"], changed["model"], changed["user"]]), json!(["New", null, "ada"]));
    chat.ask("Q").await;
    let sent = app.provider.next_call().await.body;
    assert_eq!(
        json!([sent["model"], sent["temperature"], sent["max_tokens"], sent["top_k"]]),
        json!(["scripted", 0.5, 9, 3])
    );
}

async fn lists_page_without_gaps_or_repeats(mode: Mode) {
    let app = App::start(mode).await;
    let mut newest_first = Vec::new();
    for number in 0..7 {
        newest_first.insert(0, app.tenant.chat(json!({"user": (["ada", "bo%"][number % 2])})).await.id);
        app.tenant.put(&format!("/v1/assistants/a{number}"), json!({})).await.expect(200);
    }
    let listed = async |path: &str, field: &str| -> Vec<String> {
        app.tenant.all(path).await.iter().map(|item| text(&item[field])).collect()
    };
    assert_eq!(listed("/v1/chats?limit=2", "id").await, newest_first);
    assert_eq!(
        listed("/v1/chats?limit=2&user=bo%25", "id").await,
        [1, 3, 5].map(|at| newest_first[at].clone())
    );
    assert_eq!(listed("/v1/assistants?limit=3", "name").await, ["a0", "a1", "a2", "a3", "a4", "a5", "a6"]);
    assert!(app.tenant.get("/v1/chats?limit=7").await.expect(200)["next_cursor"].is_null());

    let chat = app.chat().await;
    app.exchange(&chat, "1", "2").await;
    app.exchange(&chat, "3", "4").await;
    assert_eq!(listed(&chat.path("/messages?limit=3"), "content").await, ["1", "2", "3", "4"]);
    assert_eq!(listed(&chat.path("/messages?limit=1&order=desc"), "content").await, ["4", "3", "2", "1"]);
}

async fn instructions_are_added_and_replaced(mode: Mode) {
    let app = App::start(mode).await;
    let chat = app.tenant.chat(json!({"instructions": "One"})).await;
    app.exchange(&chat, "Q1", "A1").await;
    let added = app.tenant.post(&chat.path("/instructions"), json!({"content": "Two"})).await.expect(201);
    assert_eq!(json!([added["role"], added["turn"]]), json!(["system", 0]));
    assert_eq!(app.exchange(&chat, "Q2", "A2").await[..2], ["system: One\n\nTwo", "user: Q1"]);

    app.tenant.put(&chat.path("/instructions"), json!({"content": "Only"})).await.expect(200);
    assert_eq!(app.exchange(&chat, "Q3", "A3").await[..2], ["system: Only", "user: Q1"]);
    app.tenant.patch(&chat.path(""), json!({"instructions": null})).await.expect(200);
    assert_eq!(chat.lines().await[0], "user: Q1");
}

async fn a_change_to_an_assistant_applies_to_the_next_ask(mode: Mode) {
    let app = App::start(mode).await;
    let saved =
        json!({"instructions": "Be brief", "model": "small", "params": {"temperature": 0.1, "seed": 4}});
    app.tenant.put("/v1/assistants/helper", saved).await.expect(200);
    let chat =
        app.tenant.chat(json!({"assistant": "helper", "instructions": "Mine", "params": {"seed": 5}})).await;
    assert_eq!(app.exchange(&chat, "Q", "A").await, ["system: Be brief\n\nMine", "user: Q"]);

    app.tenant.patch("/v1/assistants/helper", json!({"instructions": "Be long"})).await.expect(200);
    chat.ask("Q2").await;
    let call = app.provider.next_call().await;
    assert_eq!(call.lines()[0], "system: Be long\n\nMine");
    assert_eq!(
        json!([call.body["model"], call.body["temperature"], call.body["seed"]]),
        json!(["small", 0.1, 5])
    );

    app.tenant.delete("/v1/assistants/helper").await.expect(204);
    chat.post(json!({"content": "Q3"})).await.expect_error(422, "helper");
}
