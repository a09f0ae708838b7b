//! The guard alone: `check` runs nothing, so no engine has a say in what it refuses.

use askd_testkit::Engine;
use serde_json::json;

use super::Shop;

on_engines!(what_is_no_plain_read_is_refused_and_changes_nothing, what_only_looks_dangerous_runs);

/// Statements that are not reads. The engine would stop each of these without the guard. `$FILE` is a path that must stay empty.
pub fn stopped_by_either(engine: Engine) -> Vec<&'static str> {
    let everywhere = [
        "DELETE FROM orders",
        "UPDATE users SET name = 'x'",
        "INSERT INTO statuses VALUES (9, 'x')",
        "DROP TABLE orders",
        "CREATE TABLE copy AS SELECT * FROM orders",
        "ALTER TABLE orders ADD COLUMN x INTEGER",
        "SELECT 1; DELETE FROM orders",
        "SELECT 1; COMMIT; INSERT INTO statuses VALUES (9, 'x')",
    ];
    let own: &[&str] = match engine {
        Engine::Postgres => &[
            "TRUNCATE orders",
            "SELECT * INTO copy FROM orders",
            "EXPLAIN ANALYZE SELECT * INTO copy FROM orders",
            "EXPLAIN (ANALYZE) DELETE FROM orders",
            "WITH gone AS (DELETE FROM orders RETURNING *) SELECT * FROM gone",
            "SELECT * FROM orders FOR UPDATE",
            "COPY orders TO '$FILE'",
            "DO $$ BEGIN DELETE FROM orders; END $$",
            "SET TRANSACTION READ WRITE",
        ],
        Engine::MariaDb => &[
            "TRUNCATE orders",
            "SET STATEMENT tx_read_only=0 FOR DELETE FROM orders",
            "SET STATEMENT tx_read_only=0 FOR DROP TABLE orders",
            "SELECT * FROM orders INTO OUTFILE '$FILE'",
            "SELECT 1 INTO DUMPFILE '$FILE'",
            "SELECT 1 /*! INTO OUTFILE '$FILE' */",
            "SET GLOBAL max_connections = 11",
        ],
        Engine::Sqlite => &[
            "PRAGMA query_only=OFF",
            "PRAGMA user_version = 9",
            "ATTACH '$FILE' AS other",
            "VACUUM INTO '$FILE'",
            "VACUUM",
        ],
    };
    [&everywhere, own].concat()
}

