//! `askd doctor`, and the same findings at start.

use askd_testkit::{Deployment, Mode, Process, Provider, Redis, free_port};
use serde_json::json;

use crate::app::prepare;

/// Checks the exit code, and that a line starts with `start` and names `cure`.
async fn assert_finds(mut doctor: Process, start: &str, cure: &str) {
    let has_passed = doctor.exited().await.success();
    let report = doctor.stdout();
    assert!(
        report.lines().any(|line| line.starts_with(start) && line.contains(cure)),
        "{start}, {cure}:\n{report}"
    );
    assert_eq!(has_passed, !start.starts_with("FAIL"), "{report}");
    assert!(!report.contains("hunter2"), "{report}");
}

fn doctor(deployment: &Deployment, env: &[(&str, &str)]) -> Process {
    deployment.spawn(&["doctor"], env)
}

#[tokio::test]
async fn it_finds_faults_in_an_embedded_setup_and_changes_nothing() {
    let mut deployment = prepare(Mode::Embedded).await;
    assert_finds(doctor(&deployment, &[]), "warn  provider echo", "OPENAI_API_KEY").await;
    assert!(!deployment.data_dir().exists());
    assert_finds(doctor(&deployment, &[("PORT", "eighty")]), "FAIL  settings", "PORT").await;
    assert_finds(
        doctor(&deployment, &[("ASKD_DATA_DIR", "/dev/null/askd")]),
        "FAIL  settings",
        "ASKD_DATA_DIR",
    )
    .await;
    assert_finds(doctor(&deployment, &[("ASKD_FILES_URL", "uploads")]), "FAIL  bucket", "s3://BUCKET").await;
    assert_finds(
        deployment.spawn_shell("ulimit -n 300; exec $ASKD doctor", &[]),
        "warn  open files",
        "ulimit",
    )
    .await;

    deployment.start(1, 1).await;
    assert_finds(doctor(&deployment, &[]), "ok    database", "up to date").await;
    let wrong = "hunter2".repeat(5);
    assert_finds(doctor(&deployment, &[("ASKD_SECRET_KEY", &wrong)]), "FAIL  database", "ASKD_SECRET_KEY")
        .await;
}

#[tokio::test]
async fn it_calls_each_provider() {
    let mut deployment = prepare(Mode::Embedded).await;
    let provider = Provider::start().await;
    deployment.set("LLM_BASE_URL", &provider.url);
    deployment.set("LLM_API_KEY", "sk-hunter2-hunter2");
    for (status, start, cure) in [
        (200, "ok    provider llm", "answers"),
        (401, "FAIL  provider llm", "LLM_API_KEY"),
        (404, "FAIL  provider llm", "LLM_MODEL"),
        (429, "warn  provider llm", "LLM_REQUESTS_PER_MINUTE"),
    ] {
        let running = doctor(&deployment, &[]);
        let call = provider.next_call().await;
        if status == 200 {
            call.answer("OK");
        } else {
            call.refuse(status, &[], json!({"message": "not with\nsk-hunter2-hunter2"}));
        }
        assert_finds(running, start, cure).await;
    }

    deployment.set("LLM_BASE_URL", &format!("http://127.0.0.1:{}/v1", free_port()));
    assert_finds(doctor(&deployment, &[]), "FAIL  provider llm", "LLM_BASE_URL").await;
    deployment.add_api(&[("ASKD_CHECK_PROVIDERS", "")]).await;
    deployment.apis[0].0.logged("check LLM_BASE_URL").await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL and Redis"]
async fn it_finds_faults_in_a_fleets_services() {
    let mut deployment = prepare(Mode::ScaledOut).await;
    assert_finds(doctor(&deployment, &[]), "ok    clock", "Redis's").await;
    assert_eq!(deployment.count("SELECT COUNT(*) FROM pg_tables WHERE schemaname = 'public'"), 0);
    assert_finds(doctor(&deployment, &[("ASKD_SECRET_KEY", "")]), "FAIL  root secret", "openssl rand").await;
    let nobody_there = format!("postgres://askd:hunter2@127.0.0.1:{}/askd", free_port());
    assert_finds(doctor(&deployment, &[("DATABASE_URL", &nobody_there)]), "FAIL  database", "DATABASE_URL")
        .await;
    let restricted = Redis::with_settings("user default on nopass ~* &* +@all -@scripting").await;
    assert_finds(
        doctor(&deployment, &[("REDIS_URL", &restricted.url())]),
        "FAIL  Redis",
        "+@all -@dangerous",
    )
    .await;
    let ahead = "exec faketime -f +60s $ASKD doctor";
    let real_timers = [("FAKETIME_DONT_FAKE_MONOTONIC", "1")];
    assert_finds(
        deployment.spawn_shell(ahead, &real_timers),
        "FAIL  clock",
        "ahead of the database's; run NTP",
    )
    .await;

    deployment.add_pooler("transaction").await;
    assert_finds(doctor(&deployment, &[]), "ok    database", "behind a pooler").await;
}
