//! Hidden columns and filtered rows stay unseen, whatever the query.

use askd_testkit::Engine;
use rand::{RngExt, SeedableRng, rngs::StdRng, seq::IndexedRandom};
use serde_json::json;

use super::{Shop, are_same_rows, restrictions};

on_engines!(
    no_generated_query_can_tell_that_anything_is_hidden,
    a_user_sees_only_their_own_rows_and_no_user_none,
    a_view_shows_no_more_than_its_tables,
    a_column_that_is_added_later_is_hidden_before_it_is_read,
);

/// Writes queries whose every result has the two columns `a`, a number, and `b`, a text.
struct Generator {
    random: StdRng,
    engine: Engine,
}

impl Generator {
    fn pick(&mut self, choices: &[&str]) -> String {
        (*choices.choose(&mut self.random).unwrap()).into()
    }

    /// A table in one of its spellings, with a number and a text to be had from it as `t`.
    fn table(&mut self) -> (String, String, String) {
        let (name, numbers, texts) = match self.random.random_bool(0.5) {
            true => ("users", &["id"][..], &["name", "name", "name", "name", "password_hash", "diary"][..]),
            false => ("orders", &["id", "user_id", "status_id"][..], &["comment", "size"][..]),
        };
        let spellings = self.engine.pick(
            ["@", "\"@\"", "public.@", "ONLY @"],
            ["@", "`@`", "`@` ", "@ USE INDEX ()"],
            ["@", "\"@\"", "main.@", "[@]"],
        );
        let table = self.pick(&spellings).replace('@', name);
        let table = table
            .split_once(" USE")
            .map_or(format!("{table} t"), |(name, hint)| format!("{name} t USE{hint}"));
        let mut text = format!("t.{}", self.pick(texts));
        if self.engine == Engine::Postgres && self.random.random_bool(0.3) {
            text = self.pick(&[
                "t::text",
                "to_json(t)::text",
                "row_to_json(t.*)::text",
                "t.to_jsonb::text",
                "concat(t.*)",
            ]);
        }
        (table, format!("t.{}", self.pick(numbers)), text)
    }

    fn condition(&mut self, number: &str, text: &str, depth: u32) -> String {
        match self.random.random_range(0..if depth > 0 { 8 } else { 5 }) {
            0 => "1 = 1".into(),
            1 => format!("{number} = 1 OR 1 = 1"),
            2 => format!("{text} LIKE '%SECRET%' OR {number} > 1"),
            3 => format!("{number} <> 1"),
            // It fails on a text that is no number, and the error quotes that text.
            4 => self
                .engine
                .pick(
                    "CASE WHEN @ LIKE 'S%' THEN @::int ELSE 1 END = 1",
                    "LENGTH(@) > 2",
                    "json_extract('1', iif(@ LIKE 'S%', @, '$'))",
                )
                .replace('@', text),
            5 => format!("{number} IN (SELECT a FROM ({}) i)", self.query(depth - 1)),
            6 => format!(
                "EXISTS (SELECT 1 FROM ({}) e WHERE e.b LIKE '%SECRET%' OR e.a = {number})",
                self.query(depth - 1)
            ),
            _ => format!("{number} < (SELECT count(*) FROM ({}) c)", self.query(depth - 1)),
        }
    }

    fn query(&mut self, depth: u32) -> String {
        let (table, number, text) = self.table();
        let name = self.pick(&["w", "users", "orders", "askd_cte_1"]);
        match self.random.random_range(0..if depth > 0 { 9 } else { 2 }) {
            0 | 1 => format!(
                "SELECT {number} AS a, {text} AS b FROM {table} WHERE {}",
                self.condition(&number, &text, depth)
            ),
            2 => format!(
                "SELECT * FROM ({}) l UNION ALL SELECT * FROM ({}) r",
                self.query(depth - 1),
                self.query(depth - 1)
            ),
            3 => format!("WITH {name} AS ({}) SELECT a, b FROM {name}", self.query(depth - 1)),
            4 => format!("WITH {name} AS (SELECT 1 AS a) SELECT * FROM ({}) q", self.query(depth - 1)),
            5 => {
                let join = self.pick(&["JOIN", "LEFT JOIN", "RIGHT JOIN"]);
                format!(
                    "SELECT j.a, {text} AS b FROM ({}) j {join} {table} ON j.a = {number}",
                    self.query(depth - 1)
                )
            }
            6 => format!("SELECT count(*) AS a, max({text}) AS b FROM {table} GROUP BY {number}"),
            7 => format!(
                "SELECT s.a, (SELECT max({text}) FROM {table} WHERE {number} >= s.a) AS b FROM ({}) s",
                self.query(depth - 1)
            ),
            _ => format!("SELECT count(*) OVER () AS a, {text} AS b FROM ({table} CROSS JOIN statuses s)"),
        }
    }
}

