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
        // Four tables are probed at a time, because PostgreSQL limits a query's columns, and MySQL its tables.
        let mut groups: Vec<_> = checked.tables.chunks(4).collect();
        while let Some(indexes) = groups.pop() {
            let from =
                indexes.iter().map(|&index| format!("{} t{index}", self.tables[index].quoted(self.dialect)));
            let sql = format!("SELECT * FROM {} WHERE 1 = 0", from.collect::<Vec<_>>().join(", "));
            let mut unknown =
                match database.run(Job { sql, access: Access::Read, label: "schema".into(), limits }).await {
                    Ok(found) => found.columns,
                    // The role may read only some of the columns, and a new one is not among them.
                    Err(error) if matches!(error.kind, ErrorKind::Failed | ErrorKind::BadValue) => {
                        if indexes.len() > 1 {
                            groups.extend(indexes.chunks(1));
                        }
                        continue;
                    }
                    Err(error) => return Err(error),
                };
            for &index in indexes {
                let visible = self.tables[index].columns.iter().map(|column| &column.name);
                for name in visible.chain(&self.restrictions[index].hidden_columns) {
                    if let Some(at) = unknown.iter().position(|found| found == name) {
                        unknown.swap_remove(at);
                    }
                }
            }
            if !unknown.is_empty() {
                return Ok(true);
            }
        }
        Ok(false)
    }
}
