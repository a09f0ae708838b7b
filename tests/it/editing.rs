//! Editing a question, forking a chat, and a schema for all of a chat's asks.

use askd_testkit::{Chat, Mode, eventually, text};
use serde_json::{Value, json};

use crate::app::{App, MidAnswer};

on_both! {
    an_edit_deletes_what_followed_and_stops_its_asks,
    an_edit_of_a_queued_question_leaves_the_running_one,
    a_fork_is_a_chat_of_its_own,
    a_chat_or_its_assistant_holds_a_schema,
}

async fn edit(chat: &Chat, question: &Value, content: &str) -> String {
    text(&chat.post(json!({"content": content, "replaces": question["id"]})).await.expect(202)["ask"]["id"])
}

async fn an_edit_deletes_what_followed_and_stops_its_asks(mode: Mode) {
    let app = App::start(mode).await;
    let chat = app.tenant.chat(json!({"instructions": "S"})).await;
    app.exchange(&chat, "Q1", "A1").await;
    let MidAnswer { chat, ask: running, call, mut reader } = app.mid_answer_in(chat).await;
    let queued = chat.ask("Q3").await;
    let messages = chat.messages().await;
    let elsewhere = app.chat().await;
    for (chat, wrong) in [(&chat, &messages[0]), (&chat, &messages[2]), (&elsewhere, &messages[1])] {
        chat.post(json!({"content": "X", "replaces": wrong["id"]})).await.expect_error(422, "replaces");
    }

    let ask = edit(&chat, &messages[3], "Edited").await;
    call.closed().await;
    let call = app.provider.next_call().await;
    assert_eq!(call.lines(), ["system: S", "user: Q1", "assistant: A1", "user: Edited"]);
    call.answer("A2");
    reader.until_ended(&ask).await;
    reader.assert_matches_store().await;
    assert_eq!(chat.lines().await[3..], ["user: Edited", "assistant: A2"]);
    for ask in [running, queued] {
        assert_eq!(app.tenant.ask(&ask).await["status"], "cancelled");
    }
    eventually("the stopped call's cost", async || {
        app.tenant.get("/v1/usage").await.json["total"]["calls"] == 3
    })
    .await;
}

async fn an_edit_of_a_queued_question_leaves_the_running_one(mode: Mode) {
    let app = App::start(mode).await;
    let MidAnswer { chat, call, .. } = app.mid_answer().await;
    let queued = chat.post(json!({"content": "Q2"})).await.expect(202);
    let ask = edit(&chat, &queued["message"], "Edited").await;
    call.answer("lo");
    app.provider.next_call().await.answer("A");
    app.answer_to(&ask).await;
    assert_eq!(chat.lines().await, ["user: Q", "assistant: Hello", "user: Edited", "assistant: A"]);
}

async fn a_fork_is_a_chat_of_its_own(mode: Mode) {
    let app = App::start(mode).await;
    let chat = app.tenant.chat(json!({"user": "ada", "instructions": "S", "model": "m", "title": "T"})).await;
    let mut files = Vec::new();
    for name in ["kept.txt", "gone.txt"] {
        files.push(text(&app.tenant.upload(name, b"Notes").await.expect(201)["id"]));
    }
    chat.post(json!({"content": "Q0", "attachments": files, "ask": false})).await.expect(201);
    app.tenant.delete(&format!("/v1/files/{}", files[1])).await.expect(204);
    app.exchange(&chat, "Q1", "A1").await;
    let MidAnswer { chat, call: _held, .. } = app.mid_answer_in(chat).await;

    let ada = app.tenant.token(json!({"user": "ada"})).await;
    let fork = async |body| Chat {
        client: app.tenant.clone(),
        id: text(&ada.post(&chat.path("/fork"), body).await.expect(201)["id"]),
    };
    assert_eq!(fork(json!({})).await.lines().await[2..], ["user: Q1", "assistant: A1", "user: Q"]);
    let early = fork(json!({"message_id": chat.messages().await[3]["id"]})).await;
    early.reader().await.assert_matches_store().await;
    app.tenant.token(json!({"user": "bo"})).await.post(&chat.path("/fork"), json!({})).await.expect(404);
    ada.post(&early.path("/fork"), json!({"message_id": chat.messages().await[3]["id"]}))
        .await
        .expect_error(422, "message_id");

    app.tenant.delete(&chat.path("")).await.expect(204);
    let copy = app.tenant.get(&early.path("")).await.expect(200);
    assert_eq!(json!([copy["user"], copy["model"], copy["title"]]), json!(["ada", "m", "T"]));
    let lines = app.exchange(&early, "Q2", "A2").await;
    assert!(
        lines[0] == "system: S"
            && lines[1].contains("Notes")
            && lines[2..] == ["user: Q1", "assistant: A1", "user: Q2"],
        "{lines:?}"
    );
    ada.get(&format!("/v1/files/{}", files[0])).await.expect(200);
}

async fn a_chat_or_its_assistant_holds_a_schema(mode: Mode) {
    let app = App::start(mode).await;
    let needing = |field| json!({"type": "object", "required": [field]});
    app.tenant.put("/v1/assistants/a", json!({"schema": {"type": 1}})).await.expect_error(422, "schema");
    app.tenant.put("/v1/assistants/a", json!({"schema": needing("a")})).await.expect(200);
    let chat = app.tenant.chat(json!({"assistant": "a"})).await;
    for (own, asks, field) in
        [(Value::Null, Value::Null, "a"), (needing("b"), Value::Null, "b"), (needing("b"), needing("c"), "c")]
    {
        app.tenant.patch(&chat.path(""), json!({"schema": own})).await.expect(200);
        let posted = chat.post(json!({"content": "Q", "schema": asks})).await.expect(202);
        let call = app.provider.next_call().await;
        assert_eq!(call.body["response_format"]["json_schema"]["schema"], needing(field));
        call.answer(&json!({field: 1}).to_string());
        assert_eq!(app.answer_to(&text(&posted["ask"]["id"])).await["output"], json!({field: 1}));
    }
}
