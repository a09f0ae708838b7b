//! Notices that a cached schema has fallen behind its database.

use crate::{Access, Checked, Database, ErrorKind, Job, Limits, Result, Schema};

impl Schema {
    /// Whether a table that `checked` names has gained a column, which may be one to hide.
    pub async fn is_outdated_for(
        &self,
        checked: &Checked,
        database: &Database,
        limits: Limits,
    ) -> Result<bool> {
        // PostgreSQL's limit is on a query's columns, and MySQL's on its tables.
        let mut groups: Vec<_> = checked.tables.chunks(4).collect();
        while let Some(places) = groups.pop() {
            let from =
                places.iter().map(|&place| format!("{} t{place}", self.tables[place].quoted(self.dialect)));
            let sql = format!("SELECT * FROM {} WHERE 1 = 0", from.collect::<Vec<_>>().join(", "));
            let mut unknown =
                match database.run(Job { sql, access: Access::Read, label: "schema".into(), limits }).await {
                    Ok(found) => found.columns,
                    // The role may read only some of the columns, and a new one is not among them.
                    Err(error) if matches!(error.kind, ErrorKind::Failed | ErrorKind::BadValue) => {
                        groups.extend(places.chunks(1).filter(|_| places.len() > 1));
                        continue;
                    }
                    Err(error) => return Err(error),
                };
            for &place in places {
                let visible = self.tables[place].columns.iter().map(|column| &column.name);
                for name in visible.chain(&self.restrictions[place].hidden_columns) {
                    unknown.iter().position(|found| found == name).map(|at| unknown.swap_remove(at));
                }
            }
            if !unknown.is_empty() {
                return Ok(true);
            }
        }
        Ok(false)
    }
}
