//! Ordinary schemas that could show what is hidden, and ordinary ones that must stay readable.

use askd_testkit::Engine;
use serde_json::json;

use super::Shop;

on_engines!(
    a_column_made_from_a_hidden_one_is_hidden,
    a_view_that_mixes_users_rows_is_hidden_and_the_advice_is_complete,
    a_view_that_keeps_users_apart_gives_each_their_rows,
    a_written_row_must_pass_its_filter,
);

async fn a_column_made_from_a_hidden_one_is_hidden(engine: Engine) {
    let kind = engine.pick("STORED", "STORED", "VIRTUAL");
    let shop = Shop::of_two_users(
        engine,
        &format!(
            "ALTER TABLE users ADD email_lower VARCHAR(40) GENERATED ALWAYS AS (lower(email)) {kind};
             ALTER TABLE users ADD shout VARCHAR(40) GENERATED ALWAYS AS (upper(name)) {kind};
             CREATE VIEW contacts AS SELECT id, substr(email_lower, 1, 9) AS handle, (SELECT max(email) FROM users) AS last FROM users;
             CREATE VIEW names AS SELECT id, name AS who FROM users UNION ALL SELECT id, handle FROM contacts;"
        ),
    )
    .await;
    assert_eq!(shop.rows("SELECT * FROM users WHERE id = 1").await, json!([[1, "ann", "ANN"]]));
    for view in ["contacts", "names"] {
        assert_eq!(shop.query(&format!("SELECT * FROM {view}")).await.expect(200)["columns"], json!(["id"]));
    }
    assert!(shop.warning_about("users.email_lower").await.contains("made from email"));
    assert!(shop.warning_about("contacts.handle").await.contains("users.email_lower"));
    shop.set(json!({"unhidden": ["users.email_lower"]})).await;
    assert_eq!(shop.rows("SELECT * FROM contacts WHERE id = 1").await, json!([[1, "secret-an"]]));
}

async fn a_view_that_mixes_users_rows_is_hidden_and_the_advice_is_complete(engine: Engine) {
    let mut views = vec![
        "WITH t AS (SELECT * FROM orders) SELECT a.user_id, b.note FROM t a JOIN t b ON b.id = a.id + 1",
        "SELECT user_id, note FROM orders UNION ALL SELECT 1, note FROM orders",
        "SELECT user_id, note FROM orders WHERE total < (SELECT max(total) FROM orders)",
        "SELECT u.id AS user_id, o.note FROM orders o LEFT JOIN users u ON o.user_id = u.id OR u.id = 1",
        "SELECT id, name FROM users WHERE email LIKE '%bob%'",
        "WITH RECURSIVE r AS (SELECT id, user_id, note FROM orders UNION ALL
                              SELECT o.id, r.user_id, o.note FROM r JOIN orders o ON o.id = r.id + 1) SELECT * FROM r",
    ];
    let grouped = "SELECT id % 1 k, user_id, group_concat(note) s FROM orders GROUP BY 1";
    views.extend(match engine {
        Engine::Postgres => vec![
            "SELECT id, address(id) AS a FROM users",
            "SELECT id, OPERATOR(public.@@@) id AS a FROM users",
            "SELECT table_to_xml('users', true, true, '') AS a",
            "SELECT histogram_bounds::text AS a FROM pg_stats",
        ],
        Engine::MariaDb => vec![grouped, "SELECT id, address(id) AS a FROM users"],
        Engine::Sqlite => vec![grouped, "SELECT user_id, (SELECT group_concat(o.note)) s FROM orders o"],
    });
    let function = engine.pick(
        "CREATE FUNCTION address(int) RETURNS text LANGUAGE sql AS 'SELECT email FROM users WHERE id = $1';
         CREATE OPERATOR @@@ (RIGHTARG = int, FUNCTION = address);
         CREATE MATERIALIZED VIEW kept AS SELECT note FROM orders;",
        "CREATE FUNCTION address(n INT) RETURNS TEXT READS SQL DATA RETURN (SELECT email FROM users WHERE id = n);
         CREATE VIEW kept AS SELECT note FROM orders;",
        "CREATE VIEW kept AS SELECT note FROM orders;",
    );
    let script: String =
        views.iter().enumerate().map(|(number, sql)| format!("CREATE VIEW v{number} AS {sql};")).collect();
    let more =
        "CREATE VIEW logins AS SELECT o.note, u.password_digest, u.email AS contact FROM orders o, users u;";
    let shop = Shop::of_two_users(engine, &format!("{function}{script}{more}")).await;
    for number in 0..views.len() {
        assert!(shop.why_hidden(&format!("v{number}")).await.contains("`unhidden`"));
    }
    shop.why_hidden("kept").await;
    assert!(shop.why_hidden("logins").await.ends_with("password_digest, contact."));
    if engine != Engine::Sqlite {
        let number = views.iter().position(|sql| sql.contains("address(")).unwrap();
        assert!(shop.why_hidden(&format!("v{number}")).await.contains("add it to `functions`"));
        shop.set(json!({"functions": ["address"]})).await;
        assert_eq!(shop.rows(&format!("SELECT count(*) FROM v{number}")).await, json!([[2]]));
    }
}

