//! PostgreSQL as people run it: behind a pooler, over TLS, under a lock, and for a lone `serve`.

use askd_testkit::{Deployment, Mode, Process, Proxy, Reply, Signal, eventually};
use futures_util::future::join_all;
use reqwest::Method;
use serde_json::json;

use crate::app::{App, MidAnswer, assert_answered, assert_refused, prepare};

const WAITING: &str =
    "SELECT COUNT(*) FROM pg_stat_activity WHERE application_name = 'askd' AND wait_event_type = 'Lock'";

/// Prepares a `serve` that has PostgreSQL and no Redis.
async fn prepare_lone() -> Deployment {
    let mut deployment = prepare(Mode::ScaledOut).await;
    deployment.set("REDIS_URL", "");
    deployment.set("PORT", "0");
    deployment
}

async fn serving(deployment: &Deployment, env: &[(&str, &str)]) -> Process {
    let mut server = deployment.spawn(&["serve"], env);
    server.printed("listening on").await;
    server
}

#[tokio::test]
#[ignore = "needs PostgreSQL and Redis"]
async fn pgbouncer_works_as_it_ships() {
    const AWKWARD: &str = "'); DROP TABLE chats; -- \\' $1 $$ é 🙂";
    for pool_mode in ["session", "transaction"] {
        let mut deployment = prepare(Mode::ScaledOut).await;
        deployment.add_pooler(pool_mode).await;
        for mut migration in [(); 4].map(|()| deployment.spawn(&["migrate"], &[])) {
            assert!(migration.exited().await.success(), "{}", migration.stderr());
        }
        deployment.start(1, 1).await;
        let mut app = App::on(deployment).await;
        app.provider.answer_all(async |call| {
            let question = call.question();
            call.answer(&question);
        });
        let exchanges = (0..40).map(async |number| {
            let question = format!("{number} {AWKWARD}");
            let mut reader = app.chat().await.reader().await;
            let ask = reader.chat.ask(&question).await;
            assert_eq!(reader.until_ended(&ask).await["answer"]["content"], question);
            reader.assert_matches_store().await;
        });
        join_all(exchanges).await;
        assert_eq!(app.deployment.count("SELECT COUNT(*) FROM pg_locks WHERE locktype = 'advisory'"), 0);
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL and Redis"]
async fn a_direct_connection_is_not_taken_for_a_pooled_one() {
    let mut app = App::start(Mode::ScaledOut).await;
    app.exchange(&app.chat().await, "Q", "A").await;
    assert!(
        app.deployment.count(
            "SELECT COUNT(*) FROM pg_stat_activity WHERE application_name = 'askd' AND query LIKE '%$1%'"
        ) > 0
    );
}

#[tokio::test]
#[ignore = "needs PostgreSQL and Redis"]
async fn a_private_certificate_authority_can_be_named() {
    let mut deployment = prepare(Mode::ScaledOut).await;
    let certificate = deployment.postgres().require_tls().await;
    let url = format!("{}?sslmode=verify-full", deployment.postgres().url());
    assert_refused(&deployment, "api", &[("DATABASE_URL", &url)], "certificate").await;

    deployment.add_api(&[("DATABASE_URL", &format!("{url}&sslrootcert={certificate}"))]).await;
    std::fs::write(deployment.folder().join(".env"), format!("SSL_CERT_FILE={certificate}")).unwrap();
    deployment.add_worker(&[("DATABASE_URL", &url)]).await;
    let app = App::on(deployment).await;
    app.exchange(&app.chat().await, "Q", "A").await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL and Redis"]
async fn a_locked_table_gathers_no_connections() {
    let mut app = App::start(Mode::ScaledOut).await;
    let MidAnswer { chat, ask, call, mut reader } = app.mid_answer().await;
    let mut locker = app.deployment.postgres().spawn_query("BEGIN; LOCK TABLE chats; SELECT 'locked'");
    locker.printed("locked").await;

    // Some clients wait until askd gives up, and others hang up and try again.
    let tenant = app.tenant.clone();
    let patient = tokio::spawn(async move { tenant.post("/v1/chats", json!({})).await });
    eventually("a statement to wait", async || app.deployment.count(WAITING) > 0).await;
    let mut most = 0;
    let timed_out =
        "SELECT COUNT(*) FROM pg_stat_activity WHERE application_name = 'askd' AND state = 'active'
                     AND query_start < now() - INTERVAL '32 seconds'";
    while !patient.is_finished() {
        let hasty =
            || app.tenant.request(Method::GET, &chat.path("")).timeout(std::time::Duration::from_millis(500));
        join_all((0..4).map(|_| Reply::try_of(hasty()))).await;
        most = most.max(
            app.deployment.count("SELECT COUNT(*) FROM pg_stat_activity WHERE application_name = 'askd'"),
        );
    }
    patient.await.unwrap().expect_error(503, "the database");
    assert!((8..=20).contains(&most), "two processes held {most} connections");
    assert_eq!(app.deployment.count(timed_out), 0);

    drop(locker);
    call.answer("lo");
    assert_answered(&mut reader, &ask, "Hello").await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL and Redis"]
async fn a_lone_server_waits_for_the_one_before_it() {
    let mut deployment = prepare_lone().await;
    deployment.add_pooler("transaction").await;
    let mut old = serving(&deployment, &[]).await;
    let mut new = deployment.spawn(&["serve"], &[]);
    new.logged("waiting for it to stop").await;
    let mut recalled = deployment.spawn(&["serve"], &[]);
    recalled.logged("waiting for it to stop").await;
    assert!(recalled.stop(Signal::SIGTERM).await.success());
    assert_eq!(new.stdout(), "");

    assert!(old.stop(Signal::SIGTERM).await.success());
    new.printed("listening on").await;
    assert!(new.stop(Signal::SIGTERM).await.success());
    assert_eq!(deployment.count("SELECT COUNT(*) FROM servers"), 0);
}

#[tokio::test]
#[ignore = "needs PostgreSQL and Redis"]
async fn a_host_that_dies_with_open_sockets_does_not_keep_the_next_out() {
    let mut deployment = prepare_lone().await;
    let network = Proxy::to(deployment.postgres().port).await;
    let url = format!("postgres://askd@127.0.0.1:{}/postgres", network.port);
    let mut cut_off = serving(&deployment, &[("DATABASE_URL", &url)]).await;
    network.swallow();
    let started = std::time::Instant::now();
    let _replacement = serving(&deployment, &[]).await;
    assert!(started.elapsed().as_secs() < 60);

    network.pass();
    assert!(!cut_off.exited().await.success());
    assert!(cut_off.stderr().contains("another askd server"), "{}", cut_off.stderr());
}

#[tokio::test]
#[ignore = "needs PostgreSQL and Redis"]
async fn a_root_secret_that_only_the_disk_has_is_warned_of() {
    let deployment = prepare_lone().await;
    let mut first = serving(&deployment, &[("ASKD_SECRET_KEY", "")]).await;
    assert!(first.stderr().contains("set ASKD_SECRET_KEY"), "{}", first.stderr());
    first.stop(Signal::SIGTERM).await;

    let secret = std::fs::read_to_string(deployment.data_dir().join("secret.key")).unwrap();
    std::fs::remove_dir_all(deployment.data_dir()).unwrap();
    let second = serving(&deployment, &[("ASKD_SECRET_KEY", &secret)]).await;
    assert!(!second.stderr().contains("ASKD_SECRET_KEY"), "{}", second.stderr());
}

#[tokio::test]
#[ignore = "needs PostgreSQL and Redis"]
async fn a_column_that_a_newer_release_adds_costs_a_retry_at_most() {
    let mut app = App::start(Mode::ScaledOut).await;
    let path = app.chat().await.path("");
    app.tenant.patch(&path, json!({"title": "Before"})).await.expect(200);
    app.deployment.execute("ALTER TABLE chats ADD COLUMN mood TEXT");
    let status = app.tenant.patch(&path, json!({"title": "After"})).await.status;
    assert!([200, 503].contains(&status), "{status}");
    app.tenant.patch(&path, json!({"title": "After"})).await.expect(200);
}

#[tokio::test]
#[ignore = "needs PostgreSQL and Redis"]
async fn a_start_waits_for_a_pooler_that_has_yet_to_try_the_database_again() {
    let mut deployment = prepare(Mode::ScaledOut).await;
    deployment.add_pooler("transaction").await;
    deployment.start(1, 0).await;
    deployment.postgres().stop().await;
    eventually("the pooler to turn clients away", async || {
        deployment.admin().get("/readyz").await;
        deployment.apis[0].0.stderr().contains("server_login_retry")
    })
    .await;
    deployment.postgres().start_again().await;
    deployment.add_worker(&[]).await;
    let app = App::on(deployment).await;
    app.exchange(&app.chat().await, "Q", "A").await;
}
