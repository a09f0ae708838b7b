//! Files in S3.

use askd_testkit::{Client, Deployment, Mode, Provider, S3, Signal, eventually, text};
use serde_json::json;

use crate::app::{App, assert_refused, prepare};

/// These need moto, so even the embedded ones run only when asked for.
macro_rules! with_s3 {
    ($($name:ident),*) => {$(
        mod $name {
            use askd_testkit::Mode;

            #[tokio::test]
            #[ignore = "needs moto"]
            async fn embedded() {
                super::$name(Mode::Embedded).await;
            }

            #[tokio::test]
            #[ignore = "needs moto, PostgreSQL and Redis"]
            async fn scaled_out() {
                super::$name(Mode::ScaledOut).await;
            }
        }
    )*};
}

with_s3!(
    files_stay_readable_where_they_were_put,
    deletion_retention_and_erasure_reach_it,
    an_outage_loses_nothing
);

async fn prepare_with(mode: Mode, s3: &S3) -> Deployment {
    let mut deployment = prepare(mode).await;
    s3.env().iter().for_each(|(name, value)| deployment.set(name, value));
    deployment.set("ASKD_FILES_URL", S3::FILES_URL);
    deployment.set("ASKD_LEASE_SECONDS", "2");
    deployment
}

async fn start(mode: Mode) -> (App, S3) {
    let s3 = S3::start().await;
    let mut deployment = prepare_with(mode, &s3).await;
    deployment.start(1, 1).await;
    (App::on(deployment).await, s3)
}

async fn upload(client: &Client, content: &str) -> String {
    text(&client.upload("notes.txt", content.as_bytes()).await.expect(201)["id"])
}

async fn restart_with(app: &mut App, files_url: &str) {
    app.deployment.processes().for_each(|process| process.set_env("ASKD_FILES_URL", files_url));
    app.deployment.restart(Signal::SIGTERM).await;
}

async fn files_stay_readable_where_they_were_put(mode: Mode) {
    let (mut app, s3) = start(mode).await;
    // This one takes three parts.
    let large: String = (0..1_500_000).map(|number| format!("{number}\n")).collect();
    let mut files = vec![(upload(&app.tenant, &large).await, large)];
    assert_eq!(s3.keys().await, [format!("under/here/{}/{}", app.tenant_id, files[0].0)]);
    assert!(!app.deployment.data_dir().join("files").exists());
    for files_url in ["", "s3://uploads"] {
        restart_with(&mut app, files_url).await;
        let content = format!("Put while the setting was `{files_url}`");
        files.push((upload(&app.tenant, &content).await, content));
    }
    assert_eq!(s3.keys().await.len(), 2);

    for (id, content) in &files {
        assert!(app.tenant.get(&format!("/v1/files/{id}/content")).await.expect(200) == **content);
    }
    app.chat().await.post(json!({"content": "Q", "attachments": [files[1].0, files[2].0]})).await.expect(202);
    let question = app.provider.next_call().await.question();
    assert!(question.contains(&files[1].1) && question.contains(&files[2].1), "{question}");
}

async fn deletion_retention_and_erasure_reach_it(mode: Mode) {
    let (app, s3) = start(mode).await;
    let (other_id, other) = app.another_tenant(json!({})).await;
    let others = [format!("under/here/{other_id}/{}", upload(&other, "Theirs").await)];

    let deleted = upload(&app.tenant, "Deleted").await;
    app.tenant.delete(&format!("/v1/files/{deleted}")).await.expect(204);
    app.tenant.upload("empty.txt", b"").await.expect(422);
    assert_eq!(s3.keys().await, others);

    upload(&app.tenant, "Old").await;
    app.change_tenant(json!({"retention_days": 0.00001})).await;
    eventually("retention", async || s3.keys().await == others).await;

    app.deployment.admin().delete(&format!("/v1/tenants/{other_id}")).await.expect(204);
    assert_eq!(s3.keys().await, [""; 0]);
}

async fn an_outage_loses_nothing(mode: Mode) {
    let (mut app, s3) = start(mode).await;
    let (erased_id, erased) = app.another_tenant(json!({})).await;
    upload(&erased, "Erased").await;
    erased.chat(json!({})).await;
    let (kept, deleted) = (upload(&app.tenant, "Kept").await, upload(&app.tenant, "Deleted").await);
    let content = format!("/v1/files/{kept}/content");

    s3.proxy.refuse();
    app.deployment.restart(Signal::SIGTERM).await;
    app.deployment.apis[0].0.logged("ASKD_FILES_URL").await;
    app.tenant.upload("new.txt", b"New").await.expect_error(503, "the file bucket");
    app.tenant.get(&content).await.expect_error(503, "the file bucket");
    app.tenant.post("/v1/batches", json!({"file_id": kept})).await.expect_error(503, "the file bucket");
    app.tenant.delete(&format!("/v1/files/{deleted}")).await.expect_error(503, "the file bucket");
    app.deployment
        .admin()
        .delete(&format!("/v1/tenants/{erased_id}"))
        .await
        .expect_error(503, "the file bucket");
    assert_eq!(app.deployment.count("SELECT COUNT(*) FROM chats"), 0);
    app.chat().await.post(json!({"content": "Q", "attachments": [kept]})).await.expect(202);
    assert_eq!(app.exchange(&app.chat().await, "No file", "A").await, ["user: No file"]);

    s3.proxy.pass();
    assert!(app.provider.next_call().await.question().contains("Kept"));
    assert_eq!(app.tenant.get(&content).await.expect(200), "Kept");
    eventually("the deletions to be finished", async || s3.keys().await.len() == 1).await;
}

#[tokio::test]
#[ignore = "needs moto"]
async fn a_bucket_that_refuses_stops_the_start() {
    let s3 = S3::start().await;
    let deployment = prepare_with(Mode::Embedded, &s3).await;
    assert_refused(&deployment, "serve", &[("ASKD_FILES_URL", "s3://nonesuch")], "no such bucket").await;
    let mut doctor = deployment.spawn(&["doctor"], &[]);
    assert!(
        doctor.exited().await.success() && doctor.stdout().contains("ok    bucket"),
        "{}",
        doctor.stdout()
    );
    assert_eq!(s3.keys().await, [""; 0]);

    let forbidding = Provider::start().await;
    forbidding.answer_all(async |call| call.reply(403, "<Error><Code>AccessDenied</Code></Error>"));
    assert_refused(&deployment, "serve", &[("AWS_ENDPOINT_URL", &forbidding.url)], "AWS_SECRET_ACCESS_KEY")
        .await;
}
