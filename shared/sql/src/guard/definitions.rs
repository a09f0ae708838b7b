//! Checks statements that act on a whole table. A constraint or an index is tried on every row, filtered or
//! not, so whether it holds would reveal something about the filtered rows.

use sqlparser::ast::{
    AlterTableOperation, ColumnDef, ColumnOption, CreateTableOptions, Expr, ForeignKeyConstraint, ObjectName,
    ObjectType, Statement, TableConstraint, TableFactor,
};

use super::tables::Rewriter;
use crate::{Dialect, Result, error::refuse};

impl Rewriter<'_> {
    pub fn definition(&mut self, statement: &mut Statement) -> Result<()> {
        foreign_keys(statement).into_iter().try_for_each(|key| self.foreign_key(key))?;
        match statement {
            Statement::Truncate(truncate) if truncate.cascade.is_some() => {
                refuse("TRUNCATE … CASCADE is not allowed; name each table")
            }
            Statement::Truncate(truncate) => truncate.table_names.iter_mut().try_for_each(|target| {
                let table_index = self.qualify(&mut target.name)?;
                self.refuse_if_filtered(table_index, "TRUNCATE")
            }),
            Statement::Merge(merge) => match &merge.table {
                TableFactor::Table { name, .. } if self.is_replaced(name) => {
                    refuse("MERGE is not allowed on a table with hidden columns or a filter")
                }
                _ => Ok(()),
            },
            Statement::CreateTable(table) if table.or_replace => {
                refuse("CREATE OR REPLACE TABLE is not allowed; drop the table first")
            }
            Statement::Drop {
                object_type: ObjectType::Table | ObjectType::View, names, if_exists, ..
            } => {
                // With anything hidden, a name that is not known may be that of a hidden table.
                let may_be_missing = *if_exists && self.schema.hidden.is_empty();
                names.iter_mut().try_for_each(|name| match self.qualify(name) {
                    Err(_) if may_be_missing && name.0.len() == 1 => Ok(()),
                    table_index => self.refuse_if_filtered(table_index?, "DROP"),
                })
            }
            // SQLite takes no schema before this name.
            Statement::CreateIndex(index) => {
                let table_index = self.locate(&index.table_name)?;
                let is_of_columns =
                    index.columns.iter().all(|key| matches!(key.column.expr, Expr::Identifier(_)));
                if index.unique || index.predicate.is_some() || !is_of_columns {
                    self.refuse_if_filtered(table_index, "a unique, partial or computed index")?;
                }
                self.reads_every_row(table_index)
            }
            Statement::AlterTable(alter) => {
                let table_index = self.qualify(&mut alter.name)?;
                let only_adds = alter
                    .operations
                    .iter()
                    .all(|operation| matches!(operation, AlterTableOperation::AddColumn { .. }));
                let takes_row =
                    self.found.lone_names.contains(&self.schema.tables[table_index].name.to_lowercase())
                        || !self.found.fields.iter().all(|(_, field)| field != "*");
                if self.schema.restrictions[table_index].applies() && (!only_adds || takes_row) {
                    return refuse("a table with hidden columns or a filter can only have columns added");
                }
                if !self.found.lone_names.is_empty() || !self.found.fields.is_empty() {
                    self.refuse_if_filtered(table_index, "a column that is computed or checked")?;
                }
                self.reads_every_row(table_index)
            }
            // Each of these clauses can make a table that shows another table's rows, or a file's.
            Statement::CreateTable(table)
                if table.inherits.is_some()
                    || table.partition_of.is_some()
                    || !are_harmless(&table.table_options) =>
            {
                refuse(
                    "CREATE TABLE may not inherit, be a partition, or have options other than ENGINE=InnoDB and a charset",
                )
            }
            _ => Ok(()),
        }
    }

    /// Checks a statement that goes through all of a table's rows, filtered or not.
    fn reads_every_row(&mut self, table_index: usize) -> Result<()> {
        self.seen.has_filtered_target |= !self.schema.restrictions[table_index].filters.is_empty();
        self.refuse_hidden_names(table_index)
    }

    /// Checks a new foreign key, because an insert that it accepts shows that the other table holds that value.
    fn foreign_key(&mut self, key: &mut ForeignKeyConstraint) -> Result<()> {
        let table_index = match self.locate(&key.foreign_table) {
            Err(_) if self.schema.hidden.is_empty() => return Ok(()),
            table_index => table_index?,
        };
        let table = &self.schema.tables[table_index];
        let dialect = self.schema.dialect;
        let is_in_key = |name: String| table.primary_key.iter().any(|known| known.to_lowercase() == name);
        let is_to_key = !table.primary_key.is_empty()
            && key.referred_columns.iter().all(|column| is_in_key(dialect.lower_case(column)));
        if self.schema.restrictions[table_index].applies() && !is_to_key {
            return refuse(format!("a foreign key to {} may point only at its primary key", table.name));
        }
        self.refuse_hidden_names(table_index)?;
        // SQLite takes no schema before this name, and has only one.
        if dialect != Dialect::Sqlite {
            self.qualify(&mut key.foreign_table)?;
        }
        Ok(())
    }
}

/// Returns the foreign keys that the statement declares, except those from a new table to itself.
fn foreign_keys(statement: &mut Statement) -> Vec<&mut ForeignKeyConstraint> {
    let mut options = Vec::new();
    let mut constraints = Vec::new();
    let mut created: Option<&ObjectName> = None;
    match statement {
        Statement::CreateTable(table) => {
            options.extend(table.columns.iter_mut().flat_map(options_of));
            constraints.extend(&mut table.constraints);
            created = Some(&table.name);
        }
        Statement::AlterTable(alter) => {
            for operation in &mut alter.operations {
                match operation {
                    AlterTableOperation::AddColumn { column_def, .. } => {
                        options.extend(options_of(column_def))
                    }
                    AlterTableOperation::AddConstraint { constraint, .. } => constraints.push(constraint),
                    AlterTableOperation::ModifyColumn { options: given, .. }
                    | AlterTableOperation::ChangeColumn { options: given, .. } => options.extend(given),
                    _ => {}
                }
            }
        }
        _ => {}
    }
    let of_columns = options
        .into_iter()
        .filter_map(|option| if let ColumnOption::ForeignKey(key) = option { Some(key) } else { None });
    let of_table = constraints.into_iter().filter_map(|constraint| {
        if let TableConstraint::ForeignKey(key) = constraint { Some(key) } else { None }
    });
    of_columns.chain(of_table).filter(|key| Some(&key.foreign_table) != created).collect()
}

fn options_of(column: &mut ColumnDef) -> impl Iterator<Item = &mut ColumnOption> {
    column.options.iter_mut().map(|named| &mut named.option)
}

fn are_harmless(options: &CreateTableOptions) -> bool {
    let CreateTableOptions::Plain(options) = options else { return *options == CreateTableOptions::None };
    options.iter().map(|option| option.to_string().to_lowercase()).all(|option| {
        option == "engine = innodb"
            || ["default charset", "charset", "default character set", "character set", "collate", "comment"]
                .iter()
                .any(|start| option.starts_with(start))
    })
}
