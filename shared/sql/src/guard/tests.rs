//! These tests need no server. `tests/it/sql` tests the guard against real ones.

use proptest::{prelude::*, sample::select, test_runner::RngSeed};

use super::*;
use crate::{Catalog, Dialect, Policy};

const ALL: [Dialect; 4] = [Dialect::Postgres, Dialect::MariaDb, Dialect::Sqlite, Dialect::Oracle];

fn shop(dialect: Dialect) -> Schema {
    let tables = ["users: id int, name text, password text", "orders: id int, user_id int, note text"];
    let tables =
        tables.map(|table| if dialect == Dialect::Oracle { table.to_uppercase() } else { table.into() });
    let policy =
        Policy { default_filters: [("orders.user_id".into(), "= :user".into())].into(), ..Policy::default() };
    Schema::new(Catalog::sketch(dialect, &tables.each_ref().map(String::as_str)), &policy).unwrap()
}

#[test]
fn oracle_gets_its_own_quotes_aliases_and_fence() {
    let schema = shop(Dialect::Oracle);
    let ada = Asker { user: Some("7"), may_write: false };
    assert_eq!(
        schema.check("SELECT NVL(o.note, 'x') FROM orders o FETCH FIRST 3 ROWS ONLY", ada).unwrap().sql,
        "SELECT NVL(o.note, 'x') FROM (SELECT \"ORDERS\".\"ID\", \"ORDERS\".\"USER_ID\", \"ORDERS\".\"NOTE\" FROM \"app\".\"ORDERS\" \
         WHERE ((\"ORDERS\".\"USER_ID\" = 7)) AND ROWNUM > 0) o FETCH FIRST 3 ROWS ONLY"
    );
    assert!(schema.check("SELECT SYSDATE FROM dual", ada).is_ok());
    for sql in [
        "SELECT utl_http.request('x') FROM dual",
        "SELECT dbms_random.value FROM dual",
        "SELECT s.nextval FROM orders s",
        "SELECT * FROM orders@other",
        "SELECT * FROM all_users",
        "SELECT q'[x]' FROM dual",
        "SELECT * FROM orders FOR UPDATE",
    ] {
        assert!(schema.check(sql, ada).is_err(), "{sql}");
    }
}

#[test]
fn nesting_and_size_are_refused_by_name_and_what_is_within_them_ends() {
    let nested = |open: &str, middle: &str, close: &str, depth| {
        format!("{}{middle}{}", open.repeat(depth), close.repeat(depth))
    };
    let shapes = [
        ("SELECT ", "(", "1", ")"),
        ("", "SELECT (", "1", ")"),
        ("SELECT * FROM ", "(", "users", ")"),
        ("SELECT * FROM ", "(SELECT * FROM (", "users", ") a)"),
        ("SELECT * FROM ", "((SELECT 1 FROM ", "users", ") a JOIN users ON TRUE)"),
        ("SELECT ", "CAST(", "1", " AS int)"),
        ("SELECT ", "CAST(", "1", ")"),
        ("SELECT ", "POSITION(", "1", ")"),
        ("SELECT ", "SUBSTRING(", "1 1", ")"),
        ("SELECT ", "abs(", "1", ")"),
        ("SELECT ", "ARRAY[", "1", "]"),
        ("SELECT ", "CASE WHEN ", "1", " THEN 1 END"),
        ("SELECT ", "CASE ", "", ""),
        ("SELECT ", "NOT ", "", ""),
        ("SELECT ", "- ", "1", ""),
        ("SELECT ", "INTERVAL ", "1", ""),
        ("SELECT ", "1 IN (", "1", ")"),
        ("SELECT ", "1 IN ((SELECT ", "1", "), 2)"),
        ("SELECT ", "1 + ", "1", ""),
        ("SELECT ", "a.", "a", ""),
        ("SELECT ", "", "1", "::int"),
        ("SELECT 1::", "", "int", "[]"),
        ("", "EXPLAIN ", "SELECT 1", ""),
        ("", "SELECT 1 UNION ", "SELECT 1", ""),
        ("SELECT 1 FROM users", " JOIN users", "", " ON TRUE"),
        ("SELECT 1 FROM users", " JOIN users", "", ""),
        ("SELECT 1 FROM users", ",users", "", ""),
        ("SELECT 1 FROM users", " CROSS APPLY users", "", ""),
        ("", "WITH a AS (", "SELECT 1", ") SELECT 1"),
    ];
    for dialect in ALL {
        let schema = shop(dialect);
        for (start, open, middle, close) in shapes {
            // Were the parser to backtrack without bound on one of these, this would never end.
            for depth in [14, 29, 99, 990, 1900, 5900, 30_000] {
                // Either outcome is fine, as long as there is one.
                let _ =
                    schema.check(&format!("{start}{}", nested(open, middle, close, depth)), Asker::default());
            }
            let error = schema
                .check(&format!("{start}{}", nested(open, middle, close, 100_000)), Asker::default())
                .unwrap_err();
            assert!(error.message.contains("past the limit"), "{open}: {error}");
        }
    }
}

