//! On PostgreSQL, the rows of a batch share their commits.

use askd_testkit::{Mode, eventually, text};
use serde_json::json;

use crate::app::{App, until_ready};

const ROWS: usize = 100;

#[tokio::test]
#[ignore = "needs PostgreSQL and Redis"]
async fn rows_share_commits_and_one_that_is_locked_holds_up_no_other() {
    let mut app = App::start(Mode::ScaledOut).await;
    let prices = json!({"input": 1000, "output": 2000});
    app.tenant
        .patch("/v1/providers/main", json!({"models": {"scripted": {"prices": prices}}}))
        .await
        .expect(200);
    let items: Vec<_> = (0..ROWS).map(|number| format!("Q{number}")).collect();
    let batch = app.tenant.post("/v1/batches", json!({"items": items})).await.expect(202);
    let mut calls = Vec::new();
    for _ in 0..ROWS {
        calls.push(app.provider.next_call().await);
    }
    let mut locker =
        app.deployment.postgres().spawn_query("BEGIN; SELECT 'locked' FROM chats LIMIT 1 FOR UPDATE");
    locker.printed("locked").await;

    for call in calls {
        let question = call.question();
        call.answer(&format!("To {question}"));
    }
    eventually("the other rows to end", async || {
        app.deployment.count("SELECT COUNT(*) FROM ledger") == ROWS as i64 - 1
    })
    .await;
    drop(locker);
    let path = format!("/v1/batches/{}", text(&batch["id"]));
    assert_eq!(app.tenant.get(&format!("{path}?wait=60")).await.expect(200)["counts"]["completed"], ROWS);

    let results = text(&app.tenant.get(&format!("{path}/results?format=csv")).await.expect(200));
    assert!(
        items.iter().all(|question| results.contains(&format!("{question},To {question},"))),
        "{results}"
    );
    let spent = app.deployment.count("SELECT SUM(cost) FROM spending");
    assert!(spent > 0 && spent == app.deployment.count("SELECT SUM(cost) FROM ledger"));
    let commits = app.deployment.count("SELECT COUNT(DISTINCT xmin::text) FROM ledger");
    assert!(commits < ROWS as i64 / 2, "{commits} commits");
    assert!(!app.deployment.worker().0.stderr().contains("tried alone"));
}

#[tokio::test]
#[ignore = "needs PostgreSQL and Redis"]
async fn a_crash_of_the_database_under_groups_loses_and_repeats_no_row() {
    let mut app = App::start(Mode::ScaledOut).await;
    app.provider.answer_all(async |call| call.answer("A"));
    let batch = app.tenant.post("/v1/batches", json!({"items": vec!["Q"; 3000]})).await.expect(202);
    eventually("rows to end", async || app.deployment.count("SELECT COUNT(*) FROM ledger") > 200).await;
    app.deployment.postgres().stop().await;
    app.deployment.postgres().start_again().await;
    until_ready(&app.tenant).await;

    let report = app.tenant.get(&format!("/v1/batches/{}?wait=90", text(&batch["id"]))).await.expect(200);
    assert_eq!(json!([report["counts"]["completed"], report["usage"]["calls"]]), json!([3000, 3000]));
}
