//! Results come whole, within their limits.

use askd_testkit::{Engine, text};
use serde_json::json;

use super::{Shop, endless_query};

on_engines!(no_value_loses_a_digit_in_json_or_csv, rows_size_and_time_are_capped);

async fn no_value_loses_a_digit_in_json_or_csv(engine: Engine) {
    let shop = Shop::start(engine, json!({})).await;
    let (script, sql, row) = match engine {
        Engine::Postgres => (
            "CREATE TYPE mood AS ENUM ('glad')",
            "SELECT 12345678901234567890.123456789012345678901, 'NaN'::numeric, 'NaN'::float8, 'infinity'::timestamp, 'glad'::mood,
                    ARRAY[[1, 2], [3, NULL]], true, '\\x00ff'::bytea, 0.1::float8 + 0.2",
            json!(["12345678901234567890.123456789012345678901", "NaN", "NaN", "infinity", "glad", "{{1,2},{3,NULL}}", true, "AP8=", 0.30000000000000004]),
        ),
        Engine::MariaDb => (
            "CREATE TABLE odd (a DECIMAL(40, 20), b DATE, c TINYINT(1), d BIGINT UNSIGNED, e BLOB, f BIT(9), g JSON, h TEXT COLLATE utf8mb4_bin);
             INSERT INTO odd VALUES (12345678901234567890.12345678901234567891, '0000-00-00', 7, 18446744073709551615, x'00ff', 257, '[1]', 'é')",
            "SELECT * FROM odd",
            json!(["12345678901234567890.12345678901234567891", "0000-00-00", 7, "18446744073709551615", "AP8=", 257, "[1]", "é"]),
        ),
        Engine::Sqlite => ("", "SELECT x'00ff', 0.1 + 0.2, 1e999, char(0)", json!(["AP8=", 0.30000000000000004, "inf", "\0"])),
    };
    shop.db.run(script);
    let result = shop.query(sql).await.expect(200);
    assert_eq!(result["rows"], json!([row]));
    assert_eq!(
        shop.app.tenant.get(&format!("/v1/runs/{}", text(&result["run_id"]))).await.expect(200),
        result
    );

    let result = shop
        .query("SELECT 9007199254740993 AS a, -5 AS a, NULL AS b, '=1+1' AS c, 'é,\"' AS d")
        .await
        .expect(200);
    assert_eq!(result["rows"], json!([["9007199254740993", -5, null, "=1+1", "é,\""]]));
    let csv =
        shop.app.tenant.get(&format!("/v1/runs/{}?format=csv", text(&result["run_id"]))).await.expect(200);
    assert_eq!(
        text(&csv).trim_start_matches('\u{feff}'),
        "a,a,b,c,d\r\n9007199254740993,-5,,'=1+1,\"é,\"\"\"\r\n"
    );
    assert_eq!(
        shop.query("SELECT id, name FROM statuses WHERE id = 0").await.expect(200)["columns"],
        json!(["id", "name"])
    );
}

async fn rows_size_and_time_are_capped(engine: Engine) {
    let shop = Shop::start(engine, json!({"max_rows": 3})).await;
    for (sql, rows, truncated) in [
        ("SELECT id FROM orders ORDER BY id DESC", json!([[4], [3], [2]]), true),
        ("SELECT max(id) FROM orders GROUP BY id ORDER BY 1 LIMIT 99", json!([[1], [2], [3]]), true),
        ("SELECT id FROM statuses ORDER BY id", json!([[1], [2], [3]]), false),
    ] {
        let result = shop.query(sql).await.expect(200);
        assert_eq!((&result["rows"], &result["truncated"]), (&rows, &json!(truncated)), "{sql}");
    }
    let wide = engine.pick("repeat('x', 5000000)", "repeat('x', 5000000)", "printf('%.5000000c', 'x')");
    let result = shop.query(&format!("SELECT {wide} FROM statuses")).await.expect(200);
    assert_eq!((result["rows"].as_array().unwrap().len(), &result["truncated"]), (1, &json!(true)));

    shop.set(json!({"statement_timeout_seconds": 0.5})).await;
    assert_eq!(shop.refusal(&endless_query()).await, "query_timeout");
    assert_eq!(shop.outcomes().await.last().unwrap(), "timed_out");
}

#[tokio::test]
#[ignore = "needs the sqlite3 client"]
async fn a_call_that_sqlite_cannot_interrupt_is_not_waited_for() {
    let shop = Shop::start(Engine::Sqlite, json!({"statement_timeout_seconds": 0.1})).await;
    let slow = "SELECT instr(printf('%.*c', 9000000, 'a'), printf('%.*c', 4000000, 'a') || 'b')";
    assert_eq!(shop.refusal(slow).await, "query_timeout");
}
