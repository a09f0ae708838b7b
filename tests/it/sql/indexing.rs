//! Retrieval on a schema too large to give whole, and the job that embeds it.

use std::sync::{Arc, Mutex};

use askd_testkit::{Call, Engine, Mode, Provider, Signal, text};
use serde_json::{Value, json};

use super::Shop;
use crate::app::App;

on_both!(
    only_what_changed_is_embedded_and_cosine_finds_what_words_miss,
    indexing_goes_on_after_a_crash_and_reports_a_failure,
    vectors_are_made_again_when_their_size_changes
);

fn large_schema() -> String {
    let filler = (0..120).map(|number| format!("CREATE TABLE ledger_{number} (id INTEGER PRIMARY KEY, first_remark TEXT, second_remark TEXT, third_remark TEXT, fourth_remark TEXT);"));
    "CREATE TABLE wp_students (id INTEGER PRIMARY KEY, name TEXT); CREATE TABLE wp_courses (id INTEGER PRIMARY KEY, title TEXT);
     CREATE TABLE wp_links (a INTEGER REFERENCES wp_students, b INTEGER REFERENCES wp_courses);
     CREATE TABLE purchaseorderline (id INTEGER); CREATE TABLE vehicles (id INTEGER); CREATE TABLE inv (amount INTEGER);"
        .to_owned()
        + &filler.collect::<String>()
}

fn context() -> String {
    let filler = (0..200).map(|number| {
        format!(
            "## Rule {number}\n\nNothing of note is said in this paragraph, which only takes up room.\n\n"
        )
    });
    filler.collect::<String>() + "## Turnover\n\nTurnover is the sum of inv.amount.\n"
}

#[tokio::test]
#[ignore = "needs the sqlite3 client"]
async fn words_alone_find_tables_their_joins_and_the_owners_notes() {
    let shop = Shop::on(Mode::Embedded, Engine::Sqlite, &large_schema(), json!({"context": context()})).await;
    for (question, tables) in [
        (
            "Which courses does each student take?",
            json!(["main.wp_courses", "main.wp_students", "main.wp_links"]),
        ),
        ("How many purchase order lines?", json!(["main.purchaseorderline"])),
        ("Count the vehciles", json!(["main.vehicles"])),
        ("What is our turnover?", json!(["main.inv"])),
    ] {
        let mut found = shop.retrieve(question).await["tables"].as_array().unwrap().clone();
        found.truncate(tables.as_array().unwrap().len());
        assert!(
            tables.as_array().unwrap().iter().all(|table| found.contains(table)),
            "{question}: {found:?}"
        );
    }

    let chat = shop.chat().await;
    let prompt = shop.app.exchange(&chat, "What is our turnover?", "Much.").await.concat();
    assert!(
        prompt.contains("sum of inv.amount")
            && prompt.contains("amount INTEGER")
            && !prompt.contains("ledger_")
            && !prompt.contains("Rule 7\n"),
        "{prompt}"
    );
    assert!(chat.messages().await[1]["trace"]["sources"].to_string().contains("\"context\""));
    assert!(shop.app.exchange(&chat, "And last year?", "Less.").await.concat().contains("amount INTEGER"));
    shop.set(json!({"retrieval": {"history_turns": 1, "k": 2, "chunk_size": 100, "chunk_overlap": 10}, "aliases": {"student": "vehicles"}})).await;
    let lines = shop.app.exchange(&chat, "So?", "So.").await;
    assert!(
        lines.contains(&"user: And last year?".into())
            && !lines.contains(&"user: What is our turnover?".into())
    );
    let chunks = shop.retrieve("Which rule is there?").await["chunks"].as_array().unwrap().clone();
    assert!(chunks.len() == 2 && chunks.iter().all(|chunk| text(&chunk["text"]).len() <= 100));
    assert_eq!(shop.retrieve("How many students?").await["tables"][0], "main.vehicles");

    shop.set(json!({"context": format!("--askd-ignore\r\n{}", context())})).await;
    assert_eq!(
        shop.retrieve("What is our turnover?").await,
        json!({"tables": [], "chunks": [], "examples": []})
    );
    shop.app
        .tenant
        .patch("/v1/datasources/shop", json!({"retrieval": {"chunk_overlap": 900}}))
        .await
        .expect_error(422, "chunk_overlap");
}

/// Whatever is about cars points one way, and all else another. Gives how many texts there were.
fn embed(call: Call, size: usize) -> usize {
    let texts = call.body["input"].as_array().unwrap().clone();
    let vector = |input: &Value| {
        let is_about_cars = ["vehicles", "cars"].iter().any(|word| text(input).contains(word));
        let mut vector = if is_about_cars { vec![3.0, 1.0] } else { vec![0.0, 2.0] };
        vector.resize(size, 0.0);
        vector
    };
    let data: Vec<_> =
        (0..).zip(&texts).map(|(index, input)| json!({"index": index, "embedding": vector(input)})).collect();
    call.reply(200, &json!({"data": data, "usage": {"prompt_tokens": 1}}).to_string());
    texts.len()
}

async fn with_embedder(app: App) -> (Shop, Provider) {
    let shop = Shop::with(app, Engine::Sqlite, &large_schema(), json!({"context": "One note."})).await;
    let embedder = Provider::start().await;
    shop.app.tenant.put("/v1/providers/embedder", embedder.spec("sk-embedder")).await.expect(200);
    shop.set(json!({"models": {"embedding": {"provider": "embedder"}, "sql": {"provider": "main"}}})).await;
    (shop, embedder)
}

