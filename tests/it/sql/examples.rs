//! Checked examples, and the commands that a deploy runs.

use askd_testkit::{Engine, Mode, text};
use serde_json::json;

use super::{SHOP, Shop, restrictions};

on_both!(an_example_is_saved_shown_to_the_model_and_run_as_a_regression_suite);

const REVENUE: &str = "SELECT sum(total) FROM orders WHERE status_id = 2";

async fn an_example_is_saved_shown_to_the_model_and_run_as_a_regression_suite(mode: Mode) {
    let shop = Shop::on(mode, Engine::Sqlite, SHOP, restrictions()).await;
    shop.set(json!({"mode": "full"})).await;
    for (sql, why) in
        [("DELETE FROM orders", "only reads"), ("SELECT nothing_such FROM orders", "no such column")]
    {
        shop.post("examples", json!({"question": "Q", "sql": sql})).await.expect_error(422, why);
    }
    shop.post("examples", json!({"question": "Q"})).await.expect_error(422, "give question and sql");
    for sql in ["SELECT 1", REVENUE] {
        shop.post("examples", json!({"question": "What is our revenue?", "sql": sql})).await.expect(201);
    }
    let ask = shop.chat().await.ask("Who are the customers?").await;
    super::execute(shop.call().await, "SELECT id FROM users");
    let message = text(&shop.conclude(&ask).await.1["id"]);
    shop.app
        .tenant
        .post(&format!("/v1/messages/{message}/sql"), json!({"sql": "SELECT name FROM users"}))
        .await
        .expect(200);
    let saved = shop.post("examples", json!({"message_id": message})).await.expect(201);
    assert_eq!(
        (&saved["question"], &saved["sql"]),
        (&json!("Who are the customers?"), &json!("SELECT name FROM users"))
    );
    assert_eq!(shop.get("examples").await["data"].as_array().unwrap().len(), 2);

    shop.set(json!({"grammar": true})).await;
    let found = shop.retrieve("Revenue last year?").await;
    assert_eq!(
        (&found["tables"][0], &found["examples"]),
        (&json!("main.orders"), &json!([{"question": "What is our revenue?", "sql": REVENUE}]))
    );
    let (ask, prompt) = shop.route("Revenue last year?", json!({"route": "data", "confidence": 1})).await;
    assert!(prompt.contains(REVENUE) && !prompt.contains("SELECT name"), "{prompt}");
    let call = shop.call().await;
    assert!(call.lines().concat().contains(REVENUE));
    call.answer("Done.");
    shop.app.tenant.outcome(&ask).await;

    shop.app.provider.answer_all(async |call| match call.question().starts_with("The question") {
        true => call.answer(&json!({"route": "data", "confidence": 1, "sql": REVENUE}).to_string()),
        false => call.answer("There."),
    });
    let evaluate = || shop.app.terminal(&["eval", "--database", "shop", "--provider", "main", "--user", "1"]);
    let mut terminal = evaluate();
    assert_eq!(terminal.exited().await.code(), Some(3), "{}", terminal.stderr());
    assert!(
        terminal.stdout().contains("50.0% (1/2)")
            && terminal.stderr().contains("wrong: Who are the customers?")
    );

    shop.set(json!({"hidden": ["users.name"]})).await;
    assert_eq!(shop.retrieve("Who are the customers?").await["examples"], json!([]));
    assert!(shop.get("status").await["warnings"].to_string().contains("is not used"));
    shop.app
        .tenant
        .delete(&format!("/v1/datasources/shop/examples/{}", text(&saved["id"])))
        .await
        .expect(204);
    assert!(evaluate().exited().await.success());
}

#[tokio::test]
#[ignore = "needs the sqlite3 client"]
async fn a_deploy_sends_the_context_and_waits_for_the_index() {
    let shop = Shop::start(Engine::Sqlite, restrictions()).await;
    shop.get("schema").await;
    shop.db.run("CREATE TABLE later (a INTEGER)");
    let file = shop.app.deployment.folder().join("context.md");
    let index = |text: &str| {
        std::fs::write(&file, text).unwrap();
        shop.app.terminal(&["index", "--database", "shop", "--context", file.to_str().unwrap()])
    };
    let mut terminal = index("\u{feff}# Prices\r\nThey are in £.");
    assert!(terminal.exited().await.success(), "{}", terminal.stderr());
    assert_eq!(terminal.stdout(), "shop: 4 tables, 0 files, 5 chunks, 0 with vectors\n");
    assert_eq!(index("\n").exited().await.code(), Some(1));
    let saved = shop.app.tenant.get("/v1/datasources/shop").await.expect(200);
    assert_eq!(
        (&saved["context"], &saved["hidden"]),
        (&json!("# Prices\nThey are in £."), &json!(["users.diary"]))
    );
}
