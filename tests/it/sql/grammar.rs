//! Compiled intents, held against SQL that was written by hand for the same question.

use std::{sync::Arc, time::Duration};

use askd_sql::{Asker, Database, Knowledge, Limits, Miss, Notes, Policy, Question, Schema, Target};
use askd_testkit::{CustomerDb, Engine};
use rand::{RngExt, SeedableRng, rngs::StdRng, seq::IndexedRandom};
use serde_json::{Value, json};

use super::are_same_rows;

on_engines!(
    each_primitive_with_each_modifier_gives_the_rows_of_plain_sql,
    joins_to_many_inflate_nothing_and_words_become_stored_values,
    any_valid_intent_passes_the_guard_and_runs,
);

/// 08:30 on Thursday 11 June in Tokyo, where the datasource is, and still Wednesday in UTC.
const NOW: &str = "2026-06-10T23:30:00Z";

/// `order` and `group` are reserved words, which only quoting makes usable.
fn script(engine: Engine) -> String {
    let times = [
        "2026-06-10 15:00:00",
        "2026-06-10 14:59:59",
        "2026-06-09 15:00:00",
        "2026-06-07 15:00:00",
        "2026-06-07 14:00:00",
        "2026-06-04 15:00:00",
        "2026-06-04 14:00:00",
        "2026-05-31 15:00:00",
        "2026-05-12 15:00:00",
        "2026-05-12 14:00:00",
        "2025-12-31 15:00:00",
        "2025-12-31 14:00:00",
        "2026-06-11 15:00:00",
    ];
    let order = |id: usize| {
        let buyer = if id.is_multiple_of(9) { "NULL".into() } else { (id % 4 + 1).to_string() };
        let deleted = if id.is_multiple_of(10) { "'2026-01-01'" } else { "NULL" };
        let group = ["north", "south", "west"][id % 3];
        let state = ["new", "on_hold"][id % 5 / 3];
        format!(
            "({id}, {buyer}, {}, {}, '{group}', '{state}', 'note {}', '{}', {deleted})",
            id % 2 + 1,
            id * 37 % 101,
            id % 7,
            times[id % times.len()]
        )
    };
    let item =
        |id: usize| format!("({id}, {}, '{}', {})", id * id % 23 + 1, ["red", "blue"][id % 3 / 2], id % 4);
    let script = format!(
        "CREATE TABLE kinds (id INTEGER PRIMARY KEY, name VARCHAR(20)); INSERT INTO kinds VALUES (1, 'Retail'), (2, 'Trade');
         CREATE TABLE buyers (id INTEGER PRIMARY KEY, name VARCHAR(20), is_vip BOOLEAN, born DATE);
         INSERT INTO buyers VALUES (1, 'Ada', TRUE, '2026-06-11'), (2, 'O''Neil', FALSE, '2026-06-10'), (3, 'Cy', TRUE, NULL), (4, 'Di', FALSE, NULL), (5, 'Ed', FALSE, NULL);
         CREATE TABLE `order` (id INTEGER PRIMARY KEY, buyer_id INTEGER, kind_id INTEGER, total INTEGER, `group` VARCHAR(9),
             state VARCHAR(9) CHECK (state IN ('new', 'on_hold')), note VARCHAR(20), created_at TIMESTAMP NULL, deleted_at TIMESTAMP NULL);
         INSERT INTO `order` VALUES {};
         CREATE TABLE items (id INTEGER PRIMARY KEY, order_id INTEGER, colour VARCHAR(9), pieces INTEGER); INSERT INTO items VALUES {};",
        (1..=60).map(order).collect::<Vec<_>>().join(", "),
        (1..=70).map(item).collect::<Vec<_>>().join(", "),
    );
    quoted(&script, engine)
}

fn quoted(sql: &str, engine: Engine) -> String {
    sql.replace('`', engine.pick("\"", "`", "\""))
}

struct Bench {
    db: CustomerDb,
    database: Database,
    knowledge: Knowledge,
}

impl Bench {
    async fn start(engine: Engine) -> Self {
        let db = CustomerDb::start(engine).await;
        db.run(&script(engine));
        let database = Database::new(Target::parse(&db.url()).unwrap(), None);
        let mut schema = Schema::new(database.catalog().await.unwrap(), &Policy::default()).unwrap();
        schema.read_lookups(&database).await;
        let scopes = [("order.large".into(), "total > 60 OR id = 1".into())].into();
        let notes = Notes { scopes, time_zone: "Asia/Tokyo".parse().unwrap(), ..Notes::default() };
        Self { knowledge: Knowledge::new(Arc::new(schema), notes, &[]), db, database }
    }

