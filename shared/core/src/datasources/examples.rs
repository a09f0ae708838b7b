//! Saving a question with its SQL as a checked example.

use super::Datasources;
use crate::{
    Result,
    model::{CheckedExample, Run, Tenant, check_label},
};

const MAX_QUESTION_BYTES: usize = 2000;
/// Several examples go into each prompt.
const MAX_SQL_BYTES: usize = 8000;

impl Datasources {
    /// Saves the run's SQL as the answer to `question`, once it has passed the guard as a read and has run.
    pub async fn add_example(&self, tenant: &Tenant, question: &str, mut run: Run) -> Result<CheckedExample> {
        let question = question.trim();
        check_label("question", Some(question), MAX_QUESTION_BYTES)?;
        check_label("sql", Some(&run.sql), MAX_SQL_BYTES)?;
        let source = self.get(tenant, &run.datasource).await?;
        let store = self.store.tenant(tenant.id);
        store.add_run(&run).await?;
        self.execute(tenant, &source, &mut run, false).await?;
        store.add_example(&source.name, question, &run.sql).await
    }
}
