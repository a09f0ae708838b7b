//! Which databases a tenant may name, and who may ask them.

use askd_testkit::{Engine, Mode, free_port, text};
use serde_json::json;

use super::{SHOP, Shop};
use crate::app::App;

on_both!(no_tenant_can_name_askds_own_database, a_token_asks_only_where_end_users_may);

#[tokio::test]
async fn an_untrusted_tenant_reaches_no_private_address_socket_or_file() {
    let app = App::start(Mode::Embedded).await;
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    let (_, untrusted) = app.deployment.tenant(json!({})).await;
    for (url, cause) in [
        (format!("postgres://u@127.0.0.1:{port}/d"), "not a public address"),
        (format!("mysql://u@localhost:{port}/d"), "not a public address"),
        (format!("postgres://u@db.invalid/d?host=127.1&port={port}"), "not a public address"),
        ("postgres://u@db.invalid/d?hostaddr=127.0.0.1".into(), "hostaddr"),
        ("postgres://u@db.invalid/d?host=/nowhere".into(), "trusted"),
        ("mysql://u@db.invalid/d?socket=/nowhere".into(), "trusted"),
        ("postgres://u@db.invalid/d?sslrootcert=/nowhere".into(), "trusted"),
        ("sqlite:///nowhere.db".into(), "trusted"),
    ] {
        untrusted.put("/v1/datasources/d", json!({"url": url})).await.expect_error(422, cause);
        let replica = json!({"url": format!("{}://u@db.invalid/d", if url.starts_with('m') { "mysql" } else { "postgres" }), "replica_url": url});
        untrusted.put("/v1/datasources/d", replica).await.expect_error(422, "replica_url");
    }

    // What was saved while the tenant was trusted is closed once it is not.
    app.tenant
        .put("/v1/datasources/d", json!({"url": format!("postgres://u@127.0.0.1:{port}/d")}))
        .await
        .expect(200);
    app.change_tenant(json!({"trusted": false})).await;
    app.tenant.get("/v1/datasources/d/schema").await.expect_error(422, "not a public address");

    // A name is judged by what it resolves to, at the moment of connecting.
    let target = askd_sql::Target::parse(&format!("mysql://u@localhost:{port}/d")).unwrap();
    let refuse_all = std::sync::Arc::new(|address| Err(format!("{address} is refused")));
    let error = askd_sql::Database::new(target, Some(refuse_all)).ping().await.unwrap_err();
    assert!(error.message.contains("is refused"), "{error}");
    listener.set_nonblocking(true).unwrap();
    assert!(listener.accept().is_err());
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn an_allowed_network_is_open_and_no_password_shows() {
    let mut app = App::with_env(Mode::Embedded, &[("ASKD_ALLOWED_NETWORKS", "127.0.0.0/8")]).await;
    let db = askd_testkit::CustomerDb::start(Engine::Postgres).await;
    let (_, untrusted) = app.deployment.tenant(json!({})).await;
    let url = db.url().replace("askd@127.0.0.1", "askd:hunter2@localhost");
    let mut shown = untrusted.put("/v1/datasources/d", json!({"url": url})).await.expect(200).to_string();
    shown += &untrusted.get("/v1/datasources/d/status").await.expect(200).to_string();

    let down = format!("postgres://askd:hunter2@127.0.0.1:{}/d", free_port());
    app.tenant.put("/v1/datasources/d", json!({"url": down})).await.expect(200);
    let chat = app.tenant.chat(json!({"datasource": "d"})).await;
    let ask = app.tenant.outcome(&chat.ask("Q").await).await;
    assert_eq!(ask["error"]["code"], "datasource_unavailable");
    shown += &[ask.to_string(), app.deployment.stored_text(), app.deployment.apis[0].0.stderr()].concat();
    assert!(!shown.contains("hunter2"));
}

async fn no_tenant_can_name_askds_own_database(mode: Mode) {
    let mut app = App::start(mode).await;
    let folder = app.deployment.data_dir();
    let urls = match mode {
        Mode::ScaledOut => vec![
            app.deployment.postgres().url(),
            app.deployment.postgres().url().replace("127.0.0.1", "localhost"),
        ],
        Mode::Embedded => {
            std::os::unix::fs::symlink(folder.join("askd.db"), folder.join("link.db")).unwrap();
            app.deployment.execute(&format!("VACUUM INTO '{}'", folder.join("copy.db").display()));
            ["askd.db", "askd.db-shm", "../data/askd.db", "link.db", "copy.db"]
                .map(|name| format!("sqlite://{}", folder.join(name).display()))
                .into()
        }
    };
    for url in urls {
        app.tenant
            .put("/v1/datasources/own", json!({"url": url}))
            .await
            .expect_error(422, "askd's own database");
    }
}

async fn a_token_asks_only_where_end_users_may(mode: Mode) {
    let shop = Shop::on(mode, Engine::Sqlite, SHOP, super::restrictions()).await;
    shop.app.tenant.put("/v1/assistants/clerk", json!({"datasource": "shop"})).await.expect(200);
    let [ada, bo] = [
        shop.app.tenant.token(json!({"user": "1", "assistants": ["clerk"]})).await,
        shop.app.tenant.token(json!({"user": "2"})).await,
    ];
    ada.post("/v1/chats", json!({})).await.expect_error(403, "end_users");
    shop.chat().await.through(&ada).post(json!({"content": "Q"})).await.expect_error(403, "end_users");

    shop.set(json!({"end_users": true})).await;
    let ask = shop.ask_for(&ada.chat(json!({})).await, "SELECT id FROM orders ORDER BY id").await;
    let (_, answer) = shop.conclude(&ask).await;
    let run = format!("/v1/runs/{}", text(&answer["query"]["run_id"]));
    let versions = format!("/v1/messages/{}/sql", text(&answer["id"]));
    assert_eq!(ada.get(&run).await.expect(200)["rows"], json!([[1], [2]]));
    ada.get(&versions).await.expect(200);
    bo.get(&run).await.expect(404);
    ada.post(&versions, json!({})).await.expect(403);

    shop.set(json!({"end_users": false})).await;
    ada.post(&format!("/v1/asks/{ask}/retry"), json!({})).await.expect_error(403, "end_users");
}