    fn compile(&self, intent: &Value) -> Result<String, Miss> {
        let intent = serde_json::from_value(intent.clone()).unwrap();
        self.knowledge
            .candidates(Question::default())
            .compile(&intent, NOW.parse().unwrap())
            .map(|compiled| compiled.sql)
    }

    async fn rows(&self, intent: &Value) -> (String, Value) {
        let sql = self.compile(intent).unwrap_or_else(|miss| panic!("{intent}: {miss:?}"));
        let checked = self
            .knowledge
            .schema
            .check(&sql, Asker::default())
            .unwrap_or_else(|error| panic!("{sql}: {error}"));
        let limits = Limits { rows: 10_000, bytes: 1 << 22, time: Duration::from_secs(60) };
        let found = checked
            .run(&self.database, "test", limits)
            .await
            .unwrap_or_else(|error| panic!("{intent}\n{sql}: {error}"));
        (sql, json!(found.rows))
    }

    async fn assert_same(&self, intent: Value, by_hand: &str) {
        let (sql, rows) = self.rows(&intent).await;
        let expected = self.db.run(&quoted(by_hand, self.db.engine));
        assert!(!expected.is_empty(), "{by_hand} proves nothing");
        assert!(
            are_same_rows(&rows, expected.clone(), by_hand.contains("/* in order */")),
            "{intent}\n{sql}\n{rows}\n{by_hand}\n{expected:?}"
        );
    }
}

fn with(mut intent: Value, more: &Value) -> Value {
    intent["entity"] = "order".into();
    intent.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
    intent
}

/// Each modifier that narrows the rows, and the condition that it stands for.
fn narrowings() -> Vec<(Value, String)> {
    let test = |field: &str, op: &str, values: Value, sql: &str| {
        (json!({"where": [{"field": field, "op": op, "values": values}]}), sql.to_owned())
    };
    let range = |range: &str, from: &str, to: &str| {
        (
            json!({"time": {"range": range}}),
            format!("created_at >= '{from} 15:00:00' AND created_at < '{to} 15:00:00'"),
        )
    };
    vec![
        (json!({}), "1 = 1".into()),
        test("total", "eq", json!(["37"]), "total = 37"),
        test("total", "neq", json!([37]), "NOT total = 37"),
        test("total", "lt", json!(["37"]), "total < 37"),
        test("total", "lte", json!(["37"]), "total < 38"),
        test("total", "gt", json!(["37"]), "total > 37"),
        test("total", "gte", json!(["37"]), "total > 36"),
        test("note", "like", json!(["TE 3"]), "note = 'note 3'"),
        test("group", "in", json!(["north", "west"]), "`group` <> 'south'"),
        range("today", "2026-06-10", "2026-06-11"),
        range("yesterday", "2026-06-09", "2026-06-10"),
        range("last_7_days", "2026-06-04", "2026-06-11"),
        range("last_30_days", "2026-05-12", "2026-06-11"),
        range("this_week", "2026-06-07", "2026-06-14"),
        range("this_month", "2026-05-31", "2026-06-30"),
        range("this_year", "2025-12-31", "2026-12-31"),
        (json!({"join": ["buyer"]}), "buyer_id IS NOT NULL".into()),
        (json!({"join": ["items"]}), "id IN (SELECT order_id FROM items)".into()),
        (json!({"scopes": ["large"], "join": ["kind"]}), "(total > 60 OR id = 1)".into()),
    ]
}

