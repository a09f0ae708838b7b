//! What askd finds out about a database.

use askd_testkit::{Engine, Mode, eventually};
use serde_json::{Value, json};

use super::{SHOP, Shop};

on_engines!(tables_keys_enums_lookups_and_conventions_are_found);
on_both!(a_refresh_reaches_every_process);

fn named<'a>(list: &'a Value, name: &str) -> &'a Value {
    list.as_array()
        .unwrap()
        .iter()
        .find(|item| item["name"] == name)
        .unwrap_or_else(|| panic!("no {name} in {list}"))
}

async fn tables_keys_enums_lookups_and_conventions_are_found(engine: Engine) {
    let shop = Shop::start(engine, json!({})).await;
    let many: Vec<_> = (1..=50).map(|id| format!("({id}, 'tag')")).collect();
    shop.db.run(&format!(
        "CREATE TABLE tags (id INTEGER PRIMARY KEY, name VARCHAR(9)); INSERT INTO tags VALUES {};
         CREATE VIEW big AS SELECT id FROM orders;",
        many.join(", ")
    ));
    let notes = "notes (id INTEGER PRIMARY KEY, tag_id INTEGER, owner_type VARCHAR(9), owner_id INTEGER";
    shop.db.run(&match engine {
        Engine::Postgres => format!(
            "CREATE TYPE mood AS ENUM ('glad', 'it''s bad'); CREATE TABLE {notes}, mood mood); ANALYZE orders;
             COMMENT ON TABLE notes IS 'Remarks'; COMMENT ON COLUMN notes.mood IS 'How it felt';
             CREATE SCHEMA \"Old\"; CREATE TABLE \"Old\".notes (a INTEGER);
             CREATE TABLE visits (day DATE, token TEXT) PARTITION BY RANGE (day); CREATE TABLE rest PARTITION OF visits DEFAULT;"
        ),
        Engine::MariaDb => format!("CREATE TABLE {notes}, mood ENUM('glad', 'it''s bad') COMMENT 'How it felt') COMMENT 'Remarks'; ANALYZE TABLE orders;"),
        Engine::Sqlite => format!("CREATE TABLE {notes}, mood TEXT CHECK (mood IN ('glad', 'it''s bad'))); CREATE VIEW broken AS SELECT * FROM gone;"),
    });
    let schema = shop.get("schema").await;
    assert_eq!(schema["dialect"], engine.pick("postgres", "mariadb", "sqlite"));
    assert!(!schema.to_string().contains("password"), "{schema}");
    let mut tables = schema["tables"].clone();
    tables.as_array_mut().unwrap().reverse();
    let [orders, notes, users, statuses] =
        ["orders", "notes", "users", "statuses"].map(|name| named(&tables, name));

    assert_eq!((&orders["primary_key"], &orders["estimated_rows"]), (&json!(["id"]), &json!(4)));
    let keys = orders["foreign_keys"]
        .as_array()
        .unwrap()
        .iter()
        .map(|key| json!([key["columns"], key["target_table"], key["inferred"]]));
    assert_eq!(
        json!(keys.collect::<Vec<_>>()),
        json!([[["status_id"], "statuses", false], [["user_id"], "users", true]])
    );
    assert_eq!(named(&orders["columns"], "size")["values"], json!(["small", "large"]));
    assert_eq!(named(&notes["columns"], "mood")["values"], json!(["glad", "it's bad"]));
    assert_eq!(statuses["lookup"]["labels"], json!([["1", "open"], ["2", "paid"], ["3", "void"]]));
    assert!(named(&tables, "tags")["lookup"].is_null());
    assert_eq!((&notes["polymorphic"], &users["soft_delete"]), (&json!(["owner"]), &json!("deleted_at")));
    assert_eq!(named(&tables, "big")["kind"], "view");
    if engine != Engine::Sqlite {
        assert_eq!(
            (&notes["comment"], &named(&notes["columns"], "mood")["comment"]),
            (&json!("Remarks"), &json!("How it felt"))
        );
        assert!(schema["warnings"][0].as_str().unwrap().contains("superuser"));
        shop.db.run(engine.pick(
            "CREATE ROLE reader LOGIN; GRANT SELECT ON statuses TO reader; GRANT SELECT (id) ON users TO reader;",
            "CREATE USER reader; GRANT SELECT ON statuses TO reader; GRANT SELECT (id) ON users TO reader;",
            "",
        ));
    }
    if engine == Engine::Postgres {
        shop.rows("SELECT a FROM \"Old\".notes").await;
        assert_eq!(shop.query("SELECT * FROM rest").await.expect(200)["columns"], json!(["day"]));
    }

    shop.set(json!({"default_filters": {"statuses.id": "!= 3"}, "hidden": ["tags", "nothing.such"]})).await;
    let schema = shop.get("schema").await;
    let status = shop.get("status").await;
    assert_eq!(
        named(&schema["tables"], "statuses")["lookup"]["labels"],
        json!([["1", "open"], ["2", "paid"]])
    );
    assert!(!schema["tables"].to_string().contains("\"tags\""));
    assert!(
        status["hidden"].to_string().contains("users.password_hash")
            && status["warnings"].to_string().contains("nothing.such"),
        "{status}"
    );

    if engine != Engine::Sqlite {
        shop.set(json!({"url": shop.db.url().replace("askd@", "reader@").replace("root@", "reader@"), "hidden": null})).await;
        let status = shop.get("status").await;
        assert_eq!((&status["tables"], &status["warnings"]), (&json!(2), &json!([])));
        assert_eq!(shop.rows("SELECT max(id) FROM users").await, json!([[3]]));
    }
}

async fn a_refresh_reaches_every_process(mode: Mode) {
    let mut shop = Shop::on(mode, Engine::Sqlite, SHOP, json!({})).await;
    shop.get("schema").await;
    shop.db.run("CREATE TABLE later (a INTEGER)");
    assert_eq!(shop.refusal("SELECT * FROM later").await, "unknown_table");
    shop.app.elsewhere().await.post("/v1/datasources/shop/refresh", json!({})).await.expect(200);
    shop.rows("SELECT * FROM later").await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn reads_go_to_the_replica_over_few_connections_that_are_opened_late_and_closed_again() {
    let shop = Shop::start(Engine::Postgres, json!({"mode": "full"})).await;
    let replica = shop.db.another("replica");
    replica.run(&SHOP.replace("'open'", "'copy'"));
    shop.set(json!({"replica_url": replica.url()})).await;
    let connections = || {
        shop.db
            .value("SELECT count(*) FROM pg_stat_activity WHERE application_name = 'askd'")
            .parse::<u32>()
            .unwrap()
    };
    assert_eq!(connections(), 0);

    let reads =
        futures_util::future::join_all((0..20).map(|_| shop.rows("SELECT name FROM statuses WHERE id = 1")))
            .await;
    assert!(reads.iter().all(|rows| *rows == json!([["copy"]])) && (1..=4).contains(&connections()));
    shop.db
        .run("SELECT pg_terminate_backend(pid, 9000) FROM pg_stat_activity WHERE application_name = 'askd'");
    shop.rows("DELETE FROM orders").await;
    assert_eq!([&shop.db, &replica].map(|db| db.value("SELECT count(*) FROM orders")), ["0", "4"]);
    shop.app
        .tenant
        .patch("/v1/datasources/shop", json!({"url": replica.url()}))
        .await
        .expect_error(422, "replica_url");
    eventually("idle connections to close", async || connections() == 0).await;
}
