//! The engines' own enforcement, with no guard in front: statements go straight to `askd_sql::Database`.

use std::{os::unix::fs::PermissionsExt, time::Duration};

use askd_sql::{Access, Database, ErrorKind, Job, Limits, Target};
use askd_testkit::{CustomerDb, Engine, PATIENCE, eventually};
use tempfile::TempDir;

use super::{SHOP, endless_query, guard::stopped_by_either};

on_engines!(a_read_cannot_write_or_leave_anything_behind, a_query_ends_at_its_timeout_and_when_it_is_dropped);

/// One that a database server could write to.
pub fn open_folder() -> TempDir {
    let folder = TempDir::new().unwrap();
    std::fs::set_permissions(&folder, PermissionsExt::from_mode(0o777)).unwrap();
    folder
}

async fn start(engine: Engine) -> (CustomerDb, Database) {
    let db = CustomerDb::start(engine).await;
    db.run(SHOP);
    let database = Database::new(Target::parse(&db.url()).unwrap(), None);
    (db, database)
}

fn read(sql: &str, time: Duration) -> Job {
    Job {
        sql: sql.into(),
        access: Access::Read,
        label: "unguarded".into(),
        limits: Limits { rows: 10, bytes: 1000, time },
    }
}

async fn a_read_cannot_write_or_leave_anything_behind(engine: Engine) {
    let (db, database) = start(engine).await;
    let folder = open_folder();
    let before = db.dump();
    let hidden_file = (engine == Engine::MariaDb).then_some("SELECT 1 /*M! INTO OUTFILE '$FILE' */");
    for sql in stopped_by_either(engine).into_iter().chain(hidden_file) {
        let sql = sql.replace("$FILE", &folder.path().join("x").display().to_string());
        assert!(database.run(read(&sql, PATIENCE)).await.is_err(), "{sql}");
    }
    let harmless: &[(Access, &str)] = match engine {
        Engine::Postgres => &[
            (Access::Explain, "EXPLAIN ANALYZE SELECT * INTO copy FROM orders"),
            (Access::Explain, "EXPLAIN SELECT 1; COMMIT; DELETE FROM orders"),
            (Access::Read, "SELECT set_config('search_path', 'elsewhere', false), pg_advisory_lock(1)"),
        ],
        Engine::MariaDb => &[
            (Access::Read, "SET STATEMENT tx_read_only=0 FOR DELETE FROM orders RETURNING id"),
            (Access::Read, "SELECT GET_LOCK('a', 1)"),
        ],
        Engine::Sqlite => &[(Access::Read, "DELETE FROM orders RETURNING id")],
    };
    for &(access, sql) in harmless {
        let _either_way = database.run(Job { access, ..read(sql, PATIENCE) }).await;
    }
    let locks = engine.pick(
        "SELECT count(*) FROM pg_locks WHERE locktype = 'advisory'",
        "SELECT 1 - IS_FREE_LOCK('a')",
        "SELECT 0",
    );
    eventually("the locks to be let go", async || db.value(locks) == "0").await;
    assert_eq!(database.run(read("SELECT count(*) FROM orders", PATIENCE)).await.unwrap().rows, [[4]]);
    assert_eq!(db.dump(), before);
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);
}

async fn a_query_ends_at_its_timeout_and_when_it_is_dropped(engine: Engine) {
    let (db, database) = start(engine).await;
    let error = database.run(read(&endless_query(), Duration::from_millis(200))).await.unwrap_err();
    assert_eq!(error.kind, ErrorKind::Timeout, "{error}");
    // Had askd given up by its own clock, the server would still be at it.
    assert_eq!(db.running("unguarded"), 0);

    // More than there are connections, so the last read gets one only if these have really ended.
    for _ in 0..6 {
        let has_begun = async {
            tokio::task::yield_now().await;
            eventually("the query to begin", async || {
                engine == Engine::Sqlite || db.running("unguarded") > 0
            })
            .await;
        };
        tokio::select! {
            ended = database.run(read(&endless_query(), PATIENCE * 4)) => panic!("{ended:?}"),
            () = has_begun => {}
        }
        eventually("the query to end", async || db.running("unguarded") == 0).await;
    }
    database.run(read("SELECT 1", PATIENCE)).await.unwrap();
}
