//! The modes `ask` and `full`.

use askd_testkit::{Client, Engine, Mode, Provider, Reply, Signal, eventually};
use serde_json::{Value, json};

use super::{SHOP, Shop, execute, restrictions};
use crate::app::cancel;

on_both!(
    a_write_waits_for_the_tenants_yes,
    the_judge_can_only_ask_for_more_approval,
    a_write_runs_once_across_a_crash_and_a_retry
);
on_engines!(a_write_keeps_to_what_is_hidden_and_filtered);

const RAISE: &str = "UPDATE orders SET user_id = user_id + 1 WHERE id = 1";
const RAISED: &str = "SELECT user_id - 1 FROM orders WHERE id = 1";

async fn approve(client: &Client, ask: &Value, approve: bool) -> Reply {
    let body = json!({"tool_call_id": ask["pending"][0]["id"], "approve": approve});
    client.post(&format!("/v1/asks/{}/approvals", ask["id"].as_str().unwrap()), body).await
}

async fn a_write_waits_for_the_tenants_yes(mode: Mode) {
    let shop = Shop::on(mode, Engine::Sqlite, SHOP, json!({"mode": "ask", "end_users": true})).await;
    let tenant = &shop.app.tenant;
    let chat = shop.chat().await;
    assert_eq!(shop.refusal(RAISE).await, "unsafe_sql");
    shop.conclude(&shop.ask_for(&chat, RAISED).await).await;

    let ask = shop.ask_for(&chat, RAISE).await;
    let waiting = tenant.outcome(&ask).await;
    assert_eq!(
        (&waiting["pending"][0]["needs"], &waiting["pending"][0]["arguments"]["sql"]),
        (&json!("approval"), &json!(RAISE))
    );
    approve(&tenant.token(json!({"user": "1"})).await, &waiting, true)
        .await
        .expect_error(403, "tenant's approval");
    approve(tenant, &waiting, false).await.expect(200);
    assert!(shop.conclude(&ask).await.0.contains("denied"));

    let ask = shop.ask_for(&chat, RAISE).await;
    tenant.outcome(&ask).await;
    cancel(tenant, &ask).await;
    assert_eq!(shop.db.value(RAISED), "0");

    let ask = shop.ask_for(&chat, RAISE).await;
    approve(tenant, &tenant.outcome(&ask).await, true).await.expect(200);
    assert!(shop.conclude(&ask).await.0.contains("\"affected_rows\":1"));
    assert_eq!(shop.db.value(RAISED), "1");

    // A yes does not outlast the mode.
    let ask = shop.ask_for(&chat, RAISE).await;
    let waiting = tenant.outcome(&ask).await;
    shop.set(json!({"mode": "read_only"})).await;
    approve(tenant, &waiting, true).await.expect(200);
    shop.conclude(&ask).await;
    assert_eq!(shop.outcomes().await, ["refused", "ok", "denied", "cancelled", "ok", "refused"]);
}

async fn the_judge_can_only_ask_for_more_approval(mode: Mode) {
    let shop = Shop::on(mode, Engine::Sqlite, SHOP, json!({"mode": "ask"})).await;
    let judge = Provider::start().await;
    let tenant = &shop.app.tenant;
    tenant.put("/v1/providers/judge", judge.spec("judge-key")).await.expect(200);
    shop.set(json!({"models": {"judge": {"provider": "judge"}}})).await;
    let chat = tenant.chat(json!({"datasource": "shop", "provider": "main"})).await;

    let ask = shop.ask_for(&chat, RAISED).await;
    let call = judge.next_call().await;
    assert_eq!((call.question(), &tenant.ask(&ask).await["step"]), (RAISED.into(), &json!("judging")));
    call.answer("Read.");
    assert!(shop.conclude(&ask).await.0.contains("[[0]]"));

    for verdict in [Some("WRITE"), Some("It may read or write"), None] {
        let ask = shop.ask_for(&chat, RAISED).await;
        let call = judge.next_call().await;
        match verdict {
            Some(verdict) => call.answer(verdict),
            None => call.refuse(500, &[], json!({"message": "down"})),
        }
        approve(tenant, &tenant.outcome(&ask).await, true).await.expect(200);
        assert!(shop.conclude(&ask).await.0.contains("[[0]]"));
    }
    assert_eq!(tenant.outcome(&shop.ask_for(&chat, RAISE).await).await["status"], "waiting");
    assert!(!judge.has_call().await);
}

