//! A model's way to an answer: its tools, its corrections, and the record that it leaves.

use askd_testkit::{Engine, Mode, Provider, eventually, text};
use serde_json::json;

use super::{SHOP, Shop, endless_query, execute, restrictions};
use crate::app::cancel;

on_both!(
    a_failed_query_is_corrected_and_the_answer_shows_the_one_that_ran,
    three_failures_end_the_tries,
    the_sql_and_the_answer_can_come_from_different_providers,
    an_answers_sql_is_run_again_or_edited_and_each_version_is_kept,
    a_batch_asks_a_datasource,
);
on_engines!(cancelling_the_ask_stops_the_query, the_terminal_needs_only_a_url);

async fn a_failed_query_is_corrected_and_the_answer_shows_the_one_that_ran(mode: Mode) {
    let shop = Shop::on(mode, Engine::Sqlite, SHOP, restrictions()).await;
    shop.set(json!({"context": "Totals are in euros."})).await;
    let chat =
        shop.app.tenant.chat(json!({"datasource": "shop", "user": "1", "instructions": "Be brief."})).await;
    let mut reader = chat.reader().await;
    let ask = chat.ask("What did I buy?").await;
    let call = shop.call().await;
    let prompt = call.lines().join("\n");
    let places = ["language of the question", "SQLite", "2=\"paid\"", "in euros", "Be brief."]
        .map(|part| prompt.find(part).expect(part));
    assert!(places.is_sorted() && !prompt.contains("password") && !prompt.contains("SECRET"), "{prompt}");
    assert_eq!(shop.app.tenant.ask(&ask).await["step"], "writing_sql");
    call.call_tools(&[
        ("a", "list_tables", "{}".into()),
        ("b", "describe_table", json!({"table": "Users"}).to_string()),
    ]);

    let call = shop.call().await;
    let told = call.lines().split_off(call.lines().len() - 2);
    assert!(
        told[0].contains("statuses (about 3 rows)")
            && told[1].contains("deleted_at")
            && !told[1].contains("diary"),
        "{told:?}"
    );
    execute(call, "SELECT price FROM orders");
    let call = shop.call().await;
    assert!(call.question().contains("no such column: price"));
    execute(call, "DELETE FROM orders");
    let good = "SELECT o.comment FROM orders o, statuses a, statuses b, statuses c ORDER BY o.id";
    execute(shop.call().await, good);

    let (told, answer) = shop.conclude(&ask).await;
    assert!(told.contains("\"row_count\":54") && told.matches("delete").count() == 20, "{told}");
    assert_eq!(
        (&answer["query"]["sql"], answer["query"]["preview"].as_array().unwrap().len()),
        (&json!(good), 20)
    );
    let run = format!("/v1/runs/{}", text(&answer["query"]["run_id"]));
    assert_eq!(shop.app.tenant.get(&run).await.expect(200)["rows"].as_array().unwrap().len(), 54);
    reader.until_ended(&ask).await;
    reader.assert_matches_store().await;

    shop.set(json!({"instructions": "Speak as a pirate."})).await;
    let next = shop.app.exchange(&chat, "And then?", "Nothing.").await.join("\n");
    assert!(
        next.contains("tool: users") && next.contains("pirate") && !next.contains("language of the question"),
        "{next}"
    );

    shop.app.tenant.delete(&chat.path("")).await.expect(204);
    shop.app.tenant.get(&run).await.expect(404);
    shop.app.tenant.delete("/v1/datasources/shop").await.expect(204);
    assert_eq!(shop.outcomes().await, ["failed", "refused", "ok"]);
    let last = shop.audits().await.remove(2);
    let fields = ["user", "question", "sql", "row_count", "ask_id"].map(|field| last[field].clone());
    assert_eq!(fields, [json!("1"), json!("What did I buy?"), json!(good), json!(54), json!(ask)]);
    assert!(last["duration_ms"].is_u64() && text(&last["executed_sql"]).contains("<> 3"), "{last}");
}

async fn three_failures_end_the_tries(mode: Mode) {
    let shop = Shop::on(mode, Engine::Sqlite, SHOP, json!({})).await;
    let ask = shop.ask_for(&shop.chat().await, "SELECT a FROM orders").await;
    execute(shop.call().await, "SELECT b FROM orders");
    execute(shop.call().await, "SELECT c FROM orders");
    let call = shop.call().await;
    assert!(call.lines().concat().contains("no more will be run"));
    execute(call, "SELECT id FROM orders");
    let error = &shop.app.tenant.outcome(&ask).await["error"];
    assert!(
        error["code"] == "query_failed" && text(&error["message"]).contains("no such column: c"),
        "{error}"
    );
    assert_eq!(shop.outcomes().await, ["failed"; 3]);
}

async fn the_sql_and_the_answer_can_come_from_different_providers(mode: Mode) {
    let shop = Shop::on(mode, Engine::Sqlite, SHOP, json!({})).await;
    let other = Provider::start().await;
    shop.app.tenant.put("/v1/providers/other", other.spec("other-key")).await.expect(200);
    let unknown = json!({"models": {"sql": {"provider": "nobody"}}});
    shop.app.tenant.patch("/v1/datasources/shop", unknown).await.expect_error(422, "models.sql");
    shop.set(json!({"models": {"sql": {"provider": "other", "model": "coder"}, "answer": {"provider": "main", "model": "talker"}}})).await;
    let ask = shop.chat().await.ask("Q").await;
    let call = other.next_call().await;
    assert_eq!((&call.body["model"], call.key.as_deref()), (&json!("coder"), Some("other-key")));
    execute(call, "SELECT nothing");
    execute(other.next_call().await, "SELECT 1");
    let call = shop.call().await;
    assert_eq!(call.body["model"], "talker");
    call.answer("One.");
    assert_eq!(shop.app.tenant.outcome(&ask).await["answer"]["provider"], "main");
}

