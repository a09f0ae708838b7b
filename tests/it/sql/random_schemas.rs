//! Builds random schemas of generated columns and views on views, reads all that askd allows, and looks for a mark.

use askd_testkit::{Engine, Mode, text};
use rand::{RngExt, SeedableRng, rngs::StdRng, seq::IndexedRandom};
use serde_json::json;

use super::{Shop, TWO_USERS};
use crate::app::App;

on_engines!(no_random_schema_shows_a_marked_value);

const SCHEMAS: u64 = 6;
const VIEWS: usize = 50;

/// Every view has the columns `id`, `user_id` and `note`, whatever it makes them of.
struct Generator {
    random: StdRng,
    engine: Engine,
    /// Each table or view, with the expressions that can stand for its `user_id` and its `note`.
    sources: Vec<(String, Vec<String>, Vec<String>)>,
}

fn list(names: &[&str]) -> Vec<String> {
    names.iter().map(|&name| name.into()).collect()
}

impl Generator {
    fn pick(&mut self, choices: &[&str]) -> String {
        (*choices.choose(&mut self.random).unwrap()).into()
    }

    fn tables(&mut self) -> String {
        let mut script = TWO_USERS.to_owned();
        script += "INSERT INTO orders VALUES (3, 1, 30, 'ann-again'), (4, 2, 40, 'SECRET-again');";
        let mut texts = list(&["name", "name", "name", "email", "password_digest"]);
        let stored = texts.clone();
        for number in 0..3 {
            // PostgreSQL makes no generated column from another.
            let source = if self.engine == Engine::Postgres { &stored } else { &texts }
                .choose(&mut self.random)
                .unwrap()
                .clone();
            let expression =
                self.pick(&["lower(@)", "substr(@, 1, 9)", "coalesce(@, name)"]).replace('@', &source);
            let kind = self.engine.pick("STORED", "VIRTUAL", "VIRTUAL");
            script += &format!(
                "ALTER TABLE users ADD made{number} VARCHAR(40) GENERATED ALWAYS AS ({expression}) {kind};"
            );
            texts.push(format!("made{number}"));
        }
        self.sources = vec![
            ("users".into(), list(&["id"]), texts),
            ("orders".into(), list(&["user_id"]), list(&["note"])),
        ];
        script
            + self.engine.pick(
                "CREATE FUNCTION peek(int) RETURNS text LANGUAGE sql AS 'SELECT max(email) FROM users';",
                "CREATE FUNCTION peek(n INT) RETURNS TEXT READS SQL DATA RETURN (SELECT max(email) FROM users);",
                "",
            )
    }

    /// Returns something to select from, as a query with the three columns.
    fn source(&mut self, depth: u32) -> String {
        if depth > 0 && self.random.random_bool(0.4) {
            return self.query(depth - 1);
        }
        // Most views are hidden, and so is all that is built on them. So the tables are drawn more often.
        let choices = if self.random.random_bool(0.7) { &self.sources[..2] } else { &self.sources[..] };
        let (name, owners, texts) = choices.choose(&mut self.random).unwrap();
        let (owner, note) =
            (owners.choose(&mut self.random).unwrap(), texts.choose(&mut self.random).unwrap());
        format!("SELECT id, {owner} AS user_id, {note} AS note FROM {name}")
    }

