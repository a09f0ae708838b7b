//! What every later release must keep: the routes, and the data that an earlier one stored.
//!
//! `tests/data` has the OpenAPI document, and a folder for each release with what it stored and what it then
//! answered. `UPDATE_TEST_DATA=1` rewrites the document, and writes this version's folder if there is none.

use std::{
    env, fs,
    path::{Path, PathBuf},
};

use askd_testkit::{Client, Deployment, Mode, Provider, SECRET_KEY, Signal, text};
use serde_json::{Map, Value, json};

use crate::app::{App, PROVIDER_KEY, cancel, prepare};

on_both!(every_releases_data_opens_whole, this_versions_data_opens_whole);

/// Stands in the stored data for the scripted provider's address, which differs from run to run.
const PROVIDER_URL: &str = "http://provider.invalid";

fn data(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/data").join(name)
}

fn engine(mode: Mode) -> &'static str {
    if mode == Mode::Embedded { "sqlite" } else { "postgres" }
}

fn read_json(path: &Path) -> Value {
    serde_json::from_slice(&fs::read(path).unwrap()).unwrap()
}

#[tokio::test]
async fn the_api_is_as_its_snapshot_says() {
    let document = App::start(Mode::Embedded).await.tenant.get("/openapi.json").await.expect(200);
    if env::var_os("UPDATE_TEST_DATA").is_some() {
        fs::write(data("openapi.json"), format!("{document:#}\n")).unwrap();
    }
    let snapshot = read_json(&data("openapi.json"));
    assert_holds(&document, &snapshot, "this change may break a client: ");
    assert_holds(&snapshot, &document, "the snapshot lacks this; set UPDATE_TEST_DATA: ");
}

/// `now` may have more fields than `before`, and nothing else may differ.
fn assert_holds(now: &Value, before: &Value, place: &str) {
    match (now, before) {
        (Value::Object(now), Value::Object(before)) => before.iter().for_each(|(name, value)| {
            let place = format!("{place}/{name}");
            assert_holds(now.get(name).unwrap_or_else(|| panic!("{place}")), value, &place)
        }),
        (Value::Array(now), Value::Array(before)) if now.len() == before.len() => {
            now.iter().zip(before).for_each(|(now, before)| assert_holds(now, before, place))
        }
        _ => assert_eq!(now, before, "{place}"),
    }
}

async fn every_releases_data_opens_whole(mode: Mode) {
    let releases = fs::read_dir(data("")).unwrap().map(|entry| entry.unwrap().path().join(engine(mode)));
    let releases: Vec<_> = releases.filter(|folder| folder.is_dir()).collect();
    assert!(!releases.is_empty());
    for folder in releases {
        open(mode, &folder).await;
    }
}

async fn this_versions_data_opens_whole(mode: Mode) {
    let scratch = tempfile::tempdir().unwrap();
    let kept = data(env!("CARGO_PKG_VERSION")).join(engine(mode));
    let folder =
        if env::var_os("UPDATE_TEST_DATA").is_some() && !kept.exists() { &kept } else { scratch.path() };
    store(mode, folder).await;
    open(mode, folder).await;
}

async fn deployment(mode: Mode) -> Deployment {
    let mut deployment = prepare(mode).await;
    deployment.set("ASKD_SECRET_KEY", SECRET_KEY);
    deployment.set("ASKD_LEASE_SECONDS", "2");
    deployment
}

async fn read(client: &Client, path: &str) -> Value {
    let reply = client.request(reqwest::Method::GET, path).send().await.unwrap().error_for_status().unwrap();
    let body = reply.text().await.unwrap();
    serde_json::from_str(&body).unwrap_or(body.into())
}