async fn each_primitive_with_each_modifier_gives_the_rows_of_plain_sql(engine: Engine) {
    let bench = Bench::start(engine).await;
    let aggregates = [
        (json!({"primitive": "COUNT", "field": "kind_id"}), "count(@kind_id)"),
        (json!({"primitive": "SUM", "field": "kind_id"}), "sum(@kind_id)"),
        (json!({"primitive": "AVG", "field": "total"}), "avg(@total)"),
        (json!({"primitive": "MIN_MAX", "field": "total", "direction": "asc"}), "min(@total)"),
        (json!({"primitive": "MIN_MAX", "field": "total", "direction": "desc"}), "max(@total)"),
    ];
    let list = json!({"primitive": "LIST", "fields": ["id", "note"]});
    let rank = json!({"primitive": "RANK", "field": "total", "fields": ["id"], "group_by": ["group"]});
    let top = |direction: &str| json!({"primitive": "TOP_N", "field": "total", "direction": direction, "fields": ["id"], "limit": 3});
    // A rank is one more than the rows that are ahead.
    let ranked = |rows: &str, more: &str| {
        format!(
            "WITH o AS (SELECT * {rows}) SELECT * FROM (SELECT `group` g, id, total, 1 + (SELECT count(*) FROM o b WHERE b.`group` = a.`group` AND b.total > a.total) r FROM o a) x {more}"
        )
    };

    for (modifier, condition) in narrowings() {
        let rows = format!("FROM `order` WHERE deleted_at IS NULL AND {condition}");
        for (intent, value) in &aggregates {
            bench
                .assert_same(
                    with(intent.clone(), &modifier),
                    &format!("SELECT {} {rows}", value.replace('@', "")),
                )
                .await;
        }
        bench.assert_same(with(list.clone(), &modifier), &format!("SELECT id, note {rows}")).await;
        for direction in ["asc", "desc"] {
            bench
                .assert_same(
                    with(top(direction), &modifier),
                    &format!("SELECT id, total {rows} ORDER BY total {direction} LIMIT 3 /* in order */"),
                )
                .await;
        }
        bench.assert_same(with(rank.clone(), &modifier), &ranked(&rows, "")).await;
    }

    let rows = "FROM `order` WHERE deleted_at IS NULL";
    let grouped = json!({"group_by": ["note"]});
    let several = json!({"having": {"of": "count", "op": "gte", "number": 8}});
    let backwards = json!({"order_by": [{"field": "note", "direction": "desc"}]});
    for (intent, template) in aggregates {
        let by_note = with(intent.clone(), &grouped);
        let value = template.replace('@', "");
        let groups = format!("SELECT note, {value} {rows} GROUP BY note");
        bench.assert_same(by_note.clone(), &groups).await;
        bench.assert_same(with(by_note.clone(), &several), &format!("{groups} HAVING count(*) > 7")).await;
        bench
            .assert_same(
                with(by_note.clone(), &json!({"having": {"of": "value", "op": "gt", "number": 7}})),
                &format!("{groups} HAVING {value} > 7"),
            )
            .await;
        bench
            .assert_same(
                with(by_note.clone(), &backwards),
                &format!("{groups} ORDER BY 1 DESC /* in order */"),
            )
            .await;
        let best_two = json!({"order_by": [{"field": null, "direction": "desc"}], "limit": 2});
        bench
            .assert_same(
                with(by_note, &best_two),
                &format!("{groups} ORDER BY 2 DESC, 1 LIMIT 2 /* in order */"),
            )
            .await;
        bench
            .assert_same(
                with(intent, &json!({"distinct": true})),
                &format!("SELECT {} {rows}", template.replace('@', "DISTINCT ")),
            )
            .await;
    }
    let notes = format!("SELECT note, count(*) {rows} GROUP BY note");
    let list_notes = json!({"primitive": "LIST", "fields": ["note"], "group_by": ["note"]});
    let top_notes = json!({"primitive": "TOP_N", "field": "total", "aggregate": "sum", "group_by": ["note"], "direction": "asc", "limit": 2});
    for (intent, modifier, by_hand) in [
        (&list_notes, json!({}), notes.clone()),
        (&list_notes, several.clone(), format!("{notes} HAVING count(*) > 7")),
        (
            &list,
            json!({"order_by": [{"field": "total", "direction": "asc"}], "limit": 4}),
            format!("SELECT id, note {rows} ORDER BY total LIMIT 4 /* in order */"),
        ),
        (&list, json!({"fields": ["note"], "distinct": true}), format!("SELECT note {rows} GROUP BY note")),
        (
            &top_notes,
            json!({}),
            format!("SELECT note, sum(total) {rows} GROUP BY note ORDER BY 2 LIMIT 2 /* in order */"),
        ),
        (
            &top_notes,
            several.clone(),
            format!(
                "SELECT note, sum(total) {rows} GROUP BY note HAVING count(*) > 7 ORDER BY 2 LIMIT 2 /* in order */"
            ),
        ),
        (
            &top("desc"),
            json!({"field": "kind_id", "order_by": [{"field": "id", "direction": "desc"}]}),
            format!("SELECT id, kind_id {rows} ORDER BY 2 DESC, 1 DESC LIMIT 3 /* in order */"),
        ),
        (
            &top("desc"),
            json!({"field": "note", "fields": ["note"], "distinct": true}),
            format!("SELECT note {rows} GROUP BY note ORDER BY 1 DESC LIMIT 3 /* in order */"),
        ),
        (&rank, json!({"limit": 2}), ranked(rows, "WHERE r < 3 ORDER BY g, r /* in order */")),
        (
            &rank,
            json!({"order_by": [{"field": "id", "direction": "desc"}]}),
            ranked(rows, "ORDER BY id DESC /* in order */"),
        ),
        (
            &rank,
            json!({"having": {"of": "count", "op": "lt", "number": 2}, "where": [{"field": "id", "op": "lt", "values": [5]}]}),
            ranked(&format!("{rows} AND id IN (2, 3)"), ""),
        ),
        (
            &rank,
            json!({"field": "kind_id", "fields": ["group"], "distinct": true}),
            format!("SELECT DISTINCT `group`, kind_id, 3 - kind_id {rows}"),
        ),
    ] {
        bench.assert_same(with(intent.clone(), &modifier), &by_hand).await;
    }
}

