//! `askd serve --demo`: a made-up shop, as a datasource of the tenant `default`.

use anyhow::{Context, Result};
use askd_core::{Core, TenantId, model::DatasourceSpec};
use askd_llm::Kind;

use crate::data_dir::DataDir;

const NAME: &str = "demo";
const CONTEXT: &str = "A shop that sells coffee and tea to small businesses. Prices are in euros. Revenue is the sum of `orders.total`, without returned orders.";
const QUESTIONS: [&str; 3] = [
    "What was our revenue in each month?",
    "Which five products sell best?",
    "How many customers are there in each country?",
];
/// These are the same three questions for `echo`, which writes no SQL but passes it on.
const QUERIES: [&str; 3] = [
    "SELECT strftime('%Y-%m', created_at) AS month, sum(total) AS revenue FROM orders WHERE status <> 'returned' GROUP BY 1",
    "SELECT name, sum(quantity) AS sold FROM order_items JOIN products ON products.id = product_id GROUP BY 1 ORDER BY 2 DESC LIMIT 5",
    "SELECT country, count(*) AS customers FROM customers GROUP BY 1 ORDER BY 2 DESC",
];

/// Installs the shop. It is made anew at each start, so that "this month" has orders. Settings that were
/// changed on the datasource stay.
pub async fn install(core: &Core, tenant: TenantId, data_dir: &DataDir) -> Result<()> {
    let path = std::path::absolute(data_dir.path("demo-shop.db"))?;
    let fresh = tempfile::NamedTempFile::new_in(data_dir.path(""))?;
    let script = format!("BEGIN; {} COMMIT;", include_str!("demo.sql"));
    rusqlite::Connection::open(fresh.path())
        .and_then(|shop| shop.execute_batch(&script))
        .context("cannot make the demo's database")?;
    fresh.persist(&path)?;

    let store = core.store.tenant(tenant);
    let has_model = core.server_providers.default_provider().is_some_and(|(_, spec)| spec.kind != Kind::Echo);
    let examples = if has_model { QUESTIONS } else { QUERIES }.map(Into::into).into();
    let kept = store.definition::<DatasourceSpec>(NAME).await?.map(|named| named.spec);
    let spec = kept.unwrap_or_else(|| DatasourceSpec {
        url: Some(askd_sql::Target::file_url(&path).into()),
        context: Some(CONTEXT.into()),
        ..DatasourceSpec::default()
    });
    store.put_definition(NAME, DatasourceSpec { examples, ..spec }).await?;
    Ok(())
}