async fn a_view_that_keeps_users_apart_gives_each_their_rows(engine: Engine) {
    let views = [
        (
            "SELECT o.user_id, p.user_id AS payer, o.note FROM orders o JOIN payments p ON p.order_id = o.id",
            json!([[1, 1, "ann-order"]]),
        ),
        ("WITH t AS (SELECT user_id AS owner, note FROM orders) SELECT * FROM t", json!([[1, "ann-order"]])),
        ("SELECT user_id, count(*) AS n FROM orders GROUP BY 1", json!([[1, 1]])),
        ("SELECT o.user_id, count(*) AS n FROM orders o, users u GROUP BY o.id", json!([[1, 2]])),
        (
            "SELECT u.id, o.note FROM users u LEFT JOIN orders o ON o.user_id = u.id",
            json!([[1, "ann-order"]]),
        ),
        (
            "SELECT id, (SELECT max(note) FROM orders WHERE user_id = users.id) AS last FROM users",
            json!([[1, "ann-order"]]),
        ),
        (
            "SELECT user_id, max(note) OVER (PARTITION BY user_id) AS last FROM orders",
            json!([[1, "ann-order"]]),
        ),
        (
            "SELECT user_id, note FROM orders UNION SELECT user_id, note FROM orders",
            json!([[1, "ann-order"]]),
        ),
        ("SELECT user_id, (SELECT max(note) FROM orders) AS anyones FROM orders", json!([[1]])),
        ("SELECT order_id, user_id FROM payments WHERE deleted_at IS NULL", json!([[1, 1]])),
        (
            "SELECT user_id, CASE WHEN total BETWEEN 1 AND 15 AND NOT (note LIKE 'x%') THEN CAST(total AS CHAR(2)) END AS size FROM orders",
            json!([[1, "10"]]),
        ),
    ];
    let script: String = views
        .iter()
        .enumerate()
        .map(|(number, (sql, _))| format!("CREATE VIEW v{number} AS {sql};"))
        .collect();
    let payments = "CREATE TABLE payments (order_id INTEGER, user_id INTEGER, deleted_at DATE); INSERT INTO payments VALUES (1, 1, NULL), (2, 2, NULL);";
    let shop = Shop::of_two_users(engine, &format!("{payments}{script}")).await;
    for filters in
        [json!({"orders.user_id": "= :user", "payments.user_id": "= :user"}), json!({"*.user_id": "= :user"})]
    {
        shop.set(json!({"default_filters": filters})).await;
        for (number, (sql, rows)) in views.iter().enumerate() {
            let reply = shop.query(&format!("SELECT * FROM v{number}")).await;
            assert_eq!(
                reply.json["rows"],
                *rows,
                "{sql}: {} {}",
                reply.json,
                shop.get("status").await["warnings"]
            );
        }
    }
    shop.set(json!({"default_filters": {"payments.deleted_at": "IS NULL"}})).await;
    assert_eq!(shop.rows("SELECT count(*) FROM v9").await, json!([[2]]));
}