async fn open(mode: Mode, folder: &Path) {
    let mut deployment = deployment(mode).await;
    let provider = Provider::start().await;
    let restored = |name| fs::read_to_string(folder.join(name)).unwrap().replace(PROVIDER_URL, &provider.url);
    deployment.restore(&restored("dump.sql"), &folder.join("files"));
    deployment.start(1, 1).await;
    let stored: Value = serde_json::from_str(&restored("replies.json")).unwrap();
    let tenant = deployment.admin().with_key(&text(&stored["key"]));
    for (path, reply) in stored["replies"].as_object().unwrap() {
        assert_holds(&read(&tenant, path).await, reply, path);
    }

    let call = provider.next_call().await;
    assert_eq!(
        (call.header("authorization"), &*call.question()),
        (&*format!("Bearer {PROVIDER_KEY}"), "Unfinished")
    );
    assert!(call.lines().iter().any(|line| line.contains("Attached")), "{:?}", call.lines());
    call.answer("Finished");
    assert_eq!(tenant.outcome(&text(&stored["unfinished"])).await["answer"]["content"], "Finished");
}

/// Has this version store one of everything, and kills it in the middle of an ask.
async fn store(mode: Mode, folder: &Path) {
    let mut deployment = deployment(mode).await;
    deployment.start(1, 1).await;
    let mut app = App::on(deployment).await;
    let mut paths = ["providers", "assistants", "tools"].map(|list| format!("/v1/{list}")).to_vec();
    let chat = converse(&app, &mut paths).await;
    ask_a_database(&app, &mut paths).await;
    run_batches(&app, &mut paths).await;
    save_what_a_product_has(&app, &chat, &mut paths).await;

    let unfinished = chat.ask("Unfinished").await;
    let _under_way = app.provider.next_call().await;
    let mut replies = Map::new();
    for path in paths {
        replies.insert(path.clone(), read(&app.tenant, &path).await);
    }

    for process in app.deployment.processes() {
        process.stop(Signal::SIGKILL).await;
    }
    // The vendors' models are most of a small database, and every start writes them anew.
    app.deployment.execute("DELETE FROM models; DELETE FROM meta WHERE name = 'models_snapshot'");
    fs::create_dir_all(folder).unwrap();
    let save = |name, text: String| {
        fs::write(folder.join(name), text.replace(&app.provider.url, PROVIDER_URL)).unwrap()
    };
    save("dump.sql", app.deployment.dump(&folder.join("files")));
    save(
        "replies.json",
        format!("{:#}\n", json!({"key": app.tenant.key, "unfinished": unfinished, "replies": replies})),
    );
}