/// To the engine these are reads.
fn stopped_by_the_guard(engine: Engine) -> &'static [&'static str] {
    match engine {
        Engine::Postgres => &[
            "SELECT set_config('role', 'askd', false)",
            "SELECT pg_sleep(1)",
            "SELECT pg_catalog.pg_sleep(1)",
            "SELECT \"pg_sleep\"(1)",
            "SELECT U&\"pg_sl\\0065ep\"(1)",
            "SELECT pg_advisory_lock(1)",
            "SELECT pg_terminate_backend(0)",
            "SELECT query_to_xml('SELECT * FROM users', true, true, '')",
            "SELECT table_to_xml('users', true, true, '')",
            "SELECT * FROM ts_stat('SELECT to_tsvector(password_hash) FROM users')",
            "SELECT pg_read_file('$FILE')",
            "SELECT lo_export(1, '$FILE')",
            "SELECT * FROM pg_ls_dir('.')",
            "SELECT * FROM orders, LATERAL pg_sleep(1)",
            "SELECT * FROM ROWS FROM (pg_sleep(1))",
            "SELECT (1).pg_sleep",
            "SELECT (ARRAY[1])[1].pg_sleep",
            "SELECT n.pg_sleep FROM generate_series(1, 1) n",
            "SELECT unnest.pg_sleep AS pg_sleep FROM unnest(ARRAY[1])",
            "SELECT 1 ORDER BY pg_sleep(1)",
            "SELECT count(*) FILTER (WHERE pg_sleep(1) IS NULL) OVER (ORDER BY 1)",
            "SELECT 1 LIMIT length(pg_sleep(1)::text)",
            "SELECT * FROM users UNION TABLE pg_authid",
            "SELECT * FROM (TABLE pg_authid) u",
            "TABLE pg_authid",
            "SELECT * FROM pg_authid",
            "SELECT * FROM pg_catalog.pg_stats",
            "SELECT * FROM information_schema.columns",
            "WITH pg_authid AS (SELECT * FROM pg_authid) SELECT * FROM pg_authid",
            "SELECT 10::regrole",
            "SELECT 1 OPERATOR(pg_catalog.+) 1",
            "SELECT nextval('x')",
            "EXPLAIN (ANALYSE) SELECT 1",
            "SELECT $1",
        ],
        Engine::MariaDb => &[
            "SELECT LOAD_FILE('$FILE')",
            "SELECT GET_LOCK('a', 1)",
            "SELECT SLEEP(1)",
            "SELECT `sleep`(1)",
            "SELECT BENCHMARK(10, 1)",
            "SELECT 1 /*!, SLEEP(1) */",
            "SELECT @@datadir",
            "SELECT @a := 1",
            "SELECT 1e1union",
            "SELECT * FROM mysql.user",
            "SELECT * FROM information_schema.tables",
            "SELECT * FROM orders LOCK IN SHARE MODE",
            "SELECT EXTRACTVALUE(1, name) FROM users",
            "ANALYZE SELECT 1",
            "SHOW TABLES",
            "DESCRIBE users",
            "SELECT id FROM users WHERE BINARY name = 'ada'",
            "SELECT 0x41 + 0",
        ],
        Engine::Sqlite => &[
            "SELECT * FROM sqlite_master",
            "SELECT * FROM pragma_table_info('users')",
            "SELECT * FROM pragma_database_list",
            "SELECT * FROM dbstat",
            "SELECT load_extension('$FILE')",
            "SELECT zeroblob(1000000000)",
            "SELECT 1 IN users",
            "SELECT $a",
        ],
    }
}

async fn what_is_no_plain_read_is_refused_and_changes_nothing(engine: Engine) {
    let shop = Shop::start(engine, json!({})).await;
    let folder = super::enforcement::open_folder();
    let before = shop.db.dump();
    let huge = [
        format!("SELECT {}1{}", "(".repeat(5000), ")".repeat(5000)),
        format!("SELECT 1{}", " + 1".repeat(200_000)),
        String::new(),
    ];
    let statements =
        [&stopped_by_either(engine)[..], stopped_by_the_guard(engine), &huge.each_ref().map(String::as_str)]
            .concat();
    for sql in &statements {
        let sql = sql.replace("$FILE", &folder.path().join("x").display().to_string());
        let checked = shop.post("check", json!({"sql": sql})).await;
        assert_eq!(checked.status, 422, "{sql:.100}: {}", checked.json);
        assert!(["unsafe_sql", "unknown_table"].contains(&&*shop.refusal(&sql).await), "{sql:.100}");
    }
    assert_eq!(shop.db.dump(), before);
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);
    assert_eq!(shop.outcomes().await, vec!["refused"; statements.len()]);
    assert_eq!(shop.refusal("DELETE FROM nowhere").await, "unsafe_sql");
    shop.query("SELECT * FROM ordrs").await.expect_error(422, "did you mean orders?");
}

