//! Erasing a user, and the files that go with a chat.

use askd_testkit::{Chat, Client, Mode, Signal, eventually, text};
use serde_json::{Value, json};

use crate::app::App;

on_both! {
    erasing_a_user_leaves_only_amounts,
    an_erasure_that_was_cut_short_is_finished,
    a_chat_takes_the_files_that_only_it_used,
}

const USER: &str = "ada.lovelace@example.com";

async fn attach(client: &Client, chats: &[&Chat], name: &str) -> String {
    let id = text(&client.upload(name, b"Notes").await.expect(201)["id"]);
    for chat in chats {
        chat.post(json!({"content": "See", "attachments": [id], "ask": false})).await.expect(201);
    }
    id
}

async fn file_names(app: &App, query: &str) -> Value {
    app.tenant.all(&format!("/v1/files?{query}")).await.iter().map(|file| file["filename"].clone()).collect()
}

async fn erasing_a_user_leaves_only_amounts(mode: Mode) {
    let mut app = App::start(mode).await;
    app.set_prices().await;
    app.tenant
        .put("/v1/webhooks/dead", json!({"url": "http://127.0.0.1:1/", "events": ["ask.completed"]}))
        .await
        .expect(200);
    let database = app.deployment.data_dir().with_file_name("empty.db");
    std::fs::write(&database, "").unwrap();
    let datasource = json!({"url": format!("sqlite://{}", database.display()), "grammar": false});
    app.tenant.put("/v1/datasources/shop", datasource).await.expect(200);
    let (_, stranger) = app.another_tenant(json!({})).await;
    let namesake = stranger.chat(json!({"user": USER})).await;
    let kept = app.tenant.chat(json!({"user": "bo"})).await;
    app.exchange(&kept, "Kept", "A").await;

    let chat = app.tenant.chat(json!({"user": USER, "datasource": "shop", "title": "Private"})).await;
    let ask = chat.ask("Private question").await;
    app.provider.next_call().await.call_tools(&[(
        "a",
        "execute_query",
        json!({"sql": "SELECT 'Private row'"}).to_string(),
    )]);
    app.provider.next_call().await.answer("Private answer");
    app.answer_to(&ask).await;
    attach(&app.tenant, &[&chat], "Private.txt").await;
    attach(&app.tenant, &[&chat, &kept], "shared.txt").await;
    attach(&app.tenant.token(json!({"user": USER})).await, &[], "Private upload.txt").await;
    assert_eq!(file_names(&app, &format!("user={USER}")).await, json!(["Private upload.txt"]));
    app.tenant.post("/v1/batches", json!({"user": USER, "items": ["Private item"]})).await.expect(202);
    let of_batch = app.provider.next_call().await;
    let tenant = app.tenant.clone();
    tokio::spawn(async move {
        tenant.post("/v1/embeddings", json!({"model": "scripted", "user": USER, "input": ["Private"]})).await
    });
    let embedding = app.provider.next_call().await;
    let mut running = app.mid_answer_in(app.tenant.chat(json!({"user": USER})).await).await;

    app.elsewhere().await.delete(&format!("/v1/users/{USER}")).await.expect(204);
    running.call.closed().await;
    of_batch.closed().await;
    embedding.closed().await;
    assert_eq!(running.reader.close_code().await, 4404);
    eventually("the stopped calls' rows", async || app.deployment.count("SELECT COUNT(*) FROM ledger") == 6)
        .await;
    let usage = app.tenant.get("/v1/usage").await.expect(200);
    assert!(usage["total"]["cost_usd"].as_f64().unwrap() > 0.075, "{usage}");
    assert_eq!(file_names(&app, "").await, json!(["shared.txt"]));
    assert_eq!(kept.lines().await.len(), 3);
    stranger.delete(&namesake.path("")).await.expect(204);

    let scratch = tempfile::tempdir().unwrap();
    let stored = app.deployment.dump(scratch.path());
    assert!(stored.contains("Kept"));
    for line in stored.lines() {
        assert!(!line.contains(USER) && !line.contains("Private"), "{line}");
    }
    if mode == Mode::ScaledOut {
        let keys = app.deployment.redis().command(&["KEYS", &format!("*{}*", running.chat.id)]);
        // The list of the processes that read it has no text, and expires.
        assert!(keys.lines().all(|key| key.is_empty() || key.contains(":readers:")), "{keys}");
    }
}

async fn an_erasure_that_was_cut_short_is_finished(mode: Mode) {
    let mut app = App::with_env(mode, &[("ASKD_LEASE_SECONDS", "1")]).await;
    let chat = app.tenant.chat(json!({"user": USER})).await;
    app.exchange(&chat, "Q", "A").await;
    // Without this table the erasure fails at its last steps, and so is half done when the processes are killed.
    app.deployment.execute("ALTER TABLE user_spending RENAME TO away");
    app.tenant.delete(&format!("/v1/users/{USER}")).await.expect(500);
    app.tenant.chat(json!({"user": USER})).await;
    app.deployment.restart(Signal::SIGKILL).await;
    app.deployment.execute("ALTER TABLE away RENAME TO user_spending");
    eventually("the erasure to end", async || {
        app.deployment.count("SELECT COUNT(*) FROM erasures WHERE end_user IS NULL") == 1
    })
    .await;
    assert_eq!(app.deployment.count("SELECT COUNT(*) FROM chats"), 0);
}

async fn a_chat_takes_the_files_that_only_it_used(mode: Mode) {
    let app = App::start(mode).await;
    let (first, second) = (app.chat().await, app.chat().await);
    let own = attach(&app.tenant, &[&first], "own.txt").await;
    attach(&app.tenant, &[&first, &second], "shared.txt").await;
    let loose = attach(&app.tenant, &[], "loose.txt").await;
    app.tenant.delete(&first.path("")).await.expect(204);
    app.tenant.get(&format!("/v1/files/{own}/content")).await.expect(404);
    assert_eq!(file_names(&app, "").await, json!(["loose.txt", "shared.txt"]));
    app.tenant.delete(&second.path("")).await.expect(204);

    // A stored response is a chat too, but its client expects to use the file again.
    let input = json!([{"role": "user", "content": [{"type": "input_file", "file_id": loose}]}]);
    let request = app.tenant.post("/openai/v1/responses", json!({"model": "main/m", "input": input}));
    let (response, ()) = tokio::join!(request, async { app.provider.next_call().await.answer("A") });
    app.tenant
        .delete(&format!("/openai/v1/responses/{}", text(&response.expect(200)["id"])))
        .await
        .expect(200);
    assert_eq!(file_names(&app, "").await, json!(["loose.txt"]));
}
