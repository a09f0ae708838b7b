//! A question's path: the cache, the router and its grammar, and the agent behind them.

use askd_testkit::{Engine, Mode, text};
use serde_json::{Value, json};

use super::{SHOP, Shop, execute, meaning, restrictions};

on_both!(
    the_grammar_answers_through_the_guard_in_two_calls,
    whatever_the_grammar_misses_goes_to_the_agent_with_the_reason,
    small_talk_takes_one_call,
    the_first_call_can_give_sql_which_meets_the_guard_and_the_audit,
    the_cache_gives_an_answer_only_to_the_same_question_in_the_same_setting,
);

async fn start(mode: Mode, settings: Value) -> Shop {
    let shop = Shop::on(mode, Engine::Sqlite, SHOP, restrictions()).await;
    shop.set(json!({"grammar": true})).await;
    shop.set(settings).await;
    shop
}

fn count_orders(more: Value) -> Value {
    let mut intent = json!({"primitive": "COUNT", "entity": "orders"});
    intent.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
    meaning(intent)
}

async fn the_grammar_answers_through_the_guard_in_two_calls(mode: Mode) {
    let shop = start(mode, json!({"aliases": {"purchase": "orders"}})).await;
    let chat = shop.chat().await;
    let paid = count_orders(json!({"where": [{"field": "status_id", "op": "eq", "values": ["PAID"]}]}));
    for (role, content) in
        [("user", "Long ago"), ("assistant", "Long ago"), ("user", "Hello"), ("assistant", "Hi")]
    {
        chat.post(json!({"role": role, "content": content, "ask": false})).await.expect(201);
    }
    let mut reader = chat.reader().await;
    let ask = chat.ask("How many purchses are paid?").await;
    let call = shop.call().await;
    let prompt = call.lines().join("\n");
    for part in [
        "best match orders.",
        "\"purchses\" is probably a typo for \"purchase\"",
        "(1=\"open\", 2=\"paid\", 3=\"void\")",
        "user said: Hello",
        "assistant said: Hi",
    ] {
        assert!(prompt.contains(part), "no {part} in {prompt}");
    }
    assert!(!prompt.contains("Long ago") && !prompt.contains("password") && call.body["tools"].is_null());
    assert_eq!(
        (&shop.app.tenant.ask(&ask).await["step"], &call.body["response_format"]["type"]),
        (&json!("routing"), &json!("json_schema"))
    );
    call.answer(&paid.to_string());

    let (told, answer) = shop.conclude(&ask).await;
    assert!(told.contains("[[1]]"), "the filter on the user must hold: {told}");
    assert_eq!(
        answer["trace"],
        json!({"route": "data", "path": "grammar", "fallback": null, "planned_in_one_call": true, "sources": [{"source": "schema", "name": "main.orders", "line": null}]})
    );
    assert_eq!(shop.audits().await[0]["origin"], "grammar");
    let mut steps = Vec::new();
    while steps.last() != Some(&json!("answering")) {
        let step = reader.until("ask.updated").await["ask"]["step"].clone();
        steps.extend((step.is_string() && steps.last() != Some(&step)).then_some(step));
    }
    assert_eq!(steps, ["routing", "running_sql", "answering"]);
    assert_eq!(
        shop.app.tenant.get(&format!("/v1/usage?ask_id={ask}")).await.expect(200)["total"]["calls"],
        2
    );
}

async fn whatever_the_grammar_misses_goes_to_the_agent_with_the_reason(mode: Mode) {
    let shop = start(mode, json!({"scopes": {"orders.odd": "missing > 1"}})).await;
    let unsure =
        json!({"route": "data", "confidence": 0.69, "intent": {"primitive": "COUNT", "entity": "orders"}});
    for (reading, reason) in [
        (Some(meaning(Value::Null).to_string()), "unmatched"),
        (Some("{\"route\": ".into()), "malformed_json"),
        (Some(count_orders(json!({"raw_sql": "1"})).to_string()), "malformed_json"),
        (None, "model_error"),
        (Some(unsure.to_string()), "low_confidence"),
        (Some(count_orders(json!({"entity": "invoices"})).to_string()), "unknown_entity"),
        (Some(count_orders(json!({"field": "user.password_hash"})).to_string()), "unknown_field"),
        (Some(count_orders(json!({"scopes": ["odd"]})).to_string()), "sql_error"),
    ] {
        let ask = shop.chat().await.ask("How many orders?").await;
        match (shop.call().await, reading) {
            (call, Some(reading)) => call.answer(&reading),
            (call, None) => call.refuse(500, &[], json!({"message": "down"})),
        }
        let call = shop.call().await;
        assert!(call.lines().concat().contains("total DECIMAL"), "{reason}");
        assert_eq!(shop.app.tenant.ask(&ask).await["step"], "writing_sql");
        execute(call, "SELECT count(*) FROM orders");
        let trace = &shop.conclude(&ask).await.1["trace"];
        assert_eq!(
            (&trace["path"], &trace["fallback"]["reason"]),
            (&json!("agent"), &json!(reason)),
            "{trace}"
        );
    }

    shop.set(json!({"grammar": 0.5})).await;
    assert_eq!(
        shop.conclude(&shop.route("How many orders?", unsure).await.0).await.1["trace"]["path"],
        "grammar"
    );
    shop.app.tenant.patch("/v1/datasources/shop", json!({"grammar": 7})).await.expect_error(422, "grammar");
}

