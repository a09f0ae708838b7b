//! The table that a statement writes to cannot be replaced by a subquery. So a statement is refused if it
//! could read a hidden column there, or undo the hiding, and the table's filters go into its `WHERE`.

use sqlparser::{
    ast::{
        BinaryOperator, Expr, FromTable, Ident, Insert, ObjectName, OnConflict, OnConflictAction, OnInsert,
        SelectItem, SqliteOnConflict, Statement, TableFactor, TableObject,
    },
    parser::Parser,
};

use super::{
    parse,
    tables::{Rewriter, last_ident},
};
use crate::{Dialect, Result, Table, error::refuse};

/// SQLite and MySQL accept these names for an integer key, which may be a hidden column.
pub const KEY_ALIASES: &[&str] = &["rowid", "oid", "_rowid_", "_rowid"];

impl Rewriter<'_> {
    pub fn enter_statement(&mut self, statement: &mut Statement) -> Result<()> {
        let filter = match statement {
            Statement::Update(update) => {
                let replaces =
                    |table: &Table| update.or == Some(SqliteOnConflict::Replace) || always_replaces(table);
                let filter =
                    self.changed_rows(&mut update.table.relation, &mut update.returning, replaces)?;
                self.check_updated_rows(update)?;
                filter
            }
            Statement::Delete(delete) => {
                let (FromTable::WithFromKeyword(from) | FromTable::WithoutKeyword(from)) = &mut delete.from;
                match from.first_mut() {
                    Some(first) => {
                        self.changed_rows(&mut first.relation, &mut delete.returning, |_| false)?
                    }
                    None => None,
                }
            }
            Statement::Insert(insert) => {
                self.insert(insert)?;
                None
            }
            other => {
                self.definition(other)?;
                None
            }
        };
        self.target_filters.push(filter);
        Ok(())
    }

    pub fn leave_statement(&mut self, statement: &mut Statement) {
        let Some(filter) = self.target_filters.pop().flatten() else { return };
        let selection = match statement {
            Statement::Update(update) => &mut update.selection,
            Statement::Delete(delete) => &mut delete.selection,
            _ => return,
        };
        *selection = Some(match selection.take() {
            Some(own) => Expr::BinaryOp {
                left: filter.into(),
                op: BinaryOperator::And,
                right: Expr::Nested(own.into()).into(),
            },
            None => filter,
        });
    }

    /// Checks the target of an `UPDATE` or a `DELETE`, and returns the filter on the rows that may be changed.
    fn changed_rows(
        &mut self,
        factor: &mut TableFactor,
        returning: &mut Option<Vec<SelectItem>>,
        may_replace: impl Fn(&Table) -> bool,
    ) -> Result<Option<Expr>> {
        self.targets.push(std::ptr::from_ref(factor));
        let TableFactor::Table { name, alias, args: None, .. } = factor else {
            return refuse("only a table can be written to");
        };
        if alias.as_ref().is_some_and(|alias| !alias.columns.is_empty()) {
            return refuse("the columns of a table that is written to cannot be renamed");
        }
        let (index, visible_name) = self.target(name, alias.as_ref().map(|alias| &alias.name), returning)?;
        let Some(filter) = self.filter(index, &visible_name.to_string()) else { return Ok(None) };
        if may_replace(&self.schema.tables[index]) {
            self.refuse_if_filtered(index, "an update that replaces rows")?;
        }
        self.seen.has_filtered_target = true;
        parse::own(&format!("({filter})"), self.schema.dialect, Parser::parse_expr).map(Some)
    }

    fn insert(&mut self, insert: &mut Insert) -> Result<()> {
        let TableObject::TableName(name) = &mut insert.table else {
            return refuse("only a table can be written to");
        };
        let (index, _) =
            self.target(name, insert.table_alias.as_ref().map(|alias| &alias.alias), &mut insert.returning)?;
        if insert.columns.is_empty() && !self.schema.restrictions[index].hidden_columns.is_empty() {
            return refuse("name the columns that the values go into");
        }
        let only_adds = matches!(
            insert.on,
            None | Some(OnInsert::OnConflict(OnConflict { action: OnConflictAction::DoNothing, .. }))
        );
        if !only_adds
            || always_replaces(&self.schema.tables[index])
            || insert.replace_into
            || insert.or == Some(SqliteOnConflict::Replace)
        {
            self.refuse_if_filtered(index, "an insert that replaces or updates rows")?;
        }
        self.check_inserted_rows(index, insert)
    }

    /// Checks the table that is written to. Returns its index, and the name that it goes by in the statement.
    fn target(
        &mut self,
        name: &mut ObjectName,
        alias: Option<&Ident>,
        returning: &mut Option<Vec<SelectItem>>,
    ) -> Result<(usize, Ident)> {
        let index = self.qualify(name)?;
        let visible_name = alias.cloned().unwrap_or_else(|| last_ident(name));
        let table = &self.schema.tables[index];
        let dialect = self.schema.dialect;
        if self.schema.restrictions[index].is_read_only {
            return refuse(format!(
                "{} is a filtered view of several tables or copies, and cannot be written to",
                table.name
            ));
        }
        if self.schema.restrictions[index].hidden_columns.is_empty() {
            return Ok((index, visible_name));
        }
        self.refuse_hidden_names(index)?;
        let rows = [&*dialect.lower_case(&visible_name), "excluded", "old", "new"].map(String::from);
        let takes_row =
            rows.iter().any(|row| self.found.lone_names.contains(row) && table.column(row).is_none())
                || self
                    .found
                    .fields
                    .iter()
                    .any(|(row, field)| rows.contains(row) && table.column(field).is_none());
        if takes_row || self.found.has_natural_join {
            return refuse(format!("a write to {} must name each column that it reads", table.name));
        }
        let visible = table.columns.iter().map(|column| match dialect {
            Dialect::Postgres => {
                Expr::CompoundIdentifier(vec![visible_name.clone(), dialect.ident(&column.name)])
            }
            _ => Expr::Identifier(dialect.ident(&column.name)),
        });
        let visible: Vec<_> = visible.map(SelectItem::UnnamedExpr).collect();
        if let Some(items) = returning {
            *items = items
                .drain(..)
                .flat_map(
                    |item| if matches!(item, SelectItem::Wildcard(_)) { visible.clone() } else { vec![item] },
                )
                .collect();
        }
        Ok((index, visible_name))
    }

    pub fn refuse_hidden_names(&self, index: usize) -> Result<()> {
        let hidden = &self.schema.restrictions[index].hidden_columns;
        let may_alias_key = !hidden.is_empty() && self.schema.dialect.ignores_case();
        let aliases = KEY_ALIASES
            .iter()
            .copied()
            .filter(|alias| may_alias_key && self.schema.tables[index].column(alias).is_none());
        let mut forbidden = hidden.iter().map(String::as_str).chain(aliases);
        match forbidden.find(|name| self.found.names.contains(&name.to_lowercase())) {
            Some(name) => refuse(format!("the column {name} can be neither read nor written")),
            None => Ok(()),
        }
    }

    pub fn refuse_if_filtered(&self, index: usize, what: &str) -> Result<()> {
        if self.schema.restrictions[index].filters.is_empty() {
            return Ok(());
        }
        refuse(format!(
            "{what} is not allowed on {}, because it would pass over its default_filters",
            self.schema.tables[index].name
        ))
    }
}

/// Whether a SQLite table's own definition says that a conflict deletes the other row.
fn always_replaces(table: &Table) -> bool {
    table
        .definition
        .to_lowercase()
        .split_whitespace()
        .collect::<Vec<_>>()
        .join(" ")
        .contains("on conflict replace")
}
