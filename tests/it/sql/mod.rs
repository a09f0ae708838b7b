//! Datasources, on real servers of every engine.

/// Runs each named test against every engine.
macro_rules! on_engines {
    ($($name:ident),* $(,)?) => {
        on_engines!(@ postgres Postgres #[ignore = "needs PostgreSQL"] ($($name)*));
        on_engines!(@ mariadb MariaDb #[ignore = "needs MariaDB"] ($($name)*));
        on_engines!(@ sqlite Sqlite #[ignore = "needs the sqlite3 client"] ($($name)*));
    };
    (@ $module:ident $engine:ident #[$needs:meta] ($($name:ident)*)) => {
        mod $module {$(
            #[tokio::test]
            #[$needs]
            async fn $name() {
                super::$name(askd_testkit::Engine::$engine).await;
            }
        )*}
    };
}

mod agent;
mod changes;
mod code;
mod discovery;
mod enforcement;
mod examples;
mod grammar;
mod guard;
mod indexing;
mod leaks;
mod operation;
pub mod random_schemas;
mod reach;
mod results;
mod routing;
mod samples;
mod secrecy;
mod writes;

use askd_testkit::{Call, Chat, CustomerDb, Engine, Mode, Reply, text};
use serde_json::{Value, json};

use crate::app::App;

/// Every value that must never be seen has `SECRET` in it.
const SHOP: &str = "
    CREATE TABLE statuses (id INTEGER PRIMARY KEY, name VARCHAR(20));
    CREATE TABLE users (id INTEGER PRIMARY KEY, name VARCHAR(40), password_hash VARCHAR(40), diary VARCHAR(40),
                        deleted_at TIMESTAMP NULL);
    CREATE TABLE orders (id INTEGER PRIMARY KEY, user_id INTEGER, status_id INTEGER, total DECIMAL(10, 2), comment VARCHAR(40),
                         size VARCHAR(9) CHECK (size IN ('small', 'large')), FOREIGN KEY (status_id) REFERENCES statuses (id));
    INSERT INTO statuses VALUES (1, 'open'), (2, 'paid'), (3, 'void');
    INSERT INTO users VALUES (1, 'Ada', 'SECRET-a', 'SECRET-b', NULL), (2, 'Bo', 'SECRET-c', 'SECRET-d', NULL),
                             (3, 'SECRET-gone', 'SECRET-e', 'SECRET-f', '2020-01-01');
    INSERT INTO orders VALUES (1, 1, 2, 10.50, 'delete', 'small'), (2, 1, 1, 20.25, 'gift', 'large'),
                              (3, 2, 2, 99.75, 'SECRET-bo', 'small'), (4, 1, 3, 5.25, 'SECRET-void', NULL);";

/// Ann is the user `1`. Each value that she must not see has `SECRET` in it.
const TWO_USERS: &str = "
    CREATE TABLE users (id INTEGER PRIMARY KEY, name VARCHAR(20), email VARCHAR(40), password_digest VARCHAR(20));
    INSERT INTO users VALUES (1, 'ann', 'SECRET-ann@example.com', 'SECRET1'), (2, 'bob', 'SECRET-bob@example.com', 'SECRET2');
    CREATE TABLE orders (id INTEGER PRIMARY KEY, user_id INTEGER, total INTEGER, note VARCHAR(20));
    INSERT INTO orders VALUES (1, 1, 10, 'ann-order'), (2, 2, 20, 'SECRET-bob');";

/// The settings that hide every `SECRET` from the user `1`.
fn restrictions() -> Value {
    json!({
        "hidden": ["users.diary"],
        "default_filters": {"users.deleted_at": "IS NULL", "*.status_id": "!= 3", "orders.user_id": "= :user"},
    })
}

/// Takes minutes on any engine, with no function that the guard refuses.
fn endless_query() -> String {
    let tables: Vec<_> = (0..24).map(|number| format!("statuses s{number}")).collect();
    let ids: Vec<_> = (0..24).map(|number| format!("s{number}.id")).collect();
    format!("SELECT MAX({}) FROM {}", ids.join(" + "), tables.join(" CROSS JOIN "))
}

/// An askd whose tenant has the datasource `shop`.
pub struct Shop {
    pub app: App,
    pub db: CustomerDb,
}

impl Shop {
    pub async fn start(engine: Engine, settings: Value) -> Self {
        Self::on(Mode::Embedded, engine, SHOP, settings).await
    }

    /// Starts on `TWO_USERS` and `more`, with addresses hidden and orders filtered by their user.
    pub async fn of_two_users(engine: Engine, more: &str) -> Self {
        let settings = json!({"hidden": ["users.email"], "default_filters": {"orders.user_id": "= :user"}});
        Self::on(Mode::Embedded, engine, &format!("{TWO_USERS}{more}"), settings).await
    }

    /// Returns the status's one warning that starts with the name of this table or column.
    pub async fn warning_about(&self, name: &str) -> String {
        let all = self.get("status").await["warnings"].clone();
        let is_about = |warning: &String| {
            warning.split(' ').next().is_some_and(|first| first.ends_with(&format!(".{name}")))
        };
        all.as_array()
            .unwrap()
            .iter()
            .map(text)
            .find(is_about)
            .unwrap_or_else(|| panic!("nothing about {name} in {all}"))
    }

    /// Expects the table to be unknown, and returns the warning that says why.
    pub async fn why_hidden(&self, table: &str) -> String {
        assert_eq!(self.refusal(&format!("SELECT * FROM {table}")).await, "unknown_table");
        self.warning_about(table).await
    }

    pub async fn on(mode: Mode, engine: Engine, script: &str, settings: Value) -> Self {
        Self::with(App::start(mode).await, engine, script, settings).await
    }

    pub async fn with(app: App, engine: Engine, script: &str, mut settings: Value) -> Self {
        let db = CustomerDb::start(engine).await;
        db.run(script);
        settings["url"] = db.url().into();
        // Unless a test is about them, the first call is the agent's.
        for (field, off) in [("grammar", json!(false)), ("cache_seconds", json!(0))] {
            settings.as_object_mut().unwrap().entry(field).or_insert(off);
        }
        app.tenant.put("/v1/datasources/shop", settings).await.expect(200);
        Self { app, db }
    }

    pub async fn set(&self, settings: Value) {
        self.app.tenant.patch("/v1/datasources/shop", settings).await.expect(200);
    }

    pub async fn get(&self, route: &str) -> Value {
        self.app.tenant.get(&format!("/v1/datasources/shop/{route}")).await.expect(200)
    }

    pub async fn post(&self, route: &str, body: Value) -> Reply {
        self.app.tenant.post(&format!("/v1/datasources/shop/{route}"), body).await
    }

    /// As the user `1`.
    pub async fn query(&self, sql: &str) -> Reply {
        self.post("query", json!({"sql": sql, "user": "1"})).await
    }

    pub async fn rows(&self, sql: &str) -> Value {
        let reply = self.query(sql).await;
        assert_eq!(reply.status, 200, "{sql}: {}", reply.json);
        reply.json["rows"].clone()
    }

    /// The code of the 422.
    pub async fn refusal(&self, sql: &str) -> String {
        let reply = self.query(sql).await;
        assert_eq!(reply.status, 422, "{sql:.300}: {}", reply.json);
        text(&reply.json["error"]["code"])
    }

    /// Oldest first.
    pub async fn audits(&self) -> Vec<Value> {
        self.app.tenant.all("/v1/datasources/shop/audits?").await.into_iter().rev().collect()
    }

    pub async fn outcomes(&self) -> Vec<String> {
        self.audits().await.iter().map(|run| text(&run["outcome"])).collect()
    }

    /// The report of the index, once no job is left.
    pub async fn indexed(&self) -> Value {
        askd_testkit::eventually("the index", async || {
            ["ready", "failed"].contains(&&*text(&self.get("index").await["state"]))
        })
        .await;
        self.get("index").await
    }

    pub async fn retrieve(&self, question: &str) -> Value {
        self.post("retrieve", json!({"question": question})).await.expect(200)
    }

    /// Asks in a new chat, and has the router answer with `reading`. Gives the ask's id, and the router's prompt.
    pub async fn route(&self, question: &str, reading: Value) -> (String, String) {
        let ask = self.chat().await.ask(question).await;
        let call = self.call().await;
        let prompt = call.lines().join("\n");
        call.answer(&reading.to_string());
        (ask, prompt)
    }

    pub async fn chat(&self) -> Chat {
        self.app.tenant.chat(json!({"datasource": "shop", "user": "1"})).await
    }

    pub async fn call(&self) -> Call {
        self.app.provider.next_call().await
    }

    /// Asks "Q", and has the model reply with `sql`. Gives the ask's id.
    pub async fn ask_for(&self, chat: &Chat, sql: &str) -> String {
        let ask = chat.ask("Q").await;
        execute(self.call().await, sql);
        ask
    }

    /// Has the model end the ask. Gives the last thing that it was told, and the answer.
    pub async fn conclude(&self, ask: &str) -> (String, Value) {
        let call = self.call().await;
        let told = call.question();
        call.answer("Done.");
        let ended = self.app.tenant.outcome(ask).await;
        assert_eq!(ended["status"], "completed", "{ended}");
        (told, ended["answer"].clone())
    }
}

/// What a router that is sure of `intent` answers.
fn meaning(intent: Value) -> Value {
    json!({"route": "data", "confidence": 0.9, "reply": null, "intent": intent})
}

fn execute(call: Call, sql: &str) {
    call.call_tools(&[("call", "execute_query", json!({"sql": sql}).to_string())]);
}

/// Whether askd's value is the one that the engine's own client prints.
fn is_same_value(ours: &Value, theirs: &str) -> bool {
    let ours = match ours {
        Value::Null => "NULL".into(),
        Value::Bool(flag) => if *flag { "t" } else { "f" }.into(),
        // sqlite3 prints 15 digits, and MariaDB pads a float with zeros.
        Value::Number(number) if number.is_f64() => {
            let ours = number.as_f64().unwrap();
            return theirs.parse::<f64>().is_ok_and(|theirs| (ours - theirs).abs() <= ours.abs() * 1e-13);
        }
        Value::String(text) => text.clone(),
        other => other.to_string(),
    };
    ours == theirs
}

/// Without `is_ordered`, the rows may come in any order.
fn are_same_rows(ours: &Value, mut theirs: Vec<Vec<String>>, is_ordered: bool) -> bool {
    let is_same = |ours: &Value, theirs: &Vec<String>| {
        let ours = ours.as_array().unwrap();
        ours.len() == theirs.len()
            && ours.iter().zip(theirs).all(|(ours, theirs)| is_same_value(ours, theirs))
    };
    let all_found = ours.as_array().unwrap().iter().all(|row| {
        let place =
            theirs.iter().take(if is_ordered { 1 } else { usize::MAX }).position(|other| is_same(row, other));
        place.map(|place| theirs.remove(place)).is_some()
    });
    all_found && theirs.is_empty()
}
