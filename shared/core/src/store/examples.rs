//! A datasource's checked examples.

use super::TenantStore;
use crate::{
    Error, ExampleId, Result,
    db::{FromRow, Row, sql},
    model::{CheckedExample, Page, PageRequest, now},
};

const MAX_EXAMPLES: usize = 1000;

impl FromRow for CheckedExample {
    fn from_row(row: &Row) -> Result<Self> {
        Ok(Self {
            id: row.get("id")?,
            question: row.get("question")?,
            sql: row.get("statement")?,
            created_at: row.get("created_at")?,
        })
    }
}

impl TenantStore<'_> {
    /// Lists them newest first.
    pub async fn examples(
        &self,
        datasource: &str,
        page: PageRequest<ExampleId>,
    ) -> Result<Page<CheckedExample>> {
        let rows = sql(
            "SELECT * FROM checked_examples WHERE tenant_id = $1 AND datasource = $2 AND id < $3 ORDER BY id DESC LIMIT $4",
        );
        let rows = rows
            .bind(self.tenant)
            .bind(datasource)
            .bind(page.after.unwrap_or(ExampleId::MAX))
            .bind(page.rows_to_fetch());
        Ok(page.page(rows.bulky().all(self.db).await?, |example: &CheckedExample| example.id))
    }

    pub(crate) async fn all_examples(&self, datasource: &str) -> Result<Vec<CheckedExample>> {
        Ok(self.examples(datasource, PageRequest { after: None, limit: MAX_EXAMPLES }).await?.data)
    }

    /// Takes the place of any example with the same question, and has every process read the examples again.
    pub(crate) async fn add_example(
        &self,
        datasource: &str,
        question: &str,
        statement: &str,
    ) -> Result<CheckedExample> {
        let mut tx = self.db.begin().await?;
        // This also locks the datasource's state, so that two at once cannot pass the limit.
        self.refresh_mark(datasource).run(&mut tx).await?;
        let delete =
            sql("DELETE FROM checked_examples WHERE tenant_id = $1 AND datasource = $2 AND question = $3");
        delete.bind(self.tenant).bind(datasource).bind(question).run(&mut tx).await?;
        let count = sql("SELECT count(*) FROM checked_examples WHERE tenant_id = $1 AND datasource = $2");
        let (count,): (i64,) = count.bind(self.tenant).bind(datasource).one(&mut tx).await?;
        if count >= MAX_EXAMPLES as i64 {
            return Err(Error::Invalid(format!("a datasource may have at most {MAX_EXAMPLES} examples")));
        }
        let insert =
            sql("INSERT INTO checked_examples (id, tenant_id, datasource, question, statement, created_at)
                          VALUES ($1, $2, $3, $4, $5, $6) RETURNING *");
        let insert = insert
            .bind(ExampleId::generate())
            .bind(self.tenant)
            .bind(datasource)
            .bind(question)
            .bind(statement);
        let example = insert.bind(now()).one(&mut tx).await?;
        tx.commit().await?;
        Ok(example)
    }

    pub async fn delete_example(&self, datasource: &str, id: ExampleId) -> Result<()> {
        let delete = sql(
            "DELETE FROM checked_examples WHERE tenant_id = $1 AND datasource = $2 AND id = $3 RETURNING 1",
        );
        let deleted = self.db.write::<()>(delete.bind(self.tenant).bind(datasource).bind(id)).await?;
        if deleted.is_empty() {
            return Err(Error::NotFound("example"));
        }
        self.mark_datasource_refreshed(datasource).await
    }
}
