//! Running beside a customer's database: poolers, connections, indexes, URLs, and each engine's own spellings.

use askd_testkit::{Engine, Pooler, eventually, text};
use serde_json::json;

use super::{Shop, are_same_rows};

on_engines!(a_plain_comparison_uses_its_index_behind_a_users_filter, an_engines_own_spellings_are_read);

async fn a_plain_comparison_uses_its_index_behind_a_users_filter(engine: Engine) {
    let rows: Vec<_> = (3..5000).map(|id| format!("({id}, 1, {id}, 'n')")).collect();
    let analyze = engine.pick("ANALYZE", "ANALYZE TABLE orders", "ANALYZE");
    let shop =
        Shop::of_two_users(engine, &format!("INSERT INTO orders VALUES {}; {analyze};", rows.join(", ")))
            .await;
    for (sql, ids) in [
        ("SELECT id FROM orders WHERE id = 4", json!([[4]])),
        ("SELECT o.id FROM orders o WHERE o.note = 'n' AND (o.id IN (2, 4))", json!([[4]])),
        ("SELECT id FROM orders WHERE id BETWEEN 2 AND 3", json!([[3]])),
        ("SELECT o.id FROM users u JOIN orders o ON o.id = u.id WHERE u.id = 1", json!([[1]])),
    ] {
        assert_eq!(shop.rows(sql).await, ids);
        let sent =
            text(&shop.post("check", json!({"sql": sql, "user": "1"})).await.expect(200)["executed_sql"]);
        let plan =
            shop.db.run(&format!("{} {sent}", engine.pick("EXPLAIN", "EXPLAIN", "EXPLAIN QUERY PLAN")));
        let uses_key = |line: &String| match engine {
            Engine::Postgres => line.contains("orders_pkey"),
            Engine::MariaDb => line.contains("orders const") || line.contains("orders range"),
            Engine::Sqlite => line.contains("SEARCH") && line.contains("orders USING INTEGER PRIMARY KEY"),
        };
        assert!(plan.iter().map(|row| row.join(" ")).any(|line| uses_key(&line)), "{sent}: {plan:?}");
    }
    let outer = "SELECT u.id FROM users u LEFT JOIN orders o ON o.id = u.id AND u.id = 2 WHERE o.id IS NULL OR o.id = 9 ORDER BY 1";
    assert_eq!(shop.rows(outer).await, json!([[1], [2]]));
}

async fn an_engines_own_spellings_are_read(engine: Engine) {
    let shop = Shop::of_two_users(engine, "").await;
    for sql in ["TABLE orders", "SELECT * FROM (TABLE orders) o", "TABLE orders UNION TABLE orders"] {
        assert_eq!(shop.rows(sql).await, json!([[1, 1, 10, "ann-order"]]));
    }
    if engine != Engine::MariaDb {
        return;
    }
    for sql in [
        "SELECT extract(year_month FROM '2026-03-09'), EXTRACT(DAY_MINUTE FROM (TIMESTAMP '2026-03-09 04:05:06')) + 1",
        "SELECT extract(hour_second FROM TIME '104:05:06'), extract(year FROM '2026-03-09')",
        "SELECT !id + 1, !(id = 1), !u.id = 0, !isnull(name), id != 1 FROM users u",
        "SELECT name FROM users WHERE name SOUNDS LIKE concat('an', 'ne') AND id > 0",
        "SELECT name FROM (SELECT name, name AS sounds FROM users) u WHERE 1 = 1 AND sounds LIKE 'b%'",
    ] {
        assert!(are_same_rows(&shop.rows(sql).await, shop.db.run(sql), false), "{sql}");
    }
    let url = format!(
        "jdbc:{}?useUnicode=true&characterEncoding=UTF-8&serverTimezone=UTC&useSSL=false",
        shop.db.url()
    );
    shop.set(json!({"url": url})).await;
    shop.rows("SELECT 1").await;
    shop.set(json!({"url": format!("{}?useSSL=true", shop.db.url())})).await;
    shop.query("SELECT 1").await.expect_error(422, "TLS");
    let unknown = json!({"url": format!("{}?allowLoadLocalInfile=true", shop.db.url())});
    shop.app.tenant.patch("/v1/datasources/shop", unknown).await.expect_error(422, "allowloadlocalinfile");
}

#[tokio::test]
#[ignore = "needs PostgreSQL and PgBouncer"]
async fn a_database_behind_pgbouncer_is_read_and_written() {
    let shop =
        Shop::of_two_users(Engine::Postgres, "CREATE SCHEMA old; CREATE TABLE old.users (id int);").await;
    for mode in ["session", "transaction"] {
        let pooler = Pooler::start(shop.db.postgres(), mode).await;
        shop.set(json!({"mode": "full", "url": format!("{}?search_path=old,public", pooler.url_of("shop"))}))
            .await;
        for _ in 0..3 {
            let reads = (0..8).map(|_| shop.rows("SELECT note, 0.1::float8 + 0.2 FROM orders WHERE id = 1"));
            let writes = (0..4).map(|_| shop.rows("INSERT INTO users VALUES (7)"));
            let (reads, _) =
                tokio::join!(futures_util::future::join_all(reads), futures_util::future::join_all(writes));
            assert!(
                reads.iter().all(|rows| *rows == json!([["ann-order", 0.300_000_000_000_000_04]])),
                "{reads:?}"
            );
            assert_eq!(shop.rows("SELECT id FROM orders WHERE id = 0").await, json!([]));
        }
    }
    assert_eq!(shop.db.value("SELECT count(*) FROM old.users"), "24");
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn changing_the_settings_opens_no_more_connections() {
    let shop = Shop::of_two_users(Engine::Postgres, "").await;
    let connections = |database: &str| {
        let sql = format!(
            "SELECT count(*) FROM pg_stat_activity WHERE application_name = 'askd' AND datname = '{database}'"
        );
        shop.db.value(&sql).parse::<u32>().unwrap()
    };
    for rows in 1..=10 {
        shop.set(json!({"max_rows": rows})).await;
        shop.rows("SELECT 1 FROM orders").await;
    }
    assert!((1..=4).contains(&connections("shop")));
    shop.set(json!({"url": shop.db.another("other").url(), "default_filters": null})).await;
    shop.rows("SELECT 1").await;
    eventually("the earlier connections to close", async || connections("shop") == 0).await;
}

#[tokio::test]
#[ignore = "needs the sqlite3 client"]
async fn a_slow_sqlite_function_stops_at_its_timeout() {
    let shop = Shop::of_two_users(Engine::Sqlite, "").await;
    shop.set(json!({"statement_timeout_seconds": 0.5, "mode": "full"})).await;
    let slow = "instr(printf('%.*c', 60000000, 'a'), printf('%.*c', 9000000, 'a') || 'b')";
    // Each of these would keep one of the four connections for hours.
    for _ in 0..5 {
        assert_eq!(shop.refusal(&format!("SELECT {slow}")).await, "query_timeout");
    }
    let write =
        format!("UPDATE users SET name = CASE id WHEN 1 THEN printf('%.*c', 9000000, 'a') ELSE {slow} END");
    shop.query(&write).await.expect_error(422, "has not ended in time");
    shop.set(json!({"statement_timeout_seconds": 30})).await;
    assert_eq!(shop.rows("SELECT name FROM users").await, json!([["ann"], ["bob"]]));
}
