//! Upgrades from the last release's own program, which `ASKD_RELEASED` names. `scripts/check-upgrade` builds it.

use askd_testkit::{Deployment, Engine, Mode, Signal, text};
use serde_json::json;

use crate::app::{App, MidAnswer, assert_answered};

const CURRENT: &str = env!("CARGO_BIN_EXE_askd");

fn released() -> String {
    std::env::var("ASKD_RELEASED").expect("the program that scripts/check-upgrade builds")
}

async fn start_released(mode: Mode) -> App {
    let mut deployment = Deployment::prepare(released(), mode, false).await;
    deployment.set("ASKD_DRAIN_SECONDS", "0.2");
    deployment.start(2, 1).await;
    deployment.set_program(CURRENT);
    App::on(deployment).await
}

/// Moves the tenant and the reader to the newest API process.
async fn move_to_newest(app: &mut App, answer: &mut MidAnswer) {
    app.tenant = app.tenant.at(&app.deployment.apis.last().unwrap().1);
    answer.reader.chat = answer.chat.through(&app.tenant);
    answer.reader.transcript = Default::default();
    answer.reader.connect().await.unwrap();
}

#[tokio::test]
#[ignore = "needs the last release's program"]
async fn an_embedded_server_is_upgraded_and_rolled_back() {
    let mut app = start_released(Mode::Embedded).await;
    let file = text(&app.tenant.upload("a.txt", b"Old").await.expect(201)["id"]);
    assert!(app.deployment.spawn(&["backup", "before"], &[]).exited().await.success());
    assert!(app.deployment.folder().join("before/files").join(&app.tenant_id).join(&file).exists());

    for (program, signal) in
        [(CURRENT, Signal::SIGTERM), (&released(), Signal::SIGTERM), (CURRENT, Signal::SIGKILL)]
    {
        let mut answer = app.mid_answer().await;
        app.deployment.apis.pop().unwrap().0.stop(signal).await;
        app.deployment.set_program(program);
        app.deployment.add_api(&[]).await;
        move_to_newest(&mut app, &mut answer).await;
        app.provider.next_call().await.answer("Hello");
        assert_answered(&mut answer.reader, &answer.ask, "Hello").await;
        assert_eq!(app.tenant.get(&format!("/v1/files/{file}/content")).await.expect(200), "Old");
    }
}

/// This shows that the test of random schemas can fail: 0.1.0 judged a view by the words of its definition.
#[tokio::test]
#[ignore = "needs the last release's program"]
async fn random_schemas_find_the_leaks_of_0_1_0() {
    for engine in [Engine::Postgres, Engine::MariaDb, Engine::Sqlite] {
        let (leaks, _) =
            crate::sql::random_schemas::read_everything(start_released(Mode::Embedded).await, engine).await;
        println!("{} leaks on {engine:?}", leaks.len());
        assert!(leaks.iter().any(|leak| leak.contains("VIEW")), "{engine:?}");
    }
}

/// This takes the steps of `docs/upkeep.md`, with questions arriving at each.
#[tokio::test]
#[ignore = "needs the last release's program"]
async fn a_fleet_is_upgraded_without_a_stop() {
    let mut app = start_released(Mode::ScaledOut).await;
    let MidAnswer { chat, ask, call, mut reader } = app.mid_answer().await;
    // The old process has prepared these statements before the tables change, and runs them again afterwards.
    let use_tables = async || {
        app.tenant.patch(&chat.path(""), json!({"title": "T"})).await.expect(200);
        let file = app.tenant.upload("a.txt", b"A").await.expect(201);
        app.tenant.get(&format!("/v1/files/{}/content", text(&file["id"]))).await.expect(200);
    };
    use_tables().await;
    assert!(app.deployment.spawn(&["migrate"], &[]).exited().await.success());
    use_tables().await;
    call.answer("lo");
    assert_answered(&mut reader, &ask, "Hello").await;
    app.deployment.restart(Signal::SIGKILL).await;
    app.exchange(&app.chat().await, "Q", "From an old process that restarted").await;

    let mut handed_back = app.mid_answer().await;
    assert!(app.deployment.workers.pop().unwrap().0.stop(Signal::SIGTERM).await.success());
    let mut waiting = app.chat().await.reader().await;
    let waiting_ask = waiting.chat.ask("Q").await;
    app.deployment.add_worker(&[]).await;
    for _ in 0..2 {
        app.provider.next_call().await.answer("Hello");
    }
    assert_answered(&mut handed_back.reader, &handed_back.ask, "Hello").await;
    assert_answered(&mut waiting, &waiting_ask, "Hello").await;

    let chat = app.tenant.chat(json!({})).await;
    let (reader, ask) = (chat.reader().await, chat.ask("Q").await);
    let mut answer = MidAnswer { chat, ask, call: app.provider.next_call().await, reader };
    answer.call.text("Hel");
    app.deployment.add_api(&[]).await;
    for (mut old, _) in app.deployment.apis.drain(..2) {
        assert!(old.stop(Signal::SIGTERM).await.success());
    }
    assert_eq!(answer.reader.close_code().await, 1012);
    move_to_newest(&mut app, &mut answer).await;
    answer.reader.until_streamed("Hel").await;
    answer.call.answer("lo");
    assert_answered(&mut answer.reader, &answer.ask, "Hello").await;
}

#[tokio::test]
#[ignore = "needs the last release's program"]
async fn a_lone_server_on_postgresql_waits_for_the_released_one() {
    let mut deployment = Deployment::prepare(released(), Mode::ScaledOut, false).await;
    let lone = [("REDIS_URL", ""), ("PORT", "0")];
    let mut old = deployment.spawn(&["serve"], &lone);
    old.printed("listening on").await;
    deployment.set_program(CURRENT);
    let mut new = deployment.spawn(&["serve"], &lone);
    new.logged("waiting for it to stop").await;
    old.stop(Signal::SIGTERM).await;
    new.printed("listening on").await;
}