async fn a_write_runs_once_across_a_crash_and_a_retry(mode: Mode) {
    let app = crate::app::App::with_env(mode, &[("ASKD_LEASE_SECONDS", "2")]).await;
    let mut shop = Shop::with(app, Engine::Sqlite, SHOP, json!({"mode": "full"})).await;
    let chat = shop.chat().await;

    // askd is killed with the write committed, and nothing of that in its own database.
    let stall = match mode {
        Mode::Embedded => {
            "CREATE TRIGGER stall BEFORE INSERT ON run_results BEGIN SELECT count(*) FROM (WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i FROM n) SELECT i FROM n); END"
        }
        Mode::ScaledOut => {
            "CREATE FUNCTION stall() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN PERFORM pg_sleep(600); END';
                            CREATE TRIGGER stall BEFORE INSERT ON run_results EXECUTE FUNCTION stall()"
        }
    };
    shop.app.deployment.execute(stall);
    let ask = shop.ask_for(&chat, RAISE).await;
    eventually("the write", async || shop.db.value(RAISED) == "1").await;
    if mode == Mode::ScaledOut {
        let stalled = "SELECT count(*) FROM pg_stat_activity WHERE wait_event = 'PgSleep'";
        eventually("the stall", async || shop.app.deployment.count(stalled) == 1).await;
    }
    shop.app.deployment.worker().0.stop(Signal::SIGKILL).await;
    shop.app.deployment.execute(if mode == Mode::Embedded {
        "DROP TRIGGER stall"
    } else {
        "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE wait_event = 'PgSleep'; DROP TRIGGER stall ON run_results"
    });
    shop.app.deployment.worker().0.start_again().await;

    let call = shop.call().await;
    assert!(call.question().contains("may or may not have taken effect"), "{}", call.question());
    execute(call, &RAISE.to_lowercase());
    assert!(shop.conclude(&ask).await.0.contains("not sent twice"));
    shop.app.tenant.post(&format!("/v1/asks/{ask}/retry"), json!({})).await.expect(202);
    execute(shop.call().await, RAISE);
    shop.conclude(&ask).await;
    assert_eq!(shop.db.value(RAISED), "1");
    assert_eq!(shop.outcomes().await, ["interrupted", "refused", "refused"]);

    // A new question may ask for it again, and a round's statements run in their order.
    let ask = chat.ask("Again").await;
    let arguments = [RAISE, RAISED].map(|sql| json!({"sql": sql}).to_string());
    shop.call().await.call_tools(&[
        ("a", "execute_query", arguments[0].clone()),
        ("b", "execute_query", arguments[1].clone()),
    ]);
    assert!(shop.conclude(&ask).await.0.contains("[[2]]"));
}

