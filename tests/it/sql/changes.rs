//! A schema or a datasource that changes under a running askd fails closed, or says what it has opened.

use askd_testkit::{Engine, Signal, eventually};
use serde_json::json;

use super::Shop;

on_engines!(
    a_replaced_view_is_noticed_before_it_is_read,
    a_renamed_column_stays_hidden_until_the_owner_decides,
    a_renamed_table_keeps_its_rules,
);

const WIDENED: &str =
    "VIEW mine AS SELECT user_id, note FROM orders UNION ALL SELECT id - 1, note FROM orders";
const VIEWS: &str =
    "CREATE VIEW mine AS SELECT user_id, note FROM orders; CREATE VIEW again AS SELECT * FROM mine;";

async fn a_replaced_view_is_noticed_before_it_is_read(engine: Engine) {
    let shop = Shop::of_two_users(engine, VIEWS).await;
    assert_eq!(shop.rows("SELECT note FROM again").await, json!([["ann-order"]]));
    shop.db.run(&format!(
        "{} {WIDENED}",
        engine.pick("CREATE OR REPLACE", "CREATE OR REPLACE", "DROP VIEW mine; CREATE")
    ));
    shop.why_hidden("again").await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_query_that_waited_behind_a_migration_shows_nothing() {
    let shop = Shop::of_two_users(Engine::Postgres, VIEWS).await;
    shop.rows("SELECT note FROM mine").await;
    let db = shop.db.clone();
    let migration = tokio::task::spawn_blocking(move || {
        db.run(&format!(
            "BEGIN; CREATE OR REPLACE {WIDENED};
             DO 'BEGIN WHILE NOT EXISTS (SELECT FROM pg_locks WHERE NOT granted) LOOP PERFORM pg_sleep(0.01); END LOOP; END'; COMMIT"
        ))
    });
    eventually("the migration", async || shop.db.running("pg_sleep") == 1).await;
    shop.query("SELECT note FROM mine").await.expect_error(422, "the schema changed");
    migration.await.unwrap();
}

async fn a_renamed_column_stays_hidden_until_the_owner_decides(engine: Engine) {
    let mut shop = Shop::of_two_users(engine, "").await;
    let columns = async |shop: &Shop| shop.query("SELECT * FROM users").await.expect(200)["columns"].clone();
    assert_eq!(columns(&shop).await, json!(["id", "name"]));
    shop.db.run("ALTER TABLE users RENAME COLUMN email TO mail; ALTER TABLE users RENAME COLUMN password_digest TO pd;
                 ALTER TABLE users ADD age INTEGER");
    assert_eq!(columns(&shop).await, json!(["id", "name"]));
    shop.app.deployment.restart(Signal::SIGKILL).await;
    shop.set(json!({"max_rows": 9, "unhidden": ["*.other"]})).await;
    assert_eq!(columns(&shop).await, json!(["id", "name"]));
    assert!(shop.warning_about("users.mail").await.contains("may be the hidden column email"));

    shop.set(json!({"hidden": ["users.mail"]})).await;
    assert_eq!(columns(&shop).await, json!(["id", "name", "age"]));
    shop.set(json!({"unhidden": ["users.pd"]})).await;
    assert_eq!(columns(&shop).await, json!(["id", "name", "pd", "age"]));

    shop.db.run("CREATE TABLE carts (user_id INTEGER)");
    shop.set(json!({"default_filters": {"*.user_id": "= :user"}})).await;
    shop.rows("SELECT * FROM orders").await;
    shop.db.run("ALTER TABLE orders RENAME COLUMN user_id TO buyer_id");
    assert!(shop.why_hidden("orders").await.contains("lost user_id"));
    shop.set(json!({"default_filters": {"*.user_id": "= :user", "*.buyer_id": "= :user"}})).await;
    assert_eq!(shop.rows("SELECT note FROM orders").await, json!([["ann-order"]]));
}

async fn a_renamed_table_keeps_its_rules(engine: Engine) {
    let shop = Shop::of_two_users(engine, "").await;
    shop.rows("SELECT * FROM orders").await;
    shop.db.run("ALTER TABLE orders RENAME TO purchases; CREATE VIEW orders AS SELECT * FROM purchases; ALTER TABLE users RENAME TO people");
    for table in ["orders", "purchases"] {
        assert_eq!(shop.rows(&format!("SELECT note FROM {table}")).await, json!([["ann-order"]]));
    }
    assert_eq!(shop.rows("SELECT * FROM people WHERE id = 2").await, json!([[2, "bob"]]));
    assert!(shop.warning_about("purchases").await.contains("under a new name"));

    // A datasource that never saw the old name can only warn.
    let settings = json!({"url": shop.db.url(), "default_filters": {"orders.user_id": "= :user"}});
    shop.app.tenant.put("/v1/datasources/later", settings).await.expect(200);
    let status = shop.app.tenant.get("/v1/datasources/later/status").await.expect(200);
    assert!(status["warnings"].to_string().contains("orders.user_id binds only that view"), "{status}");
}

#[tokio::test]
#[ignore = "needs the sqlite3 client"]
async fn a_save_says_which_protections_it_dropped() {
    let mut shop = Shop::of_two_users(Engine::Sqlite, "").await;
    let (tenant, path) = (&shop.app.tenant, "/v1/datasources/shop");
    assert!(tenant.patch(path, json!({"max_rows": 9})).await.expect(200).get("warnings").is_none());
    let saved = tenant.patch(path, json!({"default_filters": {"users.id": "= :user"}})).await.expect(200);
    assert_eq!(
        saved["warnings"],
        json!(["The filter `orders.user_id = :user` is no longer in default_filters."])
    );
    let saved = tenant
        .put(path, json!({"url": shop.db.url(), "default_filters": {"users.id": "> 0"}}))
        .await
        .expect(200);
    assert_eq!(
        saved["warnings"],
        json!([
            "`users.email` is no longer in hidden.",
            "The filter `users.id = :user` is now `users.id > 0`."
        ])
    );
    shop.app.deployment.worker().0.logged("`users.email` is no longer in hidden").await;
}
