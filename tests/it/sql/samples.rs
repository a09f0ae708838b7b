//! Real databases with gold queries. These run only when `ASKD_SQL_DIR` names them.

use std::{collections::BTreeSet, fs, path::PathBuf};

use askd_testkit::{CustomerDb, Engine, Mode, text};
use serde_json::{Value, json};

use super::are_same_rows;
use crate::app::App;

on_engines!(every_gold_query_gives_the_rows_of_the_engines_own_client);

fn folder() -> PathBuf {
    std::env::var("ASKD_SQL_DIR").expect("ASKD_SQL_DIR").into()
}

fn dialect(engine: Engine) -> &'static str {
    engine.pick("postgres", "mysql", "sqlite")
}

fn script(database: &str, engine: Engine) -> String {
    fs::read_to_string(folder().join(format!("databases/{database}/{}.sql", dialect(engine)))).unwrap()
}

fn questions(engine: Engine) -> Vec<Value> {
    let lines = fs::read_to_string(folder().join("questions.jsonl")).unwrap();
    let all = lines.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
    all.filter(|question| question["dialect"] == dialect(engine)).collect()
}

async fn every_gold_query_gives_the_rows_of_the_engines_own_client(engine: Engine) {
    let (app, server) = tokio::join!(App::start(Mode::Embedded), CustomerDb::start(engine));
    let questions = questions(engine);
    let mut wrong = Vec::new();
    let mut count = 0;
    for name in questions.iter().map(|question| text(&question["database"])).collect::<BTreeSet<_>>() {
        let db = server.another(&name);
        let path = format!("/v1/datasources/{name}");
        db.run(&script(&name, engine));
        app.tenant
            .put(&path, json!({"url": db.url(), "unhidden": ["*"], "max_rows": 100_000}))
            .await
            .expect(200);
        let own = questions.iter().filter(|question| question["database"] == name);
        let queries = own.flat_map(|question| {
            question["alternatives"].as_array().into_iter().flatten().chain([&question["sql"]])
        });
        for sql in queries.map(text) {
            let reply = app.tenant.post(&format!("{path}/query"), json!({"sql": sql})).await;
            let theirs = db.run(&sql);
            if reply.status != 200 || !are_same_rows(&reply.json["rows"], theirs.clone(), false) {
                wrong.push(format!(
                    "{name}: {sql}\n  {:.300}\n  {:.300}",
                    reply.json.get("rows").unwrap_or(&reply.json).to_string(),
                    format!("{theirs:?}")
                ));
            }
            count += 1;
        }
    }
    assert!(count > 200 && wrong.is_empty(), "{} of {count}:\n{}", wrong.len(), wrong.join("\n"));
    println!("{count} gold queries on {engine:?}");
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_schema_of_473_tables_takes_as_many_queries_as_one_of_11() {
    let (app, server) = tokio::join!(App::start(Mode::Embedded), CustomerDb::start(Engine::Postgres));
    let mut counts = Vec::new();
    for (name, tables) in [("chinook", 11), ("dhis2", 473)] {
        let db = server.another(name);
        let path = format!("/v1/datasources/{name}");
        db.run(&script(name, Engine::Postgres));
        db.run(&format!("ALTER DATABASE {name} SET log_statement = 'all'"));
        app.tenant.put(&path, json!({"url": db.url()})).await.expect(200);
        let before = server.log().matches("DECLARE askd").count();
        let schema = app.tenant.get(&format!("{path}/schema")).await.expect(200);
        assert_eq!(schema["tables"].as_array().unwrap().len(), tables);
        counts.push(server.log().matches("DECLARE askd").count() - before);
    }
    assert_eq!(counts, [10, 10]);
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn among_760_tables_words_alone_find_those_of_nine_questions_in_ten() {
    let (app, db) = tokio::join!(App::start(Mode::Embedded), CustomerDb::start(Engine::Postgres));
    for name in questions(Engine::Postgres)
        .iter()
        .map(|question| text(&question["database"]))
        .collect::<BTreeSet<_>>()
    {
        db.run(&script(&name, Engine::Postgres));
        let own = if name == "ewallet" { "consumer_div" } else { "public" };
        db.run(&format!("ALTER SCHEMA {own} RENAME TO {name}; CREATE SCHEMA IF NOT EXISTS public"));
    }
    let file = folder().join("questions.jsonl").display().to_string();
    let mut terminal = app.terminal(&["eval", &file, "--database", &db.url()]);
    assert!(terminal.exited().await.success());
    let report = terminal.stdout();
    let all: Vec<_> = report
        .lines()
        .find(|line| line.starts_with("| all"))
        .unwrap()
        .split(['|', '%'])
        .map(str::trim)
        .collect();
    assert!(all[2] == "231" && all[3].parse::<f64>().unwrap() >= 90.0, "{report}");
}