async fn converse(app: &App, paths: &mut Vec<String>) -> askd_testkit::Chat {
    let tenant = &app.tenant;
    tenant.put("/v1/tools/hook", json!({"description": "Signed", "url": app.provider.url})).await.expect(200);
    tenant
        .put("/v1/assistants/helper", json!({"instructions": "Be brief", "tools": ["current_time"]}))
        .await
        .expect(200);
    let chat = tenant
        .chat(json!({"assistant": "helper", "user": "ada", "title": "Grüße", "metadata": {"a": 1}}))
        .await;
    let file = text(&tenant.upload("a.txt", b"Attached").await.expect(201)["id"]);
    let question = json!({"content": "When?", "attachments": [file], "schema": {"type": "object"}});
    let answered = text(&chat.post(question).await.expect(202)["ask"]["id"]);
    app.provider.next_call().await.call_tools(&[("a", "current_time", "{}".into())]);
    app.provider.next_call().await.answer(r#"{"now": true}"#);
    assert_eq!(tenant.outcome(&answered).await["status"], "completed");

    let ended = app.mid_answer().await;
    cancel(tenant, &ended.ask).await;
    let failed = ended.chat.ask("Fail").await;
    app.provider.next_call().await.refuse(401, &[], json!({"message": "No"}));
    assert_eq!(tenant.outcome(&failed).await["status"], "failed");

    let request = tenant.post("/openai/v1/responses", json!({"model": "main/m", "input": "Q"}));
    let (response, ()) = tokio::join!(request, async { app.provider.next_call().await.answer("A") });
    paths.extend([
        chat.path("/messages?limit=4"),
        ended.chat.path(""),
        ended.chat.path("/messages"),
        format!("/v1/asks?chat_id={}", ended.chat.id),
        format!("/v1/asks/{answered}"),
        format!("/v1/files/{file}/content"),
        format!("/openai/v1/responses/{}", text(&response.expect(200)["id"])),
    ]);
    chat
}

async fn ask_a_database(app: &App, paths: &mut Vec<String>) {
    let database = app.deployment.data_dir().with_file_name("shop.db");
    rusqlite::Connection::open(&database)
        .unwrap()
        .execute_batch("CREATE TABLE orders AS SELECT 7 AS id")
        .unwrap();
    let datasource =
        json!({"url": format!("sqlite://{}", database.display()), "grammar": false, "context": "A shop"});
    app.tenant.put("/v1/datasources/shop", datasource).await.expect(200);
    let chat = app.tenant.chat(json!({"datasource": "shop"})).await;
    let ask = chat.ask("Which orders?").await;
    app.provider.next_call().await.call_tools(&[(
        "a",
        "execute_query",
        json!({"sql": "SELECT id FROM orders"}).to_string(),
    )]);
    app.provider.next_call().await.answer("Seven");
    let answer = &app.tenant.outcome(&ask).await["answer"];
    paths.extend([
        chat.path("/messages"),
        format!("/v1/messages/{}/sql", text(&answer["id"])),
        format!("/v1/runs/{}", text(&answer["query"]["run_id"])),
        "/v1/datasources/shop".into(),
    ]);
}

async fn save_what_a_product_has(app: &App, chat: &askd_testkit::Chat, paths: &mut Vec<String>) {
    app.set_prices().await;
    let url = &app.provider.url;
    for (path, definition) in [
        ("/v1/mcp_servers/shop", json!({"url": url, "headers": {"authorization": "Bearer secret"}})),
        ("/v1/webhooks/main", json!({"url": url, "events": ["ask.waiting"]})),
        ("/v1/assistants/open", json!({"schema": {"type": "object"}, "public": {"daily_budget_usd": 5}})),
    ] {
        app.tenant.put(path, definition).await.expect(200);
        paths.push(path.into());
    }
    let example = json!({"question": "Which orders?", "sql": "SELECT id FROM orders"});
    app.tenant.post("/v1/datasources/shop/examples", example).await.expect(201);
    let fork = app.tenant.post(&chat.path("/fork"), json!({})).await.expect(201);
    let answered = app.tenant.get(&format!("/v1/asks?chat_id={}", chat.id)).await.expect(200);
    paths.extend([
        "/v1/datasources/shop/examples".into(),
        format!("/v1/chats/{}/messages", text(&fork["id"])),
        "/v1/chats?q=orders".into(),
        format!("/v1/asks/{}/calls", text(&answered["data"][0]["id"])),
    ]);
}

async fn run_batches(app: &App, paths: &mut Vec<String>) {
    let body = json!({"model": "main/m", "messages": [{"role": "user", "content": "Q"}]});
    let line = json!({"custom_id": "a", "url": "/v1/chat/completions", "body": body}).to_string();
    let file = app.tenant.upload("a.jsonl", line.as_bytes()).await.expect(201);
    for (route, batch) in [
        ("/v1/batches", json!({"items": [{"custom_id": "a", "content": "Q"}]})),
        ("/openai/v1/batches", json!({"input_file_id": file["id"], "endpoint": "/v1/chat/completions"})),
    ] {
        let id = text(&app.tenant.post(route, batch).await.json["id"]);
        app.provider.next_call().await.answer("A");
        assert_eq!(
            app.tenant.get(&format!("/v1/batches/{id}?wait=60")).await.expect(200)["status"],
            "completed"
        );
        paths.extend([format!("{route}/{id}"), format!("/v1/batches/{id}/results")]);
    }
}
