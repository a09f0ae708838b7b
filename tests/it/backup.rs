//! `askd backup`.

use std::{collections::HashMap, os::unix::fs::PermissionsExt, sync::Mutex};

use askd_testkit::{Client, Mode, eventually, text};
use futures_util::future::join_all;
use serde_json::json;

use crate::app::{App, prepare};

/// What the server has told its clients, by the id of the chat or the file.
#[derive(Default)]
struct Told {
    chats: Mutex<HashMap<String, Vec<String>>>,
    files: Mutex<HashMap<String, String>>,
}

/// Asks, uploads and deletes for ever. A file's content is its name, a thousand times.
async fn keep_busy(client: &Client, told: &Told, user: usize) {
    let mut passing = None;
    for round in 0.. {
        let upload = async |name: &str| {
            text(&client.upload(name, name.repeat(1000).as_bytes()).await.expect(201)["id"])
        };
        let name = format!("kept-{user}-{round}.txt");
        let kept = upload(&name).await;
        told.files.lock().unwrap().insert(kept, name);
        if let Some(earlier) = passing.replace(upload("passing.txt").await) {
            client.delete(&format!("/v1/files/{earlier}")).await.expect(204);
        }
        let chat = client.chat(json!({})).await;
        client.outcome(&chat.ask(&format!("{user}-{round}")).await).await;
        let lines = chat.lines().await;
        told.chats.lock().unwrap().insert(chat.id, lines);
    }
}

#[tokio::test]
async fn a_backup_under_load_restores_whole() {
    let app = App::start(Mode::Embedded).await;
    app.provider.answer_all(async |call| {
        let question = call.question();
        call.answer(&format!("To {question}"));
    });
    let mut restored = prepare(Mode::Embedded).await;
    let target = restored.data_dir();
    let told = Told::default();
    let backing_up = async {
        eventually("some data", async || told.chats.lock().unwrap().len() > 200).await;
        let before = (told.chats.lock().unwrap().clone(), told.files.lock().unwrap().clone());
        let mut backup = app.deployment.spawn(&["backup", target.to_str().unwrap()], &[]);
        assert!(backup.exited().await.success(), "{}", backup.stderr());
        assert!(!backup.stdout().contains("missing"), "{}", backup.stdout());
        before
    };
    let (chats, files) = tokio::select! {
        before = backing_up => before,
        _ = join_all((0..8).map(|user| keep_busy(&app.tenant, &told, user))) => unreachable!(),
    };
    assert_eq!(target.metadata().unwrap().permissions().mode() & 0o777, 0o700);

    restored.start(1, 1).await;
    let client = app.tenant.at(&restored.apis[0].1);
    for (id, lines) in chats {
        assert_eq!(askd_testkit::Chat { id, client: client.clone() }.lines().await, lines);
    }
    let listed = client.get("/openai/v1/files?limit=10000").await.expect(200);
    let listed = listed["data"].as_array().unwrap();
    assert!(files.keys().all(|id| listed.iter().any(|file| file["id"] == **id)));
    for file in listed {
        let content = client.get(&format!("/v1/files/{}/content", text(&file["id"]))).await.expect(200);
        assert_eq!(content, text(&file["filename"]).repeat(1000));
    }
    // These need the root secret, which opens the provider's key.
    for ask in client.all("/v1/asks?limit=1000").await {
        assert_eq!(client.outcome(&text(&ask["id"])).await["status"], "completed");
    }
    assert_eq!(
        client.outcome(&client.chat(json!({})).await.ask("Q").await).await["answer"]["content"],
        "To Q"
    );
}

#[tokio::test]
async fn content_that_is_deleted_during_a_backup_stays_until_it_ends() {
    let app = App::with_env(Mode::Embedded, &[("ASKD_LEASE_SECONDS", "1")]).await;
    let id = text(&app.tenant.upload("a.txt", b"A").await.expect(201)["id"]);
    let content = app.deployment.data_dir().join("files").join(&app.tenant_id).join(&id);
    let backup = askd_core::BackupGuard::take(&app.deployment.data_dir().join("askd.db")).unwrap();
    app.tenant.delete(&format!("/v1/files/{id}")).await.expect(204);
    app.tenant.get(&format!("/v1/files/{id}")).await.expect(404);
    assert!(content.exists());
    drop(backup);
    eventually("the content to go", async || !content.exists()).await;
}

#[tokio::test]
async fn a_backup_overwrites_nothing_and_names_what_it_cannot_do() {
    let app = App::start(Mode::Embedded).await;
    for (target, env, cause) in [
        ("data", &[][..], "name a new or empty folder"),
        ("data/askd.db/copy", &[], "cannot write"),
        ("copy", &[("ASKD_DATA_DIR", "nowhere")], "there is no"),
        ("copy", &[("DATABASE_URL", "postgres://127.0.0.1:1/askd")], "pg_dump"),
    ] {
        let mut backup = app.deployment.spawn(&["backup", target], env);
        assert!(!backup.exited().await.success() && backup.stderr().contains(cause), "{}", backup.stderr());
    }
    assert_eq!(std::fs::read_dir(app.deployment.folder()).unwrap().count(), 1);

    let mounted = tempfile::tempdir().unwrap();
    assert!(
        app.deployment.spawn(&["backup", mounted.path().to_str().unwrap()], &[]).exited().await.success()
    );
    let mut names: Vec<_> =
        std::fs::read_dir(&mounted).unwrap().map(|entry| entry.unwrap().file_name()).collect();
    names.sort();
    assert_eq!(names, ["askd.db", "default.key", "secret.key"]);
}