async fn the_first_call_can_give_sql_which_meets_the_guard_and_the_audit(mode: Mode) {
    let shop = start(mode, json!({})).await;
    let giving = |sql: &str| json!({"route": "data", "confidence": 0.9, "intent": null, "sql": sql});
    let (ask, prompt) =
        shop.route("The share of large orders?", giving("SELECT avg(size = 'large') FROM orders")).await;
    assert!(prompt.contains("SQLite") && prompt.contains("total DECIMAL"), "{prompt}");
    let (told, answer) = shop.conclude(&ask).await;
    assert!(told.contains("[[0.5]]"), "{told}");
    assert_eq!(
        (&answer["trace"]["planned_in_one_call"], &answer["trace"]["fallback"]),
        (&json!(true), &Value::Null)
    );
    assert_eq!(
        shop.app.tenant.get(&format!("/v1/usage?ask_id={ask}")).await.expect(200)["total"]["calls"],
        2
    );

    let mut other_prompt = String::new();
    for sql in ["DELETE FROM orders", "SELECT diary FROM users"] {
        let ask;
        (ask, other_prompt) = shop.route("Who keeps a journal?", giving(sql)).await;
        let call = shop.call().await;
        assert!(call.question().starts_with("Error: "), "{}", call.question());
        execute(call, "SELECT name FROM users");
        let trace = &shop.conclude(&ask).await.1["trace"];
        assert_eq!(
            (&trace["planned_in_one_call"], &trace["fallback"]["reason"]),
            (&json!(false), &json!("sql_error"))
        );
    }
    assert_eq!(shop.outcomes().await, ["ok", "refused", "ok", "failed", "ok"]);
    let shared: String =
        prompt.chars().zip(other_prompt.chars()).take_while(|(a, b)| a == b).map(|(a, _)| a).collect();
    assert!(
        ["users", "orders", "statuses"].iter().all(|table| shared.contains(&format!("\n{table}"))),
        "{shared}"
    );
}

#[tokio::test]
#[ignore = "needs the sqlite3 client"]
async fn the_model_reads_a_whole_result_when_it_asks_to() {
    let shop = start(Mode::Embedded, json!({})).await;
    let sql = "WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 100) SELECT printf('%.500c', 'x') || 'end' FROM n";
    let whole_rows_seen = async |read_all: bool| {
        let reading = json!({"route": "data", "confidence": 1, "sql": sql, "read_all": read_all});
        let (told, answer) = shop.conclude(&shop.route("Summarise the reviews", reading).await.0).await;
        assert_eq!(answer["query"]["preview"].as_array().unwrap().len(), 20);
        (told.matches("xend").count(), told.contains("You see"))
    };
    assert_eq!([whole_rows_seen(false).await, whole_rows_seen(true).await], [(0, true), (100, false)]);
    shop.set(json!({"max_read_bytes": 5100})).await;
    assert_eq!(whole_rows_seen(true).await, (10, true));
    shop.app
        .tenant
        .patch("/v1/datasources/shop", json!({"max_read_bytes": 1}))
        .await
        .expect_error(422, "max_read_bytes");
}

async fn small_talk_takes_one_call(mode: Mode) {
    let shop = start(mode, json!({})).await;
    for route in ["greeting", "off_topic"] {
        let (ask, _) = shop
            .route("Hei", json!({"route": route, "confidence": 1, "reply": "Hei! Spør om ordrer."}))
            .await;
        let answer = &shop.app.tenant.outcome(&ask).await["answer"];
        assert_eq!(
            (&answer["content"], &answer["trace"]["route"]),
            (&json!("Hei! Spør om ordrer."), &json!(route))
        );
    }

    // What is off topic for the database may be a question for one of the chat's own tools.
    let ask = shop
        .app
        .tenant
        .chat(json!({"datasource": "shop", "tools": ["current_time"]}))
        .await
        .ask("The time?")
        .await;
    shop.call().await.answer(&json!({"route": "off_topic", "confidence": 1, "reply": "No."}).to_string());
    assert_eq!(shop.conclude(&ask).await.1["content"], "Done.");
}