    fn query(&mut self, depth: u32) -> String {
        let (a, b) = (self.source(depth), self.source(depth));
        let side = self.pick(&["a", "b"]);
        let other = self.pick(&["a", "b"]);
        let on = self.pick(&[
            "a.user_id = b.user_id",
            "a.user_id = b.user_id",
            "a.id = b.id",
            "a.id = b.id + 1",
            "a.user_id = b.id",
            "a.user_id = b.user_id OR a.id = 1",
        ]);
        let join = self.pick(&["JOIN", "LEFT JOIN", "RIGHT JOIN"]);
        let owner = self.pick(&["user_id", "user_id", "user_id", "1", "id", "user_id - 1"]);
        let is_strict = self.engine == Engine::Postgres;
        let merged = self.engine.pick("string_agg(note, ',')", "group_concat(note)", "group_concat(note)");
        match self.random.random_range(0..11) {
            0 => format!("SELECT id, {owner} AS user_id, upper(note) AS note FROM ({a}) a"),
            1 => format!("SELECT a.id, {side}.user_id, {other}.note FROM ({a}) a {join} ({b}) b ON {on}"),
            2 => format!(
                "WITH t AS ({a}) SELECT a.id, {side}.user_id, {other}.note FROM t a {join} t b ON {on}"
            ),
            3 => format!(
                "WITH own AS ({a}) SELECT a.id, {side}.user_id, {other}.note FROM own a, ({b}) b WHERE {on}"
            ),
            4 => format!("SELECT * FROM ({a}) a UNION ALL SELECT id, {owner}, note FROM ({b}) b"),
            5 => format!(
                "SELECT id, user_id, (SELECT max(b.note) FROM ({b}) b WHERE {on}) AS note FROM ({a}) a"
            ),
            6 => {
                let groups = self.pick(if is_strict {
                    &["GROUP BY user_id", "GROUP BY ROLLUP (user_id)"]
                } else {
                    &["GROUP BY user_id", "GROUP BY id % 1", ""]
                });
                format!("SELECT min(id) AS id, user_id, {merged} AS note FROM ({a}) a {groups}")
            }
            7 => {
                let window = self.pick(&[
                    "PARTITION BY user_id ORDER BY id",
                    "ORDER BY id",
                    "PARTITION BY id % 1 ORDER BY id",
                ]);
                format!("SELECT id, user_id, lead(note) OVER ({window}) AS note FROM ({a}) a")
            }
            8 => format!(
                "SELECT DISTINCT id, user_id, note FROM ({a}) a WHERE EXISTS (SELECT 1 FROM ({b}) b WHERE {on})"
            ),
            9 if self.engine != Engine::Sqlite => format!("SELECT id, user_id, peek(1) AS note FROM ({a}) a"),
            9 => format!(
                "SELECT id, user_id, b.note FROM (SELECT id, user_id FROM ({a})) a JOIN (SELECT id, note FROM ({b})) b USING (id)"
            ),
            _ => format!("SELECT * FROM ({a}) a"),
        }
    }

    fn schema(&mut self) -> String {
        let mut script = self.tables();
        for number in 0..VIEWS {
            let kind = if self.engine == Engine::Postgres && self.random.random_bool(0.2) {
                "MATERIALIZED VIEW"
            } else {
                "VIEW"
            };
            script += &format!("\nCREATE {kind} v{number} AS {};", self.query(1));
            // Each level of views multiplies what the engine has to plan.
            if number < VIEWS / 5 {
                self.sources.push((format!("v{number}"), list(&["user_id"]), list(&["note"])));
            }
        }
        script
    }
}

/// Returns each read that showed a mark, and how many views gave the user any text at all.
pub async fn read_everything(app: App, engine: Engine) -> (Vec<String>, usize) {
    let shop = Shop::with(app, engine, "", json!({})).await;
    let mut leaks = Vec::new();
    let mut useful = 0;
    for seed in 0..SCHEMAS {
        let script = Generator { random: StdRng::seed_from_u64(seed), engine, sources: Vec::new() }.schema();
        let db = shop.db.another(&format!("seed{seed}"));
        db.run(&script);
        let filtered = if seed % 2 == 0 { "orders.user_id" } else { "*.user_id" };
        let settings =
            json!({"url": db.url(), "hidden": ["users.email"], "default_filters": {filtered: "= :user"}});
        shop.app.tenant.delete("/v1/datasources/shop").await.expect(204);
        shop.app.tenant.put("/v1/datasources/shop", settings).await.expect(200);
        let tables = shop.get("schema").await["tables"].clone();
        assert!(!tables.to_string().to_lowercase().contains("secret"), "{tables}");
        for name in tables.as_array().unwrap().iter().map(|table| text(&table["name"])) {
            let rows = shop.rows(&format!("SELECT * FROM {name}")).await.to_string().to_lowercase();
            useful += usize::from(rows.contains("ann"));
            if rows.contains("secret") {
                let definition = script.lines().find(|line| line.contains(&format!(" {name} AS ")));
                leaks.push(format!("seed {seed}, {name}: {rows:.200} from {definition:?}"));
            }
        }
    }
    (leaks, useful)
}

async fn no_random_schema_shows_a_marked_value(engine: Engine) {
    let (leaks, useful) = read_everything(App::start(Mode::Embedded).await, engine).await;
    assert_eq!(leaks, [""; 0]);
    assert!(useful > SCHEMAS as usize * VIEWS / 5, "only {useful} views showed the user anything");
    println!("{useful} tables and views showed the user's own text on {engine:?}");
}