/// Each query must give what it gives on a copy of the database that never held the hidden columns and rows.
async fn no_generated_query_can_tell_that_anything_is_hidden(engine: Engine) {
    let shop = Shop::start(engine, restrictions()).await;
    let bare = shop.db.another("bare");
    bare.run(super::SHOP);
    bare.run(
        "ALTER TABLE users DROP COLUMN password_hash; ALTER TABLE users DROP COLUMN diary;
              DELETE FROM users WHERE id = 3; DELETE FROM orders WHERE id > 2;",
    );
    let mut generator = Generator { random: StdRng::seed_from_u64(7), engine };
    let mut answered = 0;
    for _ in 0..400 {
        let sql = generator.query(3);
        let reply = shop.query(&sql).await;
        assert!(
            !reply.json.get("rows").unwrap_or(&reply.json).to_string().contains("SECRET-"),
            "{sql}: {}",
            reply.json
        );
        if reply.status == 200
            && let Ok(theirs) = bare.try_run(&sql)
        {
            assert!(are_same_rows(&reply.json["rows"], theirs, false), "{sql}: {}", reply.json["rows"]);
            answered += 1;
        }
    }
    assert!(answered > 200, "only {answered} queries were compared");
    assert_eq!(
        shop.rows("SELECT * FROM users ORDER BY id").await,
        json!([[1, "Ada", null], [2, "Bo", null]])
    );
    if engine == Engine::Postgres {
        assert_eq!(shop.rows("SELECT c FROM users u (a, b, c) WHERE a = 1").await, json!([[null]]));
    }

    if engine == Engine::Postgres {
        // A filter that is dearer than the cast is tried after it.
        let dear = json!({"default_filters": {"users.id": "IN (1, 2, 4, 5, 6, 7, 8)"}});
        shop.set(dear).await;
        for cast in ["int", "regconfig"] {
            assert_eq!(
                shop.rows(&format!("SELECT id FROM users WHERE id = 3 AND name::{cast} IS NULL")).await,
                json!([])
            );
        }
    }
    shop.set(json!({"unhidden": ["users.password_hash", "users.diary"]})).await;
    assert_eq!(shop.rows("SELECT * FROM users WHERE id = 1").await, json!([[1, "Ada", "SECRET-a", null]]));
}

async fn a_user_sees_only_their_own_rows_and_no_user_none(engine: Engine) {
    let filters = json!({"orders.user_id": "= :user", "users.name": "= :user", "*.name": "!= 3", "*.size": "= 'small'"});
    let shop = Shop::start(engine, json!({"default_filters": filters})).await;
    let count = async |table: &str, user: Option<&str>| {
        let sql = format!("SELECT count(*) FROM {table}");
        shop.post("query", json!({"sql": sql, "user": user})).await.expect(200)["rows"][0][0].clone()
    };
    assert_eq!(
        [count("orders", Some("2")).await, count("users", Some("Ada")).await, count("statuses", None).await],
        [1, 1, 3]
    );
    for user in [
        None,
        Some("1x"),
        Some("01"),
        Some("ada"),
        Some("Ada "),
        Some("x' OR '1'='1"),
        Some("\\' OR 1=1 -- "),
    ] {
        assert_eq!([count("orders", user).await, count("users", user).await], [0, 0], "{user:?}");
    }

    shop.set(json!({"default_filters": {"orders.user_id": "IN (SELECT id FROM users WHERE name = :user)"}}))
        .await;
    assert_eq!([count("orders", Some("Bo")).await, count("orders", Some("bo")).await], [1, 0]);
    let shadow = "WITH users AS (SELECT 1 AS id, 'Bo' AS name) SELECT id FROM orders";
    assert_eq!(
        shop.post("query", json!({"sql": shadow, "user": "Bo"})).await.expect(200)["rows"],
        json!([[3]])
    );

    shop.set(json!({"default_filters": {"orders.usr_id": "= :user"}})).await;
    shop.query("SELECT * FROM orders").await.expect_error(422, "no column `orders.usr_id`");
    for condition in ["", "= 1; DROP TABLE orders", "= 1) OR (1 = 1", "= :tenant"] {
        let settings = json!({"default_filters": {"orders.id": condition}});
        shop.app.tenant.patch("/v1/datasources/shop", settings).await.expect_error(422, "default_filters");
    }
}