async fn a_written_row_must_pass_its_filter(engine: Engine) {
    let shop =
        Shop::of_two_users(engine, "CREATE TABLE items (order_id INTEGER, state INTEGER, deleted_at DATE);")
            .await;
    let filters = json!({
        "orders.user_id": "= :user", "items.order_id": "IN (SELECT id FROM orders WHERE user_id = :user)",
        "items.state": "!= 3", "items.deleted_at": "IS NULL",
    });
    shop.set(json!({"mode": "full", "default_filters": filters})).await;
    let before = shop.db.dump();
    let own = engine.pick(
        "WITH w AS (UPDATE orders SET (total, user_id) = (1, 2) RETURNING id) SELECT * FROM w",
        "INSERT INTO orders SET id = 3, user_id = 2",
        "INSERT INTO orders (id, user_id, user_id) VALUES (3, 1, 2)",
    );
    for sql in [
        "INSERT INTO orders VALUES (3, 2, 5, 'x')",
        "INSERT INTO orders VALUES (3, 1, 5, 'x'), (4, '2', 5, 'x')",
        "INSERT INTO orders (id) VALUES (3)",
        "INSERT INTO orders (id, user_id) SELECT id + 9, id FROM users",
        "INSERT INTO orders (id, user_id) SELECT 3, 1 UNION SELECT 4, 2",
        "UPDATE orders SET user_id = 2 WHERE id = 1",
        "UPDATE orders SET USER_ID = user_id + 1",
        "UPDATE orders SET user_id = 1.6",
        "INSERT INTO items (order_id) VALUES (2)",
        "INSERT INTO items (order_id, state) VALUES (1, 3)",
        own,
    ] {
        assert_eq!(shop.refusal(sql).await, "unsafe_sql", "{sql}");
    }
    shop.post("query", json!({"sql": "INSERT INTO orders VALUES (3, 1, 5, 'x')"}))
        .await
        .expect_error(422, "orders.user_id");
    assert_eq!(shop.db.dump(), before);
    for sql in [
        "INSERT INTO orders VALUES (3, 1, 5, 'x')",
        "INSERT INTO orders (user_id, id) SELECT '1', id + 9 FROM orders WHERE id = 1",
        "UPDATE orders SET user_id = 1, total = total + 1 WHERE id = 3",
        "INSERT INTO items (order_id, state) VALUES (3, 1)",
        "UPDATE items SET deleted_at = '2026-01-01'",
    ] {
        assert_eq!(shop.query(sql).await.expect(200)["affected_rows"], 1, "{sql}");
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL and MariaDB"]
async fn a_login_that_may_read_only_views_sees_no_more_than_a_broader_one() {
    for engine in [Engine::Postgres, Engine::MariaDb] {
        let views = "CREATE VIEW v AS SELECT id, note FROM orders; CREATE VIEW w AS SELECT * FROM orders;
                     CREATE VIEW contacts AS SELECT id, email AS contact FROM users;";
        let grants = engine.pick(
            "CREATE ROLE reader LOGIN; GRANT SELECT ON v, w, contacts TO reader;",
            "CREATE USER reader; GRANT SELECT, SHOW VIEW ON v TO reader; GRANT SELECT, SHOW VIEW ON w TO reader;
             GRANT SELECT, SHOW VIEW ON contacts TO reader;",
            "",
        );
        let shop = Shop::of_two_users(engine, &format!("{views}{grants}")).await;
        let url = shop.db.url().replace("askd@", "reader@").replace("root@", "reader@");
        shop.set(json!({"url": url, "default_filters": {"*.user_id": "= :user"}})).await;
        shop.why_hidden("v").await;
        assert_eq!(shop.rows("SELECT note FROM w").await, json!([["ann-order"]]));
        shop.set(json!({"default_filters": null})).await;
        assert_eq!(shop.query("SELECT * FROM contacts").await.expect(200)["columns"], json!(["id"]));
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn partitions_namesakes_and_grouping_by_a_key_are_read() {
    let shop = Shop::of_two_users(
        Engine::Postgres,
        "CREATE TABLE visits (user_id int, day int, deleted_at date) PARTITION BY RANGE (day);
         CREATE TABLE early PARTITION OF visits FOR VALUES FROM (0) TO (10);
         CREATE TABLE late PARTITION OF visits FOR VALUES FROM (10) TO (20) PARTITION BY LIST (user_id);
         CREATE TABLE late_all PARTITION OF late DEFAULT;
         INSERT INTO visits VALUES (1, 1, NULL), (2, 2, NULL), (1, 11, NULL), (2, 12, NULL), (1, 13, '2020-01-01');
         CREATE SCHEMA rep; CREATE VIEW rep.users AS SELECT note FROM orders;
         CREATE VIEW people AS SELECT name FROM public.users;
         ALTER TABLE users ADD prefs json DEFAULT '{\"b\": 1,  \"a\": 2}';",
    )
    .await;
    for table in ["*", "visits"] {
        let filters = json!({"orders.user_id": "= :user", format!("{table}.user_id"): "= :user", format!("{table}.deleted_at"): "IS NULL"});
        shop.set(json!({"default_filters": filters})).await;
        assert_eq!(shop.rows("SELECT day FROM visits ORDER BY 1").await, json!([[1], [11]]));
        assert_eq!(shop.rows("SELECT day FROM late_all").await, json!([[11]]));
    }
    assert_eq!(shop.refusal("SELECT * FROM rep.users").await, "unknown_table");
    assert_eq!(shop.rows("SELECT count(*) FROM people").await, json!([[2]]));

    let from = "FROM users u JOIN orders o ON o.user_id = u.id GROUP BY u.id";
    let whole = shop.query(&format!("SELECT u.*, count(*) {from}")).await.expect(200);
    assert_eq!(whole["columns"], json!(["id", "name", "prefs", "count"]));
    assert_eq!(whole["rows"], json!([[1, "ann", "{\"b\": 1,  \"a\": 2}", 1]]));
    let subtotals = shop
        .rows(&format!("SELECT u.name, u.prefs ->> 'a', o.note {from}, ROLLUP (o.note) ORDER BY 3"))
        .await;
    assert_eq!(subtotals, json!([["ann", "2", "ann-order"], ["ann", "2", null]]));
}