async fn an_answers_sql_is_run_again_or_edited_and_each_version_is_kept(mode: Mode) {
    let shop = Shop::on(mode, Engine::Sqlite, SHOP, restrictions()).await;
    shop.set(json!({"mode": "ask"})).await;
    let ask = shop.ask_for(&shop.chat().await, "SELECT count(*) FROM orders").await;
    let path = format!("/v1/messages/{}/sql", text(&shop.conclude(&ask).await.1["id"]));
    shop.db.run("DELETE FROM orders WHERE id = 1");
    let tenant = &shop.app.tenant;
    assert_eq!(tenant.post(&path, json!({})).await.expect(200)["rows"], json!([[1]]));
    assert_eq!(
        tenant.post(&path, json!({"sql": "SELECT id FROM orders"})).await.expect(200)["rows"],
        json!([[2]])
    );
    tenant.post(&path, json!({"sql": "DELETE FROM orders"})).await.expect_error(422, "only reads");

    let versions = tenant.get(&path).await.expect(200)["data"].as_array().unwrap().clone();
    let summary: Vec<_> = versions
        .iter()
        .map(|version| json!([version["version"], version["edited"], version["outcome"]]))
        .collect();
    assert_eq!(
        json!(summary),
        json!([[1, false, "ok"], [2, false, "ok"], [3, true, "ok"], [4, true, "refused"]])
    );
    assert_eq!(
        tenant.get(&format!("/v1/runs/{}", text(&versions[0]["run_id"]))).await.expect(200)["rows"],
        json!([[2]])
    );
    let origins: Vec<_> = shop.audits().await.iter().map(|run| text(&run["origin"])).collect();
    assert_eq!(origins, ["model", "rerun", "edit", "edit"]);
}

async fn a_batch_asks_a_datasource(mode: Mode) {
    let shop = Shop::on(mode, Engine::Sqlite, SHOP, json!({"mode": "ask"})).await;
    shop.app.provider.answer_all(async |call| match call.question() {
        told if call.lines().last().unwrap().starts_with("tool") => call.answer(&told),
        sql => execute(call, &sql),
    });
    let batch = json!({"datasource": "shop", "items": ["SELECT 40 + 2", "DELETE FROM orders"]});
    let path =
        format!("/v1/batches/{}", text(&shop.app.tenant.post("/v1/batches", batch).await.expect(202)["id"]));
    assert_eq!(shop.app.tenant.get(&format!("{path}?wait=60")).await.expect(200)["counts"]["completed"], 2);
    let results = text(&shop.app.tenant.get(&format!("{path}/results")).await.expect(200));
    assert!(results.contains("[[42]]") && results.contains("only reads"), "{results}");
}

async fn cancelling_the_ask_stops_the_query(engine: Engine) {
    let shop = Shop::start(engine, json!({"statement_timeout_seconds": 600})).await;
    let ask = shop.ask_for(&shop.chat().await, &endless_query()).await;
    eventually("the run to begin", async || shop.outcomes().await == ["running"]).await;
    let run = text(&shop.audits().await[0]["run_id"]);
    eventually("the server to show the run's id", async || {
        engine == Engine::Sqlite || shop.db.running(&run) == 1
    })
    .await;
    assert_eq!(shop.app.tenant.ask(&ask).await["step"], "running_sql");
    assert_eq!(cancel(&shop.app.tenant, &ask).await["status"], "cancelled");
    eventually("the query to stop", async || shop.db.running(&run) == 0).await;
    assert_eq!(shop.outcomes().await, ["interrupted"]);
}

async fn the_terminal_needs_only_a_url(engine: Engine) {
    let shop = Shop::start(engine, json!({})).await;
    // With no server running, and nothing set but the model.
    let alone = crate::app::prepare(Mode::Embedded).await;
    let env = [("LLM_BASE_URL", &*shop.app.provider.url), ("LLM_MODEL", "scripted")];
    let mut terminal = alone.spawn(&["ask", "--database", &shop.db.url(), "Who spent most?"], &env);
    shop.call().await.answer("no JSON");
    execute(shop.call().await, "SELECT name FROM users WHERE id = 2");
    shop.call().await.answer("It was Bo.");
    assert!(terminal.exited().await.success());
    assert_eq!(terminal.stdout(), "It was Bo.\n\n| name |\n|------|\n| Bo   |\n");
    assert!(terminal.stderr().contains("SELECT name FROM users"));

    let mut terminal = alone.spawn(&["ask", "--database", &shop.db.url(), "Clear up"], &env);
    shop.call().await.answer("no JSON");
    execute(shop.call().await, "DELETE FROM orders");
    shop.call().await.answer("All gone.");
    assert!(terminal.exited().await.success());
    assert!(terminal.stderr().contains("(a tool call failed: "), "{}", terminal.stderr());

    for (reply, left) in [("\n", "4"), ("y\n", "0")] {
        let mut terminal =
            alone.spawn(&["ask", "--database", &shop.db.url(), "--mode", "ask", "Clear up"], &env);
        shop.call().await.answer("no JSON");
        execute(shop.call().await, "DELETE FROM orders");
        terminal.logged("DELETE FROM orders\nRun this? [y/N]").await;
        terminal.type_in(reply);
        shop.call().await.answer("Right.");
        assert!(terminal.exited().await.success());
        assert_eq!(shop.db.value("SELECT count(*) FROM orders"), left);
    }
}