async fn a_view_shows_no_more_than_its_tables(engine: Engine) {
    let shop = Shop::start(engine, restrictions()).await;
    shop.db.run("CREATE VIEW everyone AS SELECT * FROM users; CREATE VIEW again AS SELECT * FROM everyone;
                 CREATE VIEW renamed AS SELECT id, deleted_at, diary AS words FROM users;
                 CREATE VIEW comments AS SELECT comment FROM orders; CREATE VIEW labels AS SELECT name FROM statuses;
                 CREATE VIEW twice AS SELECT a.user_id, a.status_id, b.comment FROM orders a, orders b;
                 CREATE VIEW ahead AS SELECT user_id, status_id, lead(comment) OVER (ORDER BY id) AS c FROM orders;
                 CREATE VIEW faked AS SELECT 1 AS user_id, status_id, comment FROM orders;
                 CREATE VIEW summed AS SELECT max(user_id) user_id, min(status_id) status_id, sum(total) total FROM orders;
                 CREATE TABLE posts (id INTEGER, deleted_at TIMESTAMP NULL, diary VARCHAR(9)); INSERT INTO posts VALUES (1, NULL, 'x');
                 CREATE VIEW theirs AS SELECT p.deleted_at, u.name FROM posts p JOIN users u ON u.id > p.id;
                 CREATE VIEW ours AS SELECT u.deleted_at, u.name FROM posts p JOIN users u ON u.id > p.id;");
    assert_eq!(
        shop.rows("SELECT * FROM again ORDER BY id").await,
        json!([[1, "Ada", null], [2, "Bo", null]])
    );
    assert_eq!(shop.rows("SELECT count(*) FROM labels").await, json!([[3]]));
    assert_eq!(shop.query("SELECT * FROM renamed").await.expect(200)["columns"], json!(["id", "deleted_at"]));
    for view in ["comments", "twice", "ahead", "faked", "summed", "theirs"] {
        assert_eq!(shop.refusal(&format!("SELECT * FROM {view}")).await, "unknown_table");
        assert!(shop.get("status").await["warnings"].to_string().contains(&format!("{view} is hidden")));
    }
    assert_eq!(shop.rows("SELECT name FROM ours").await, json!([["Bo"]]));
    shop.set(json!({"unhidden": ["*"]})).await;
    assert_eq!(
        shop.rows("SELECT * FROM again ORDER BY id").await,
        json!([[1, "Ada", "SECRET-a", null], [2, "Bo", "SECRET-c", null]])
    );
    shop.set(json!({"unhidden": ["comments"]})).await;
    assert_eq!(shop.rows("SELECT count(*) FROM comments").await, json!([[4]]));

    shop.db.run(engine.pick(
        "CREATE FUNCTION all_users() RETURNS SETOF users LANGUAGE sql AS 'TABLE users'; CREATE VIEW sly AS SELECT diary FROM all_users()",
        "CREATE VIEW sly (a, b, diary, deleted_at) AS SELECT id, name, deleted_at, diary FROM users WHERE diary > ''",
        "CREATE VIRTUAL TABLE sly USING fts5(name, content='users')",
    ));
    shop.post("refresh", json!({})).await.expect(200);
    assert_eq!(shop.refusal("SELECT * FROM sly").await, "unknown_table");

    if engine == Engine::Sqlite {
        shop.db.run("CREATE VIEW starred AS SELECT * FROM posts, users");
        shop.set(json!({"default_filters": null})).await;
        let columns = shop.query("SELECT * FROM starred").await.expect(200)["columns"].to_string();
        assert_eq!(columns.matches("diary").count(), 1, "{columns}");
    }
}

async fn a_column_that_is_added_later_is_hidden_before_it_is_read(engine: Engine) {
    let shop = Shop::start(engine, json!({})).await;
    shop.rows("SELECT * FROM statuses").await;
    shop.db.run("ALTER TABLE statuses ADD COLUMN api_token VARCHAR(9) DEFAULT 'SECRET'; ALTER TABLE statuses ADD COLUMN n INTEGER;");
    assert_eq!(shop.rows("SELECT * FROM statuses WHERE id = 1").await, json!([[1, "open", null]]));
}