async fn only_what_changed_is_embedded_and_cosine_finds_what_words_miss(mode: Mode) {
    let (shop, embedder) = with_embedder(App::start(mode).await).await;
    let count = Arc::new(Mutex::new(0));
    let is_down = Arc::new(Mutex::new(false));
    embedder.answer_all({
        let count = count.clone();
        let is_down = is_down.clone();
        move |call| {
            let mut count = count.lock().unwrap();
            if *is_down.lock().unwrap() {
                call.refuse(500, &[], json!({"message": "down"}))
            } else {
                *count += embed(call, 2)
            }
            async {}
        }
    });
    let embedded = async || {
        assert_eq!(shop.indexed().await["state"], "ready");
        std::mem::take(&mut *count.lock().unwrap())
    };
    assert_eq!(embedded().await, 127);
    let status = shop.get("status").await;
    assert_eq!(
        [&status["tables"], &status["files"], &status["chunks"], &status["vectors"]],
        [126, 0, 127, 127]
    );

    shop.set(json!({"context": "Another note."})).await;
    assert_eq!(embedded().await, 1);
    shop.db.run("ALTER TABLE inv ADD COLUMN due DATE");
    for (source, expected) in [("context", 0), ("schema", 1), ("schema", 0)] {
        shop.post("index", json!({"sources": [source]})).await.expect(202);
        assert_eq!(embedded().await, expected, "{source}");
    }

    assert_eq!(shop.retrieve("How many cars?").await["tables"], json!(["main.vehicles"]));
    assert!(
        shop.app.exchange(&shop.chat().await, "How many cars?", "Two.").await.concat().contains("vehicles")
    );
    *is_down.lock().unwrap() = true;
    shop.post("retrieve", json!({"question": "How many cars?"})).await.expect_error(502, "models.embedding");
    assert!(
        shop.app
            .exchange(&shop.chat().await, "How many courses?", "Two.")
            .await
            .concat()
            .contains("wp_courses")
    );

    let mut shop = shop;
    assert_eq!(shop.app.deployment.count("SELECT count(*) FROM vectors"), 127);
    shop.app.tenant.delete("/v1/datasources/shop").await.expect(204);
    assert_eq!(shop.app.deployment.count("SELECT count(*) FROM vectors"), 0);
}

async fn indexing_goes_on_after_a_crash_and_reports_a_failure(mode: Mode) {
    let (mut shop, embedder) = with_embedder(App::with_env(mode, &[("ASKD_LEASE_SECONDS", "2")]).await).await;
    assert_eq!(embed(embedder.next_call().await, 2), 64);
    let _held = embedder.next_call().await;
    askd_testkit::eventually("progress", async || shop.get("index").await["embedded"] == 64).await;
    let report = shop.get("index").await;
    assert_eq!((&report["state"], &report["to_embed"]), (&json!("running"), &json!(127)));

    shop.app.deployment.restart(Signal::SIGKILL).await;
    embedder.answer_all(async |call| match call.body["input"].as_array().unwrap().len() {
        63 => drop(embed(call, 2)),
        _ => call.refuse(401, &[], json!({"message": "bad key"})),
    });
    assert_eq!(shop.indexed().await["state"], "ready");
    assert_eq!(shop.get("status").await["vectors"], 127);
    shop.set(json!({"context": "Another note."})).await;
    let report = shop.indexed().await;
    assert!(report["state"] == "failed" && text(&report["error"]).contains("bad key"), "{report}");
}

async fn vectors_are_made_again_when_their_size_changes(mode: Mode) {
    let (shop, embedder) = with_embedder(App::start(mode).await).await;
    // The size of the next call's vectors, and what is added to it after each call.
    let sizes = Arc::new(Mutex::new((2, 0)));
    embedder.answer_all({
        let sizes = sizes.clone();
        move |call| {
            let mut sizes = sizes.lock().unwrap();
            embed(call, sizes.0);
            sizes.0 += sizes.1;
            async {}
        }
    });
    let assert_all_are_new = async |after: &str| {
        let report = shop.indexed().await;
        assert_eq!(
            json!([report["state"], report["embedded"], report["to_embed"]]),
            json!(["ready", 127, 127]),
            "{after}"
        );
        assert_eq!(shop.retrieve("How many cars?").await["tables"], json!(["main.vehicles"]), "{after}");
    };
    assert_all_are_new("the start").await;

    *sizes.lock().unwrap() = (3, 0);
    shop.retrieve("How many cars?").await;
    assert_all_are_new("a retrieval").await;
    *sizes.lock().unwrap() = (4, 0);
    shop.app.exchange(&shop.chat().await, "How many cars?", "Two.").await;
    assert_all_are_new("a question").await;
    let last = shop.get("index").await["finished_at"].take();
    *sizes.lock().unwrap() = (5, 0);
    shop.app.exchange(&shop.chat().await, "How many cars now?", "Two.").await;
    assert_eq!(shop.get("index").await["finished_at"], last, "a second question started another job");
    shop.set(json!({"context": "Another note."})).await;
    assert_all_are_new("a change").await;

    *sizes.lock().unwrap() = (6, 1);
    shop.set(json!({"context": "A third note."})).await;
    assert!(text(&shop.indexed().await["error"]).contains("both 6 and 7 numbers"));
}