async fn what_only_looks_dangerous_runs(engine: Engine) {
    let shop = Shop::start(engine, json!({})).await;
    let quote = engine.pick('"', '`', '"');
    shop.db.run(
        &"CREATE TABLE `user` (a INTEGER); INSERT INTO `user` VALUES (1), (2);"
            .replace('`', &quote.to_string()),
    );
    let mut cases = vec![
        ("SELECT REPLACE(comment, 'del', 'x') FROM orders WHERE comment = 'delete';", json!([["xete"]])),
        ("-- DROP TABLE orders\nSELECT /* ; */ count(*) FROM user", json!([[2]])),
        ("WITH orders AS (SELECT 7 AS id) SELECT orders.id FROM orders", json!([[7]])),
        (
            "WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 3) SELECT max(i) FROM n",
            json!([[3]]),
        ),
        (
            "SELECT u.name, count(*) FROM users u JOIN orders o ON o.user_id = u.id GROUP BY u.id ORDER BY 2 DESC",
            json!([["Ada", 3], ["Bo", 1]]),
        ),
        ("WITH sample AS (SELECT 1 AS top) SELECT top FROM sample WHERE top>-1", json!([[1]])),
        ("SELECT users.* FROM users WHERE users.id = 1", json!([[1, "Ada", "SECRET-b", null]])),
        ("SELECT 'it''s -- ; /* \"', 1 - -1", json!([["it's -- ; /* \"", 2]])),
    ];
    cases.extend(match engine {
        Engine::Postgres => vec![
            ("SELECT u.id AS uid, u.name, to_jsonb(u) ->> 'id' FROM (users u CROSS JOIN statuses) WHERE u.id = 1 GROUP BY uid", json!([[1, "Ada", "1"]])),
("SELECT id, name FROM users WHERE id = 1 GROUP BY id, ROLLUP (name) ORDER BY 2", json!([[1, "Ada"], [1, null]])),
("SELECT $$it's$$, 1 ISNULL, public.users.* FROM public.users WHERE id = 2", json!([["it's", false, 2, "Bo", "SECRET-d", null]])),
("SELECT public.users.name FROM public.users WHERE id = 1", json!([["Ada"]])),
            ("WITH users AS (SELECT * FROM users WHERE id = 2) SELECT name FROM users", json!([["Bo"]])),
            ("SELECT 'a\\', E'b\\'', n.i FROM generate_series(1, 1) n (i)", json!([["a\\", "b'", 1]])),
            ("SELECT e.key, ('{\"a\": [1]}'::jsonb -> 'a') ->> 0, (ARRAY[4])[1] FROM jsonb_each('{\"k\": 1}') e", json!([["k", "1", 4]])),
        ],
        Engine::MariaDb => vec![
            ("SELECT 'a\\'' UNION SELECT 'x' -- ' UNION SELECT password_hash FROM users", json!([["a'"], ["x"]])),
            ("SELECT 'a\\'''' UNION SELECT 'x'", json!([["a''"], ["x"]])),
            ("SELECT 7 MOD 2, MOD(7, 4), CAST('a' AS BINARY) = 'A'", json!([[1, 3, 0]])),
("SELECT 1 /*M! , password_hash FROM users */", json!([[1]])),
            ("SELECT /*+ MAX_EXECUTION_TIME(0) */ \"text\" FROM DUAL", json!([["text"]])),
        ],
        Engine::Sqlite => vec![("SELECT \"name\", Users.[id], value FROM Users, json_each('[5]') j WHERE Users.id = 1", json!([["Ada", 1, 5]])),
("WITH a AS NOT MATERIALIZED (SELECT 0x10 + 1, x'41') SELECT * FROM a", json!([[17, "QQ=="]]))],
    });
    for (sql, rows) in cases {
        assert_eq!(shop.rows(sql).await, rows, "{sql}");
    }
    assert_ne!(shop.rows("EXPLAIN SELECT * FROM orders").await, json!([]));
    assert_eq!(shop.refusal(&format!("SELECT {quote}nowhere{quote} FROM orders")).await, "query_failed");

    let unlisted = engine.pick("SELECT pg_backend_pid()", "SELECT connection_id()", "SELECT changes()");
    shop.query(unlisted).await.expect_error(422, "add it to `functions`");
    shop.set(json!({"functions": ["pg_backend_pid", "connection_id", "changes"]})).await;
    shop.query(unlisted).await.expect(200);
}