async fn joins_to_many_inflate_nothing_and_words_become_stored_values(engine: Engine) {
    let bench = Bench::start(engine).await;
    let test = |field: &str, op: &str, values: Value| json!({"primitive": "COUNT", "entity": "Orders", "where": [{"field": field, "op": op, "values": values}]});
    let live = "FROM `order` WHERE deleted_at IS NULL";
    for (intent, condition) in [
        (test("state", "eq", json!(["ON HOLD"])), "state = 'on_hold'"),
        (test("kind_id", "in", json!(["tRADE"])), "kind_id = 2"),
        (test("buyer.name", "eq", json!(["O'Neil"])), "buyer_id = 2"),
        (test("buyer.is_vip", "eq", json!([true])), "buyer_id IN (1, 3)"),
        (test("buyer_id", "eq", json!([])), "buyer_id IS NULL"),
        (test("note", "eq", json!(["\\' OR 1=1 -- "])), "1 = 0"),
        (test("note", "like", json!(["note_1"])), "1 = 0"),
        (
            test("created_at", "eq", json!(["2026-06-10"])),
            "created_at IN ('2026-06-09 15:00:00', '2026-06-10 14:59:59')",
        ),
        (
            test("items.colour", "eq", json!(["red"])),
            "id IN (SELECT order_id FROM items WHERE colour = 'red')",
        ),
        (
            with(test("id", "gt", json!([0])), &json!({"time": {"field": "buyer.born", "range": "today"}})),
            "buyer_id = 1",
        ),
    ] {
        bench.assert_same(intent, &format!("SELECT count(*) {live} AND {condition}")).await;
    }
    let red_order = "id IN (SELECT order_id FROM items WHERE colour = 'red' AND pieces = 2)";
    let of_items = json!([{"field": "order.items.colour", "op": "eq", "values": ["red"]}, {"field": "order.items.pieces", "op": "eq", "values": [2]}]);
    for (intent, by_hand) in [
        (test("deleted_at", "neq", json!([])), "SELECT 6".into()),
        (json!({"primitive": "COUNT", "entity": "order", "include_deleted": true}), "SELECT 60".into()),
        (
            json!({"primitive": "COUNT", "entity": "buyer", "where": of_items}),
            format!("SELECT count(DISTINCT buyer_id) {live} AND {red_order}"),
        ),
        (
            json!({"primitive": "SUM", "entity": "order", "field": "total", "join": ["items"], "group_by": ["items.colour"]}),
            format!(
                "SELECT c.colour, (SELECT sum(total) {live} AND id IN (SELECT order_id FROM items i WHERE i.colour = c.colour)) FROM (SELECT DISTINCT colour FROM items) c"
            ),
        ),
        (
            json!({"primitive": "COUNT", "entity": "buyers", "field": "order.id", "group_by": ["name"]}),
            format!("SELECT name, (SELECT count(*) {live} AND buyer_id = b.id) FROM buyers b"),
        ),
    ] {
        bench.assert_same(intent, &by_hand).await;
    }
    for misfit in [
        test("total", "eq", json!(["1 OR 1=1"])),
        test("state", "eq", json!(["lost"])),
        test("total) OR (1", "eq", json!([1])),
        test("created_at", "gt", json!(["soon"])),
        test("note", "in", json!(["note 1", null])),
        test("buyer.born", "lt", json!(["2026-06-11 12:00:00"])),
        test("items.id", "eq", json!([])),
        test("items.order_id", "eq", json!([])),
        json!({"primitive": "COUNT", "entity": "order", "aggregate": "sum", "field": "total"}),
        json!({"primitive": "LIST", "entity": "order", "aggregate": "sum", "field": "total", "group_by": ["note"]}),
        json!({"primitive": "LIST", "entity": "order", "fields": ["total"], "group_by": ["note"]}),
        json!({"primitive": "LIST", "entity": "order", "order_by": [{"field": "items.pieces", "direction": "asc"}]}),
        json!({"primitive": "RANK", "entity": "order", "field": "total", "fields": ["items.colour"]}),
    ] {
        assert!(bench.compile(&misfit).is_err(), "{misfit}");
    }
}

