//! Metrics, logs, documents, retention and tenant deletion.

use askd_testkit::{Mode, eventually, text};
use serde_json::{Value, json};

use crate::app::{App, MidAnswer};

on_both!(
    metrics_and_logs_tell_what_happens,
    retention_deletes_only_idle_chats,
    deleting_a_tenant_removes_everything
);

async fn metrics_and_logs_tell_what_happens(mode: Mode) {
    let mut app = App::with_env(mode, &[("ASKD_CONCURRENCY", "1"), ("ASKD_LOG_FORMAT", "json")]).await;
    let api = app.deployment.admin();
    let worker = api.at(&app.deployment.worker().1);
    let MidAnswer { ask, call, reader: _open, .. } = app.mid_answer().await;
    let waiting = app.chat().await.ask("Q").await;
    assert_eq!(api.metric("askd_queue_depth").await, 1.0);
    assert!(api.metric("askd_queue_age_seconds").await > 0.0);
    assert_eq!((api.metric("askd_open_sockets").await, worker.metric("askd_open_streams").await), (1.0, 1.0));

    call.finish();
    app.provider.next_call().await.refuse(401, &[], json!({}));
    app.deployment.worker().0.logged(&waiting).await;
    for (series, value) in [
        ("askd_asks_total{outcome=\"completed\"}", 1.0),
        ("askd_asks_total{outcome=\"failed\"}", 1.0),
        ("askd_tokens_total{kind=\"input\"}", 11.0),
        ("askd_tokens_total{kind=\"output\"}", 7.0),
        ("askd_provider_errors_total{code=\"provider_auth\"}", 1.0),
        ("askd_first_chunk_seconds_count", 1.0),
    ] {
        assert_eq!(worker.metric(series).await, value, "{series}");
    }
    let log = app.deployment.worker().0.stderr();
    let line: Value = serde_json::from_str(log.lines().find(|line| line.contains(&ask)).unwrap()).unwrap();
    assert_eq!(
        json!([line["ask"], line["tenant"], line["status"]]),
        json!([ask, app.tenant_id, "completed"])
    );
}

#[tokio::test]
async fn the_api_document_is_whole_and_its_page_needs_no_other_host() {
    let app = App::start(Mode::Embedded).await;
    let anyone = app.tenant.with_key("");
    let document = anyone.get("/openapi.json").await.expect(200);
    for reference in document.to_string().split("\"$ref\":\"#").skip(1) {
        let pointer = reference.split('"').next().unwrap();
        assert!(document.pointer(pointer).is_some(), "{pointer} leads nowhere");
    }
    assert_eq!(document["paths"]["/v1/chats/{id}"]["get"]["parameters"][0]["in"], "path");

    let page = text(&anyone.get("/docs").await.expect(200));
    assert!(page.contains("swagger-ui-bundle.js") && !page.contains("://"), "{page}");
    anyone.get("/docs/swagger-ui-bundle.js").await.expect(200);
    assert!(
        text(&anyone.get("/docs/swagger-initializer.js").await.expect(200))
            .contains("\"validatorUrl\": \"none\"")
    );
}

async fn retention_deletes_only_idle_chats(mode: Mode) {
    let app = App::with_env(mode, &[("ASKD_LEASE_SECONDS", "1")]).await;
    let (_, keeper) = app.another_tenant(json!({})).await;
    let kept = keeper.chat(json!({})).await;
    let busy = app.mid_answer().await;
    let mut idle = app.chat().await.reader().await;

    app.change_tenant(json!({"retention_days": 0.00001})).await;
    assert_eq!(idle.close_code().await, 4404);
    keeper.get(&kept.path("")).await.expect(200);
    app.tenant.get(&busy.chat.path("")).await.expect(200);
}

async fn deleting_a_tenant_removes_everything(mode: Mode) {
    let mut app = App::start(mode).await;
    let (_, bystander) = app.another_tenant(json!({})).await;
    app.exchange(&bystander.chat(json!({})).await, "Q", "A").await;
    let rows = "SELECT (SELECT COUNT(*) FROM tenants) + (SELECT COUNT(*) FROM api_keys) + (SELECT COUNT(*) FROM definitions)
        + (SELECT COUNT(*) FROM chats) + (SELECT COUNT(*) FROM messages) + (SELECT COUNT(*) FROM asks)
        + (SELECT COUNT(*) FROM ledger) + (SELECT COUNT(*) FROM files) + (SELECT COUNT(*) FROM batch_rows)";
    let others_rows = app.deployment.count(rows) - 3;
    let MidAnswer { chat, call, mut reader, .. } = app.mid_answer().await;
    chat.ask("Waiting").await;
    app.exchange(&app.chat().await, "Q", "A").await;
    app.tenant.upload("a.txt", b"Private").await.expect(201);
    app.tenant.post("/v1/batches", json!({"items": ["Private"]})).await.expect(202);

    let path = format!("/v1/tenants/{}", app.tenant_id);
    app.deployment.admin().delete(&path).await.expect(204);
    call.closed().await;
    assert_eq!(reader.close_code().await, 4401);
    app.tenant.get("/v1/chats").await.expect(401);
    app.deployment.admin().get(&path).await.expect(404);
    assert_eq!(app.deployment.count(rows), others_rows);
    assert!(!app.deployment.data_dir().join("files").join(&app.tenant_id).exists());
    if mode == Mode::ScaledOut {
        let pattern = format!("*{}*", app.tenant_id);
        eventually("Redis to hold nothing", async || {
            app.deployment.redis_group().command(&["KEYS", &pattern]).is_empty()
        })
        .await;
    }
}
