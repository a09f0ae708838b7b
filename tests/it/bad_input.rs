//! Bad input gets a clear error in the one shape, and stores nothing.

use askd_testkit::{Mode, Reply};
use reqwest::Method;
use serde_json::json;

use crate::app::App;

on_both!(a_bad_body_is_refused_by_name, a_bad_url_is_refused_by_name);

async fn a_bad_body_is_refused_by_name(mode: Mode) {
    let mut app = App::start(mode).await;
    let messages = app.chat().await.path("/messages");
    let too_large = json!({"content": "x".repeat(3 << 20)}).to_string();
    let too_deep = format!("{{\"metadata\":{}", "[".repeat(100_000));
    for (path, body, status, cause) in [
        (&*messages, &b"{\"content\": "[..], 400, "not valid JSON"),
        (&messages, b"[\"Q\"]", 400, "object"),
        (&messages, b"{\"content\": \"\xff\"}", 400, "UTF-8"),
        (&messages, too_large.as_bytes(), 413, "1 MiB"),
        (&messages, b"", 422, "content"),
        (&messages, br#"{"content": " \n"}"#, 422, "content"),
        (&messages, br#"{"content": 5}"#, 422, "content"),
        (&messages, br#"{"content": "Q", "colour": "red"}"#, 422, "colour"),
        (&messages, br#"{"content": "Q", "role": "assistant"}"#, 422, "role"),
        ("/v1/chats", too_deep.as_bytes(), 400, "recursion"),
        ("/v1/chats", br#"{"colour": null}"#, 422, "colour"),
        ("/v1/chats", br#"{"params": {"temperature": "hot"}}"#, 422, "params.temperature"),
        ("/v1/chats", br#"{"params": [0.5]}"#, 422, "params"),
        ("/v1/chats", br#"{"fallbacks": [["main", "m"]]}"#, 422, "fallbacks[0]"),
        ("/v1/chats", br#"{"provider": "absent"}"#, 422, "absent"),
        ("/v1/chats", br#"{"assistant": "absent"}"#, 422, "absent"),
        ("/v1/chats", br#"{"instructions": ""}"#, 422, "instructions"),
        ("/v1/tokens", b"{}", 422, "user"),
        ("/v1/tokens", br#"{"user": "ada", "ttl_seconds": 0}"#, 422, "ttl_seconds"),
    ] {
        Reply::of(app.tenant.request(Method::POST, path).body(body.to_vec()))
            .await
            .expect_error(status, cause);
    }
    for (name, body, cause) in [
        ("p", json!({"kind": "nonesuch"}), "kind"),
        ("p", json!({"kind": "openai"}), "api_key"),
        ("p", json!({"kind": "openai", "api_key": "a\nb"}), "api_key"),
        ("p", json!({"kind": "openai_compatible"}), "base_url"),
        ("p", json!({"kind": "openai_compatible", "base_url": "file:///etc"}), "base_url"),
        ("p", json!({"kind": "echo", "timeouts": {"idle_seconds": 1e300}}), "idle_seconds"),
        ("p", json!({"kind": "echo", "limits": {"concurrency": 0}}), "limits.concurrency"),
        ("a%20b", json!({"kind": "echo"}), "name"),
    ] {
        app.tenant.put(&format!("/v1/providers/{name}"), body).await.expect_error(422, cause);
    }
    let admin = app.deployment.admin();
    admin
        .post("/v1/tenants", json!({"name": "a", "allowed_origins": ["a.com"]}))
        .await
        .expect_error(422, "a.com");
    admin.post("/v1/tenants", json!({"name": "a"})).await.expect(201);
    admin.post("/v1/tenants", json!({"name": "a"})).await.expect_error(409, "name");

    let rows = "SELECT (SELECT COUNT(*) FROM messages) + (SELECT COUNT(*) FROM chats) + (SELECT COUNT(*) FROM definitions)";
    assert_eq!(app.deployment.count(rows), 2, "only the chat and the provider that the test began with");
}

async fn a_bad_url_is_refused_by_name(mode: Mode) {
    let app = App::start(mode).await;
    let chat = app.chat().await;
    let ask = chat.ask("Q").await;
    for (path, status, cause) in [
        ("/v1/nothing", 404, "/v1/nothing"),
        ("/v1/chats/17", 404, "`17` is not the id of a chat"),
        (&format!("/v1/chats/{ask}"), 404, "not the id of a chat"),
        ("/v1/chats/%ff", 404, "UTF-8"),
        ("/v1/chats?cursor=zzz", 400, "cursor"),
        ("/v1/chats?limit=1001", 400, "limit"),
        ("/v1/chats?limit=-1", 400, "limit"),
        ("/v1/chats?colour=red", 400, "colour"),
        ("/v1/chats?user=a%00", 400, "NUL"),
        ("/v1/asks?status=lost", 400, "status"),
        (&format!("/v1/asks/{ask}?wait=NaN"), 400, "wait"),
        (&chat.path("/messages?cursor=1"), 400, "cursor"),
        (&chat.path("/events?after=x"), 400, "after"),
        (&chat.path("/ws"), 400, "WebSocket"),
        ("/v1/tokens", 405, "GET"),
    ] {
        app.tenant.get(path).await.expect_error(status, cause);
    }
}