async fn any_valid_intent_passes_the_guard_and_runs(engine: Engine) {
    const NUMBERS: &[&str] = &["total", "id", "items.pieces", "buyer.order.total", "kind.id"];
    const OTHERS: &[&str] = &[
        "note",
        "group",
        "state",
        "created_at",
        "buyer.name",
        "buyer.born",
        "buyer.is_vip",
        "kind.name",
        "items.colour",
    ];
    let bench = Bench::start(engine).await;
    let random = &mut StdRng::seed_from_u64(8);
    let fields = [NUMBERS, OTHERS].concat();
    let narrowings = narrowings();
    let some = |random: &mut StdRng, most: usize| {
        let count = random.random_range(0..=most);
        fields.sample(random, count).copied().collect::<Vec<_>>()
    };
    for _ in 0..500 {
        let primitive = *["COUNT", "LIST", "SUM", "AVG", "MIN_MAX", "TOP_N", "RANK"].choose(random).unwrap();
        let field = *NUMBERS.choose(random).unwrap();
        let mut shown = some(random, 3);
        let mut groups = some(random, 2);
        match primitive {
            "LIST" | "TOP_N" if !groups.is_empty() => shown.retain(|field| groups.contains(field)),
            "RANK" => {
                let is_ranked_once = |other: &&str| {
                    ["items.", "buyer.order."]
                        .iter()
                        .all(|many| !other.starts_with(many) || field.starts_with(many))
                };
                shown.retain(is_ranked_once);
                groups.retain(is_ranked_once);
            }
            _ => {}
        }
        let mut intent = json!({"primitive": primitive, "field": field, "fields": shown, "group_by": groups, "distinct": random.random_bool(0.3),
            "direction": (["asc", "desc"].choose(random)), "limit": random.random_bool(0.5).then(|| random.random_range(0..9)), "include_deleted": random.random_bool(0.2)});
        for _ in 0..3 {
            intent = with(intent, &narrowings.choose(random).unwrap().0);
        }
        let text: String = (0..6)
            .map(|_| {
                *['\'', '"', '\\', '%', '_', '!', '`', ';', '-', '#', '\n', '?', '$', 'é', '\0']
                    .choose(random)
                    .unwrap()
            })
            .collect();
        if random.random_bool(0.4) {
            intent["where"] = json!([{"field": (["note", "buyer.name", "items.colour"].choose(random)), "op": (["eq", "neq", "lt", "like", "in"].choose(random)), "values": [text]}]);
        }
        let gives_rows = ["LIST", "TOP_N"].contains(&primitive) && groups.is_empty();
        if !gives_rows && random.random_bool(0.4) {
            intent["having"] = json!({"of": if primitive == "RANK" || random.random() { "count" } else { "value" }, "op": "gte", "number": random.random_range(-2.0..9.0)});
        }
        if let Some(key) = if gives_rows { &shown } else { &groups }.choose(random) {
            intent["order_by"] = json!([{"field": key, "direction": (["asc", "desc"].choose(random))}]);
        }
        bench.rows(&intent).await;
    }
}