async fn a_write_keeps_to_what_is_hidden_and_filtered(engine: Engine) {
    let shop = Shop::start(engine, restrictions()).await;
    shop.set(json!({"mode": "full"})).await;
    let before = shop.db.dump();
    let own: &[&str] = match engine {
        Engine::Postgres => &[
            "UPDATE users u SET name = u::text",
            "UPDATE users SET name = to_json(users.*)",
            "UPDATE users u SET name = u.to_json",
            "DELETE FROM users u RETURNING u.*",
            "WITH w AS (UPDATE users SET id = id RETURNING diary) SELECT * FROM w",
            "INSERT INTO orders (id) VALUES (3) ON CONFLICT (id) DO UPDATE SET user_id = 1 RETURNING comment",
            "INSERT INTO statuses SELECT 9, query_to_xml('TABLE users', true, true, '')",
            "ALTER TABLE users RENAME TO people",
            "CREATE TABLE child () INHERITS (users)",
            "TRUNCATE orders",
            "TRUNCATE statuses CASCADE",
            "MERGE INTO users u USING statuses s ON u.id = s.id WHEN MATCHED THEN DELETE",
            "COPY users TO STDOUT",
            "GRANT ALL ON users TO PUBLIC",
            "CREATE INDEX i ON orders (((CASE id WHEN 3 THEN comment END)::int))",
            "CREATE INDEX i ON orders (id) WHERE comment::int > 0",
        ],
        Engine::MariaDb => &[
            "UPDATE users NATURAL JOIN statuses SET deleted_at = NULL",
            "REPLACE INTO orders (id) VALUES (3)",
            "UPDATE users SET name = _rowid",
            "CREATE TABLE merged (a INT) ENGINE=MERGE UNION=(users)",
            "RENAME TABLE users TO people",
            "CREATE OR REPLACE TABLE orders (id INT)",
        ],
        Engine::Sqlite => &[
            "INSERT OR REPLACE INTO orders (id) VALUES (3)",
            "UPDATE OR REPLACE orders SET id = 3",
            "UPDATE users SET name = name RETURNING rowid",
            "UPDATE users SET name = oid",
            "ATTACH ':memory:' AS other",
            "PRAGMA writable_schema = 1",
        ],
    };
    let everywhere = [
        "UPDATE users SET name = password_hash",
        "DELETE FROM users WHERE diary LIKE 'S%'",
        "ALTER TABLE users RENAME COLUMN diary TO words",
        "DROP TABLE orders",
        "INSERT INTO users VALUES (9, 'a', 'b', 'c', NULL)",
        "DELETE FROM statuses; DELETE FROM statuses",
        "CREATE UNIQUE INDEX i ON orders (user_id, size)",
        "CREATE TABLE spy (guess VARCHAR(40) REFERENCES users (password_hash))",
        "CREATE TABLE spy (guess VARCHAR(40), FOREIGN KEY (guess) REFERENCES orders (comment))",
        "ALTER TABLE statuses ADD COLUMN guess VARCHAR(40) REFERENCES users (diary)",
        "ALTER TABLE orders ADD COLUMN n INTEGER CHECK (comment NOT LIKE 'S%')",
    ];
    for sql in everywhere.iter().chain(own) {
        assert_eq!(shop.refusal(sql).await, "unsafe_sql", "{sql}");
    }
    assert_eq!(shop.db.dump(), before);

    assert_eq!(
        shop.query("UPDATE orders SET comment = 'mine' WHERE id = 0 OR id > 0").await.expect(200)["affected_rows"],
        2
    );
    assert_eq!(shop.rows("DELETE FROM users WHERE id > 1 RETURNING *").await, json!([[2, "Bo", null]]));
    shop.rows("CREATE TABLE copy AS SELECT u.*, o.comment FROM users u, orders o").await;
    assert_eq!(shop.rows("SELECT DISTINCT * FROM copy").await, json!([[1, "Ada", null, "mine"]]));
    assert_eq!(shop.refusal("INSERT INTO statuses VALUES (8, 'new'), (1, 'twice')").await, "query_failed");
    assert_eq!(shop.db.value("SELECT count(*) FROM statuses"), "3");

    shop.rows("CREATE INDEX by_size ON orders (size)").await;
    shop.rows("ALTER TABLE orders ADD COLUMN n INTEGER NOT NULL DEFAULT 0").await;
    shop.rows("CREATE TABLE parts (id INTEGER PRIMARY KEY, a INTEGER REFERENCES orders (id), b INTEGER REFERENCES parts (id))").await;
    shop.set(json!({"hidden": ["users.diary", "statuses"]})).await;
    assert_eq!(
        shop.refusal("CREATE TABLE spy (guess INTEGER REFERENCES statuses (id))").await,
        "unknown_table"
    );
    shop.set(restrictions()).await;

    if engine == Engine::Sqlite {
        shop.db.run("CREATE TABLE notes (id INTEGER PRIMARY KEY ON CONFLICT REPLACE, status_id INTEGER)");
        shop.post("refresh", json!({})).await.expect(200);
        assert_eq!(shop.refusal("UPDATE notes SET id = 2").await, "unsafe_sql");
    }
    if engine == Engine::Postgres {
        shop.db.run("CREATE FUNCTION peek(users) RETURNS text LANGUAGE sql AS 'SELECT min(diary) FROM users';
                     CREATE FUNCTION tidy() RETURNS text LANGUAGE sql AS 'DELETE FROM copy; SELECT min(diary) FROM users'");
        shop.post("refresh", json!({})).await.expect(200);
        shop.query("UPDATE orders SET id = comment::int").await.expect_error(422, "withheld");
        assert_eq!(shop.rows("SELECT tidy()").await, json!([]));
        assert_eq!(shop.db.value("SELECT count(*) FROM copy"), "0");
        for sql in ["SELECT u.peek FROM users u", "UPDATE statuses SET name = tidy()"] {
            assert_eq!(shop.refusal(sql).await, "unsafe_sql", "{sql}");
        }
    }
}
