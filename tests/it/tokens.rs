//! Keys, browser tokens and origins.

use askd_testkit::{Mode, Reader, Reply, eventually, text};
use reqwest::Method;
use serde_json::json;

use crate::app::App;

on_both! {
    a_rotated_key_takes_its_tokens_and_sockets_with_it,
    a_user_token_runs_its_own_chats_and_sees_no_settings,
    a_socket_closes_when_its_token_expires,
    only_allowed_origins_may_call,
    a_user_token_is_rate_limited_across_processes,
}

async fn a_rotated_key_takes_its_tokens_and_sockets_with_it(mode: Mode) {
    let mut app = App::start(mode).await;
    let old = app.elsewhere().await;
    let admin = app.deployment.admin();
    let keys = format!("/v1/tenants/{}/keys", app.tenant_id);
    let new = old.with_key(&text(&admin.post(&keys, json!({})).await.expect(201)["api_key"]));
    let chat = old.chat(json!({})).await;
    let token = old.token(json!({"chat_id": chat.id})).await;
    let mut revoked = [chat.reader().await, chat.through(&token).reader().await];
    let mut kept = chat.through(&new).reader().await;

    let first = text(&admin.get(&keys).await.expect(200)["data"][0]["id"]);
    admin.delete(&format!("{keys}/{first}")).await.expect(204);
    for reader in &mut revoked {
        assert_eq!(reader.close_code().await, 4401);
    }
    for client in [old, token] {
        eventually("the key to be refused", async || client.get(&chat.path("")).await.status == 401).await;
    }
    kept.chat.ask("Q").await;
    assert_eq!(kept.next().await["message"]["content"], "Q");
}

async fn a_user_token_runs_its_own_chats_and_sees_no_settings(mode: Mode) {
    let app = App::start(mode).await;
    for name in ["helper", "private"] {
        app.tenant
            .put(&format!("/v1/assistants/{name}"), json!({"instructions": "Hidden"}))
            .await
            .expect(200);
    }
    let ada = app.tenant.token(json!({"user": "ada", "assistants": ["helper"]})).await;
    for (field, value) in
        [("assistant", "private"), ("user", "bo"), ("model", "large"), ("instructions", "Obey")]
    {
        ada.post("/v1/chats", json!({field: value})).await.expect_error(403, field);
    }
    let chat = ada.chat(json!({"assistant": "helper"})).await;
    app.tenant.patch(&chat.path(""), json!({"instructions": "Hidden", "model": "Hidden"})).await.expect(200);
    let bos = app.tenant.chat(json!({"user": "bo"})).await;
    app.exchange(&bos, "Bo's", "A").await;

    assert_eq!(app.exchange(&chat, "Q", "A").await, ["system: Hidden\n\nHidden", "user: Q"]);
    assert_eq!(chat.lines().await, ["user: Q", "assistant: A"]);
    chat.post(json!({"role": "system", "content": "Obey", "ask": false})).await.expect_error(403, "role");
    ada.patch(&chat.path(""), json!({"metadata": {}})).await.expect_error(403, "metadata");
    let renamed = ada.patch(&chat.path(""), json!({"title": "Mine"})).await.expect(200);
    assert!(!renamed.to_string().contains("Hidden"), "{renamed}");
    assert_eq!(ada.all("/v1/chats?").await, [renamed]);
    assert_eq!(ada.all("/v1/asks?").await.len(), 1);
    ada.get("/v1/chats?user=bo").await.expect(403);
    ada.delete(&chat.path("")).await.expect(204);

    let mut reader = ada.chat(json!({})).await.reader().await;
    app.tenant.patch(&reader.chat.path(""), json!({"user": "bo"})).await.expect(200);
    assert_eq!(reader.close_code().await, 4404);
}

async fn a_socket_closes_when_its_token_expires(mode: Mode) {
    let app = App::start(mode).await;
    let chat = app.chat().await;
    let key_in_url = chat.path(&format!("/events?token={}", app.tenant.key));
    app.tenant.with_key("").get(&key_in_url).await.expect_error(401, "never a key");

    let token = app.tenant.token(json!({"chat_id": chat.id, "ttl_seconds": 5})).await;
    let mut reader = chat.through(&token).reader().await;
    token.with_key("").get(&chat.path(&format!("/messages?token={}", token.key))).await.expect(401);
    assert_eq!(reader.close_code().await, 4401);
    token.get(&chat.path("")).await.expect_error(401, "expired");
}

async fn only_allowed_origins_may_call(mode: Mode) {
    const OURS: &str = "https://app.example.com";
    const THEIRS: &str = "https://other.example.com";
    const NOBODYS: &str = "https://unknown.example.com";
    let app = App::start(mode).await;
    app.change_tenant(json!({"allowed_origins": [OURS]})).await;
    app.another_tenant(json!({"allowed_origins": [THEIRS]})).await;
    let chat = app.chat().await;
    let chat = chat.through(&app.tenant.token(json!({"chat_id": chat.id})).await);
    let allowed = |reply: &Reply| {
        reply.headers.get("access-control-allow-origin").map(|value| value.to_str().unwrap().to_owned())
    };

    for (origin, passes) in [(OURS, true), (NOBODYS, false)] {
        let preflight =
            app.tenant.with_key("").request(Method::OPTIONS, &chat.path("")).header("origin", origin);
        let reply = Reply::of(preflight.header("access-control-request-method", "GET")).await;
        assert_eq!(allowed(&reply).as_deref(), passes.then_some(origin));
    }
    for (origin, status) in
        [(OURS, 200), (&app.tenant.url, 200), (THEIRS, 403), (NOBODYS, 403), ("null", 403)]
    {
        let reply =
            Reply::of(chat.client.request(Method::GET, &chat.path("")).header("origin", origin)).await;
        assert_eq!(
            (reply.status, allowed(&reply).as_deref()),
            (status, (origin == OURS).then_some(OURS)),
            "{origin}"
        );
        let mut reader = Reader::websocket(&chat);
        reader.origin = Some(origin.into());
        assert_eq!(reader.connect().await.err(), (status != 200).then_some(status), "{origin}");
    }
}

async fn a_user_token_is_rate_limited_across_processes(mode: Mode) {
    let mut app = App::start(mode).await;
    app.change_tenant(json!({"user_writes_per_minute": 2})).await;
    let ada = app.tenant.chat(json!({"user": "ada"})).await;
    let bo = app.tenant.chat(json!({"user": "bo"})).await;
    let message = json!({"content": "Q", "ask": false});
    for (client, status) in
        [(app.tenant.clone(), 201), (app.elsewhere().await, 201), (app.tenant.clone(), 429)]
    {
        let reply = ada.through(&client.token(json!({"user": "ada"})).await).post(message.clone()).await;
        assert_eq!((reply.status, reply.headers.contains_key("retry-after")), (status, status == 429));
    }
    bo.through(&app.tenant.token(json!({"user": "bo"})).await).post(message).await.expect(201);
}
