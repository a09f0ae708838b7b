//! Starting up: the first start, refusals, and the commands that work on the database.

use std::os::unix::fs::PermissionsExt;

use askd_testkit::{Client, Mode, Signal, free_port};
use serde_json::json;

use crate::app::{App, assert_refused, prepare};

on_both!(
    several_processes_can_migrate_at_once,
    tenants_can_be_created_while_a_server_runs,
    anothers_database_is_refused,
    a_newer_database_is_refused_only_if_a_migration_says_so
);

#[tokio::test]
async fn the_first_start_needs_nothing_and_answers_through_echo() {
    let mut deployment = prepare(Mode::Embedded).await;
    deployment.set("ASKD_ADMIN_KEY", "");
    deployment.start(1, 1).await;
    let data_dir = deployment.data_dir();
    let file = |name| std::fs::read_to_string(data_dir.join(name)).unwrap().trim().to_owned();
    let key = file("default.key");
    let (process, url) = &deployment.apis[0];
    for expected in ["default.key", url, "`echo`", "OPENAI_API_KEY", " ask \""] {
        assert!(process.stdout().contains(expected), "{expected}");
    }
    let log = process.stdout() + &process.stderr();
    assert!(!log.contains(&key) && !log.contains("#session="), "{log}");
    for name in ["default.key", "admin.key", "secret.key"] {
        assert_eq!(data_dir.join(name).metadata().unwrap().permissions().mode() & 0o777, 0o600, "{name}");
    }

    let client = Client::new(url, &key);
    let answer = &client.outcome(&client.chat(json!({})).await.ask("Hello").await).await["answer"];
    assert_eq!(json!([answer["content"], answer["provider"]]), json!(["echo: Hello", "echo"]));

    deployment.restart(Signal::SIGTERM).await;

    assert_eq!(client.with_key(&file("admin.key")).all("/v1/tenants?").await.len(), 1);
    assert_eq!(client.all("/v1/chats?").await.len(), 1);
}

#[tokio::test]
async fn a_bad_setting_stops_the_start_with_one_line() {
    let deployment = prepare(Mode::Embedded).await;
    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let taken = taken.local_addr().unwrap().port().to_string();
    let nobody_there = format!("postgres://askd:hunter2@127.0.0.1:{}/askd", free_port());
    for (name, value) in [
        ("PORT", "eighty"),
        ("PORT", &taken),
        ("ASKD_CONCURRENCY", "0"),
        ("ASKD_LEASE_SECONDS", "-1"),
        ("ASKD_SECRET_KEY", "short"),
        ("ASKD_ALLOWED_NETWORKS", "10.0.0.0/99"),
        ("ASKD_LOG_FORMAT", "xml"),
        ("ASKD_FILES_URL", "https://bucket"),
        ("ASKD_FILES_URL", "s3://no-credentials"),
        ("ASKD_KEEP_ALIVE_SECONDS", "often"),
        ("LLM_BASE_URL", "localhost:8089"),
        ("LLM_MODEL", "with-no-url"),
        ("DATABASE_URL", "mysql://localhost/app"),
        ("DATABASE_URL", &nobody_there),
        ("REDIS_URL", "redis://127.0.0.1:1"),
    ] {
        assert_refused(&deployment, "serve", &[(name, value)], name).await;
    }
    assert_refused(&deployment, "api", &[], "REDIS_URL").await;
    let fleet = [("DATABASE_URL", &*nobody_there), ("REDIS_URL", "redis://127.0.0.1:1")];
    assert_refused(&deployment, "worker", &fleet, "ASKD_SECRET_KEY").await;
}

#[tokio::test]
async fn a_second_server_on_the_same_sqlite_file_is_refused() {
    let app = App::start(Mode::Embedded).await;
    assert_refused(&app.deployment, "serve", &[], "another askd server").await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL and Redis"]
async fn serve_runs_on_postgresql_alone_or_in_a_fleet_but_not_both() {
    let mut deployment = prepare(Mode::ScaledOut).await;
    let nobody_there = format!("redis://127.0.0.1:{}", free_port());
    assert_refused(&deployment, "api", &[("REDIS_URL", &nobody_there)], "REDIS_URL").await;

    deployment.mode = Mode::Embedded;
    for (own, other) in [(&[("REDIS_URL", "")][..], &[][..]), (&[], &[("REDIS_URL", "")])] {
        deployment.add_api(own).await;
        assert_refused(&deployment, "serve", other, "another askd server").await;
        let app = App::on(deployment).await;
        app.exchange(&app.chat().await, "Q", "A").await;
        deployment = app.deployment;
        deployment.apis.pop().unwrap().0.stop(Signal::SIGTERM).await;
    }
}

async fn several_processes_can_migrate_at_once(mode: Mode) {
    let deployment = prepare(mode).await;
    for mut process in [(); 5].map(|()| deployment.spawn(&["migrate"], &[])) {
        assert!(process.exited().await.success(), "{}", process.stderr());
    }
}

async fn tenants_can_be_created_while_a_server_runs(mode: Mode) {
    let app = App::start(mode).await;
    let mut create = app.deployment.spawn(&["tenant", "create", "acme"], &[]);
    assert!(create.exited().await.success());
    app.tenant.with_key(create.stdout().trim()).get("/v1/chats").await.expect(200);

    let mut list = app.deployment.spawn(&["tenant", "list"], &[]);
    list.printed("\tacme\n").await;
}

async fn anothers_database_is_refused(mode: Mode) {
    const THEIRS: &str = "CREATE TABLE invoices (id INTEGER)";
    let mut deployment = prepare(mode).await;
    if mode == Mode::ScaledOut {
        deployment.postgres().query(THEIRS);
    } else {
        let path = deployment.data_dir().with_file_name("theirs.db");
        rusqlite::Connection::open(&path).unwrap().execute_batch(THEIRS).unwrap();
        deployment.set("DATABASE_URL", &format!("sqlite://{}", path.display()));
    }
    assert_refused(&deployment, "migrate", &[], "invoices").await;
}

async fn a_newer_database_is_refused_only_if_a_migration_says_so(mode: Mode) {
    let mut deployment = prepare(mode).await;
    assert!(deployment.spawn(&["migrate"], &[]).exited().await.success());
    // These are the five that 0.1.0 knows. It would refuse a sixth.
    assert_eq!(deployment.count("SELECT COUNT(*) FROM askd_migrations"), 5);
    deployment.execute(&format!(
        "ALTER TABLE chats ADD COLUMN mood TEXT;
         INSERT INTO askd_migrations SELECT 900, 'newer', installed_on, success, checksum, 0 FROM askd_migrations WHERE version = 1;
         INSERT INTO askd_compatibility SELECT 900, checksum, '{}' FROM askd_migrations WHERE version = 1",
        env!("CARGO_PKG_VERSION")
    ));
    deployment.start(1, 1).await;
    let mut app = App::on(deployment).await;
    app.exchange(&app.chat().await, "Q", "A").await;

    app.deployment.execute("UPDATE askd_compatibility SET runs_beside = '0.100.0' WHERE version = 900");
    assert_refused(&app.deployment, "migrate", &[], "upgrade this one to 0.100.0").await;
    app.deployment.execute("DELETE FROM askd_compatibility WHERE version = 900");
    assert_refused(&app.deployment, "migrate", &[], "a newer askd").await;
}
