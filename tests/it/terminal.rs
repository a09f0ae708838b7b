//! `askd ask`.

use askd_testkit::{Mode, Process, Provider, Signal};
use serde_json::json;

use crate::app::{App, prepare};

on_both!(
    ask_streams_and_a_follow_up_carries_the_history,
    ask_cancels_on_ctrl_c,
    ask_exits_with_the_cause_of_a_failure
);

fn ask(app: &App, arguments: &[&str]) -> Process {
    app.terminal(&[&["ask"], arguments].concat())
}

fn chat_of(process: &Process) -> String {
    process.stderr().split([' ', ')']).find(|word| word.starts_with("chat_")).expect("the chat's id").into()
}

async fn ask_streams_and_a_follow_up_carries_the_history(mode: Mode) {
    let app = App::start(mode).await;
    let mut first = ask(&app, &["Q1", "--model", "large"]);
    let call = app.provider.next_call().await;
    call.text("To");
    first.printed("To").await;
    call.answer("kyo");
    assert!(first.exited().await.success());
    assert_eq!(first.stdout(), "Tokyo\n");

    let mut prompt_loop = ask(&app, &["--chat", &chat_of(&first)]);
    prompt_loop.type_in("Q2\n\nQ3\n");
    app.provider.next_call().await.answer("A2");
    let call = app.provider.next_call().await;
    assert_eq!(call.lines(), ["user: Q1", "assistant: Tokyo", "user: Q2", "assistant: A2", "user: Q3"]);
    assert_eq!(call.body["model"], "large");
    call.answer("A3");
    assert!(prompt_loop.exited().await.success());
    assert_eq!(prompt_loop.stdout(), "A2\nA3\n");
}

async fn ask_cancels_on_ctrl_c(mode: Mode) {
    let app = App::start(mode).await;
    let mut process = ask(&app, &["Q"]);
    let call = app.provider.next_call().await;
    call.text("Hel");
    process.printed("Hel").await;

    assert_eq!(process.stop(Signal::SIGINT).await.code(), Some(130));
    call.closed().await;
    assert_eq!(app.tenant.all("/v1/asks?status=cancelled").await[0]["answer"]["content"], "Hel");
}

async fn ask_exits_with_the_cause_of_a_failure(mode: Mode) {
    let app = App::start(mode).await;
    let mut process = ask(&app, &["Q"]);
    app.provider.next_call().await.refuse(401, &[], json!({"message": "No such key"}));
    assert_eq!(process.exited().await.code(), Some(1));
    assert_eq!(process.stderr(), "askd: the provider answered 401: No such key (provider_auth)\n");
}

#[tokio::test]
#[ignore = "needs PostgreSQL and Redis"]
async fn ask_reconnects_when_the_api_dies_and_prints_nothing_twice() {
    let mut app = App::start(Mode::ScaledOut).await;
    let mut process = ask(&app, &["Q"]);
    let call = app.provider.next_call().await;
    call.text("Hel");
    process.printed("Hel").await;

    app.deployment.apis[0].0.stop(Signal::SIGKILL).await;
    app.deployment.redis_group().command(&["FLUSHALL"]);
    call.text("lo, ");
    app.deployment.apis[0].0.start_again().await;
    process.printed("Hello, ").await;
    call.answer("Ada");
    assert!(process.exited().await.success());
    assert_eq!(process.stdout(), "Hello, Ada\n");
}

#[tokio::test]
async fn ask_uses_the_local_server_or_runs_one_for_its_own_work_only() {
    let mut deployment = prepare(Mode::Embedded).await;
    let provider = Provider::start().await;
    deployment.set("LLM_BASE_URL", &provider.url);
    deployment.start(1, 1).await;
    let users_own_app =
        [("DATABASE_URL", "postgres://127.0.0.1:1/shop"), ("REDIS_URL", "redis://127.0.0.1:1")];

    let left_behind = deployment.spawn(&["ask", "Left behind"], &users_own_app);
    let _open = provider.next_call().await;
    assert_eq!(deployment.admin().metric("askd_open_sockets").await, 1.0);
    drop(left_behind);
    deployment.apis[0].0.stop(Signal::SIGKILL).await;

    let guests = ["One", "Two"].map(|question| deployment.spawn(&["ask", question], &users_own_app));
    for call in [provider.next_call().await, provider.next_call().await] {
        let question = call.question();
        call.answer(&question);
    }
    for (mut guest, answer) in guests.into_iter().zip(["One\n", "Two\n"]) {
        assert!(guest.exited().await.success());
        assert_eq!(guest.stdout(), answer);
    }
    assert!(!provider.has_call().await);

    deployment.apis[0].0.start_again().await;
    assert_eq!(provider.next_call().await.question(), "Left behind");
}
