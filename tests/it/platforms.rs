//! What platforms do to a process: its variables, its path, its user and its log.

use std::{fs, os::unix::fs::symlink};

use askd_testkit::{Client, Mode, Provider, Signal, free_port};
use serde_json::json;

use crate::app::{App, prepare};

#[tokio::test]
async fn a_proxy_in_the_env_file_is_used() {
    let mut deployment = prepare(Mode::Embedded).await;
    let proxy = Provider::start().await;
    let nobody_there = format!("127.0.0.1:{}", free_port());
    let lines =
        format!("HTTP_PROXY={}\rLLM_BASE_URL=http://{nobody_there}/v1\n", proxy.url.trim_end_matches("/v1"));
    fs::write(deployment.folder().join(".env"), lines).unwrap();
    deployment.start(1, 1).await;

    let mut ask = deployment.spawn(&["ask", "Q"], &[]);
    let call = proxy.next_call().await;
    assert_eq!(call.header("host"), nobody_there);
    call.answer("Through the proxy");
    ask.printed("Through the proxy").await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL and Redis"]
async fn the_procfile_finds_the_program_where_a_buildpack_leaves_it() {
    let deployment = prepare(Mode::ScaledOut).await;
    let built = deployment.folder().join("target/release");
    fs::create_dir_all(&built).unwrap();
    symlink(env!("CARGO_BIN_EXE_askd"), built.join("askd")).unwrap();
    let port = free_port().to_string();
    let start = |name: &str| {
        let line = include_str!("../../Procfile").lines().find_map(|line| line.strip_prefix(name)).unwrap();
        // A test listens on loopback only.
        deployment.spawn_shell(&line.replace("0.0.0.0", "127.0.0.1"), &[("PORT", &port)])
    };
    assert!(start("release:").exited().await.success());
    let (mut web, mut worker) = (start("web:"), start("worker:"));
    web.printed("listening on").await;
    worker.printed("worker is running").await;
    Client::new(&format!("http://127.0.0.1:{port}"), "").get("/readyz").await.expect(200);
    assert!(web.stop(Signal::SIGTERM).await.success() && worker.stop(Signal::SIGTERM).await.success());
}

#[tokio::test]
#[ignore = "needs PostgreSQL and Redis"]
async fn a_kubernetes_service_link_is_not_taken_for_a_port() {
    let mut deployment = prepare(Mode::ScaledOut).await;
    let mut worker = deployment.spawn(&["worker"], &[("ASKD_METRICS_PORT", "tcp://10.96.0.7:9090")]);
    worker.printed("worker is running").await;
    deployment.add_api(&[]).await;
    let app = App::on(deployment).await;
    app.exchange(&app.chat().await, "Q", "A").await;
}

#[test]
fn the_images_user_is_a_number() {
    let user = include_str!("../../Dockerfile").lines().find_map(|line| line.strip_prefix("USER ")).unwrap();
    assert!(user.parse::<u32>().unwrap() > 0);
}

#[tokio::test]
async fn a_terminal_is_shown_the_first_key() {
    let deployment = prepare(Mode::Embedded).await;
    let port = free_port().to_string();
    let mut terminal =
        deployment.spawn_shell(r#"exec script -qfc "exec $ASKD serve" /dev/null"#, &[("PORT", &port)]);
    terminal.printed("another terminal").await;
    let key = fs::read_to_string(deployment.data_dir().join("default.key")).unwrap();
    assert!(terminal.stdout().contains(key.trim()));
    let printed = terminal.stdout();
    let session = printed.split("#session=").nth(1).unwrap().split_whitespace().next().unwrap();
    Client::new(&format!("http://127.0.0.1:{port}"), session).chat(json!({})).await;
    terminal.type_in("\x03");
    terminal.exited().await;
}