async fn the_cache_gives_an_answer_only_to_the_same_question_in_the_same_setting(mode: Mode) {
    let shop = start(mode, json!({"grammar": false, "cache_seconds": 600, "mode": "full"})).await;
    let tenant = &shop.app.tenant;
    let first = shop.conclude(&shop.ask_for(&shop.chat().await, "SELECT id FROM orders").await).await.1;
    let chat = shop.chat().await;
    let again = tenant.outcome(&chat.ask("Q").await).await;
    assert_eq!(
        (&again["answer"]["content"], &again["answer"]["trace"]["path"]),
        (&first["content"], &json!("cache"))
    );
    let run = format!("/v1/runs/{}", text(&again["answer"]["query"]["run_id"]));
    assert_eq!(
        tenant.token(json!({"chat_id": chat.id})).await.get(&run).await.expect(200)["rows"],
        json!([[1], [2]])
    );
    assert_eq!(shop.audits().await[1]["origin"], "cache");

    // Each of these must reach the model, which `conclude` waits for.
    tenant.post(&format!("/v1/asks/{}/retry", text(&again["id"])), json!({})).await.expect(202);
    shop.conclude(&text(&again["id"])).await;
    shop.conclude(&chat.ask("Q").await).await;
    let (_, other_tenant) = shop.app.another_tenant(json!({})).await;
    other_tenant
        .put("/v1/datasources/shop", json!({"url": shop.db.url(), "grammar": false}))
        .await
        .expect(200);
    for (client, mut settings) in [
        (tenant, json!({"user": "2"})),
        (tenant, json!({"user": "1", "instructions": "Shout."})),
        (tenant, json!({"user": "1", "params": {"temperature": 1}})),
        (&other_tenant, json!({"user": "1"})),
    ] {
        settings["datasource"] = "shop".into();
        shop.app.exchange(&client.chat(settings).await, "Q", "Anew.").await;
    }
    let handed_over = shop.chat().await;
    let ask = handed_over.ask("Whose?").await;
    let call = shop.call().await;
    tenant.patch(&handed_over.path(""), json!({"user": "2"})).await.expect(200);
    execute(call, "SELECT id FROM orders");
    shop.conclude(&ask).await;
    shop.conclude(&shop.chat().await.ask("Whose?").await).await;

    for _ in 0..2 {
        let ask = shop.chat().await.ask("Add one").await;
        execute(shop.call().await, "INSERT INTO statuses (name) VALUES ('x')");
        shop.conclude(&ask).await;
    }
    shop.conclude(&shop.chat().await.ask("Q").await).await;
    shop.set(json!({"cache_seconds": 0})).await;
    for _ in 0..2 {
        shop.conclude(&shop.chat().await.ask("Q").await).await;
    }
}

#[tokio::test]
#[ignore = "needs the sqlite3 client"]
async fn the_evaluation_counts_tables_right_rows_paths_and_tokens() {
    let shop = start(Mode::Embedded, json!({"default_filters": null})).await;
    shop.app.provider.answer_all(async |call| match call.question() {
        question if question.contains("Refused?") => call.refuse(401, &[], json!({"message": "No"})),
        question if question.contains("orders?") => call.answer(&count_orders(json!({})).to_string()),
        question if question.starts_with("The question") => call.answer("no JSON"),
        question if question == "Names?" => execute(call, "SELECT id, name FROM statuses ORDER BY id DESC"),
        _ => call.answer("There."),
    });
    let cases = [
        ("How many orders?", "SELECT count(*) FROM orders"),
        ("Large orders?", "SELECT id FROM orders"),
        ("Names?", "SELECT name FROM statuses"),
    ];
    let file = shop.app.deployment.data_dir().join("cases.jsonl");
    std::fs::write(
        &file,
        cases.map(|(question, sql)| format!("{}\r\n", json!({"question": question, "sql": sql}))).concat(),
    )
    .unwrap();
    let arguments = ["eval", file.to_str().unwrap(), "--database", "shop", "--provider", "main"];
    let mut terminal = shop.app.terminal(&arguments);
    assert!(terminal.exited().await.success(), "{}", terminal.stderr());
    let report = terminal.stdout();
    let all: Vec<_> = report.lines().nth(2).unwrap().split('|').map(str::trim).collect();
    assert_eq!(
        all[1..10],
        ["all", "3", "100.0% (3/3)", "66.7% (2/3)", "agent 1, grammar 2", "126", "unknown", "2.3", "26"],
        "{report}"
    );

    std::fs::write(&file, json!({"question": "Refused?", "sql": "SELECT id FROM orders"}).to_string())
        .unwrap();
    let mut terminal = shop.app.terminal(&arguments);
    assert_eq!(terminal.exited().await.code(), Some(3));
    assert!(terminal.stderr().contains("1 of the questions met an error"), "{}", terminal.stderr());
}