const QUERIES: &[&str] = &[
    "SELECT u . * , o . note FROM users u JOIN orders o ON o . user_id = u . id WHERE u . name LIKE 'a%' ORDER BY 1 LIMIT 9",
    "WITH mine AS ( SELECT * FROM orders ) SELECT note FROM mine UNION SELECT name FROM users",
    "SELECT ( SELECT max ( note ) FROM orders ) , CAST ( name AS text ) FROM users GROUP BY name HAVING count ( * ) > 0",
    "SELECT * FROM ( SELECT * FROM users ) t , orders WHERE t . id IN ( 1 , 2 ) OR EXISTS ( SELECT 1 FROM orders )",
];
const SCRAPS: &str = "users orders password \"password\" [password] `users` 'orders' app . app. main. * , ( ) ; ' '' \" \\ -- /* */ /*! \n # $$ é \
    - || :: @ ? x'41' E' AS ON USING NATURAL JOIN LEFT WITH RECURSIVE SELECT FROM WHERE UNION VALUES TABLE INTO DELETE rowid mine 1=1 OR NOT";

fn with_secrets() -> rusqlite::Connection {
    let database = rusqlite::Connection::open_in_memory().unwrap();
    let tables = "ATTACH ':memory:' AS app;
        CREATE TABLE app.users (id int, name text, password text); INSERT INTO users VALUES (7, 'ada', 'SECRET');
        CREATE TABLE app.orders (id int, user_id int, note text); INSERT INTO orders VALUES (1, 7, 'own'), (2, 8, 'SECRET')";
    database.execute_batch(tables).unwrap();
    database
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn a_damaged_query_is_refused_or_reads_nothing_hidden(
        query in select(QUERIES),
        damage in prop::collection::vec((0..40usize, any::<bool>(), select(SCRAPS.split(' ').collect::<Vec<_>>())), 0..4),
    ) {
        let mut words: Vec<_> = query.split(' ').collect();
        let is_whole = damage.is_empty();
        for (index, replaces, scrap) in damage {
            let index = index % words.len();
            words.splice(index..index + usize::from(replaces), [scrap]);
        }
        // This avoids `check`, which would turn a panic into a refusal.
        let check = |dialect| shop(dialect).check_here(&words.join(" "), Asker { user: Some("7"), may_write: false });
        for checked in ALL.into_iter().filter_map(|dialect| check(dialect).ok()) {
            prop_assert!(!checked.access.writes(), "{}", checked.sql);
        }
        let database = with_secrets();
        let checked = check(Dialect::Sqlite);
        let statement = checked.ok().and_then(|checked| database.prepare(&checked.sql).ok());
        prop_assert!(statement.is_some() || !is_whole);
        if let Some(mut statement) = statement {
            prop_assert!(statement.readonly());
            let width = statement.column_count();
            let mut rows = statement.raw_query();
            while let Ok(Some(row)) = rows.next() {
                prop_assert!((0..width).all(|column| !row.get::<_, String>(column).unwrap_or_default().contains("SECRET")));
            }
        }
    }
}
