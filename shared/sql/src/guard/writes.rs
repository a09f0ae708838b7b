//! The table that a statement writes to cannot be replaced by a subquery. So a statement is refused if it
//! could read a hidden column there, or undo the hiding, and the table's filters go into its `WHERE`.

use sqlparser::{
    ast::{
        AlterTableOperation, BinaryOperator, CreateTableOptions, Expr, FromTable, Ident, Insert, ObjectName,
        ObjectType, OnConflict, OnConflictAction, OnInsert, SelectItem, SqliteOnConflict, Statement,
        TableFactor, TableObject,
    },
    parser::Parser,
};

use super::{
    parse,
    tables::{Rewriter, last_ident},
};
use crate::{Dialect, Result, error::refuse};

impl Rewriter<'_> {
    pub fn enter_statement(&mut self, statement: &mut Statement) -> Result<()> {
        let filter = match statement {
            Statement::Update(update) => {
                let replaces = update.or == Some(SqliteOnConflict::Replace);
                self.changed_rows(&mut update.table.relation, &mut update.returning, replaces)?
            }
            Statement::Delete(delete) => {
                let (FromTable::WithFromKeyword(from) | FromTable::WithoutKeyword(from)) = &mut delete.from;
                from.first_mut().map_or(Ok(None), |first| {
                    self.changed_rows(&mut first.relation, &mut delete.returning, false)
                })?
            }
            Statement::Insert(insert) => self.insert(insert).map(|()| None)?,
            other => self.definition(other).map(|()| None)?,
        };
        self.target_filters.push(filter);
        Ok(())
    }

    pub fn leave_statement(&mut self, statement: &mut Statement) {
        let (
            Some(filter),
            Statement::Update(sqlparser::ast::Update { selection, .. })
            | Statement::Delete(sqlparser::ast::Delete { selection, .. }),
        ) = (self.target_filters.pop().flatten(), statement)
        else {
            return;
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

    /// Gives the filter on the rows that may be changed.
    fn changed_rows(
        &mut self,
        factor: &mut TableFactor,
        returning: &mut Option<Vec<SelectItem>>,
        replaces: bool,
    ) -> Result<Option<Expr>> {
        self.targets.push(std::ptr::from_ref(factor));
        let TableFactor::Table { name, alias, args: None, .. } = factor else {
            return refuse("only a table can be written to");
        };
        if alias.as_ref().is_some_and(|alias| !alias.columns.is_empty()) {
            return refuse("the columns of a table that is written to cannot be renamed");
        }
        let (place, called) = self.target(name, alias.as_ref().map(|alias| &alias.name), returning)?;
        let Some(filter) = self.filter(place, &called.to_string()) else { return Ok(None) };
        if replaces {
            self.refuse_if_filtered(place, "OR REPLACE")?;
        }
        self.seen.has_filtered_target = true;
        parse::own(&format!("({filter})"), self.schema.dialect, Parser::parse_expr).map(Some)
    }

    fn insert(&mut self, insert: &mut Insert) -> Result<()> {
        let TableObject::TableName(name) = &mut insert.table else {
            return refuse("only a table can be written to");
        };
        let (place, _) =
            self.target(name, insert.table_alias.as_ref().map(|alias| &alias.alias), &mut insert.returning)?;
        if insert.columns.is_empty() && !self.schema.restrictions[place].hidden_columns.is_empty() {
            return refuse("name the columns that the values go into");
        }
        let definition = self.schema.tables[place].definition.to_lowercase();
        let always_replaces =
            definition.split_whitespace().collect::<Vec<_>>().join(" ").contains("on conflict replace");
        let only_adds = matches!(
            insert.on,
            None | Some(OnInsert::OnConflict(OnConflict { action: OnConflictAction::DoNothing, .. }))
        );
        if !only_adds
            || always_replaces
            || insert.replace_into
            || insert.or == Some(SqliteOnConflict::Replace)
        {
            self.refuse_if_filtered(place, "an insert that replaces or updates rows")?;
        }
        Ok(())
    }

    /// Gives the table's place, and the name that it goes by in the statement.
    fn target(
        &mut self,
        name: &mut ObjectName,
        alias: Option<&Ident>,
        returning: &mut Option<Vec<SelectItem>>,
    ) -> Result<(usize, Ident)> {
        let place = self.qualify(name)?;
        let called = alias.cloned().unwrap_or_else(|| last_ident(name));
        let (table, dialect) = (&self.schema.tables[place], self.schema.dialect);
        if self.schema.restrictions[place].hidden_columns.is_empty() {
            return Ok((place, called));
        }
        self.refuse_hidden_names(place)?;
        let rows = [&*dialect.meaning(&called).to_lowercase(), "excluded", "old", "new"].map(String::from);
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
            Dialect::Postgres => Expr::CompoundIdentifier(vec![called.clone(), dialect.ident(&column.name)]),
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
        Ok((place, called))
    }

    fn definition(&mut self, statement: &mut Statement) -> Result<()> {
        match statement {
            Statement::Truncate(truncate) if truncate.cascade.is_some() => {
                refuse("TRUNCATE … CASCADE is not allowed; name each table")
            }
            Statement::Truncate(truncate) => truncate.table_names.iter_mut().try_for_each(|target| {
                self.qualify(&mut target.name).and_then(|place| self.refuse_if_filtered(place, "TRUNCATE"))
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
                    place => self.refuse_if_filtered(place?, "DROP"),
                })
            }
            // SQLite takes no schema before this name.
            Statement::CreateIndex(index) => {
                self.locate(&index.table_name).and_then(|place| self.reads_every_row(place))
            }
            Statement::AlterTable(alter) => {
                let place = self.qualify(&mut alter.name)?;
                let only_adds = alter
                    .operations
                    .iter()
                    .all(|operation| matches!(operation, AlterTableOperation::AddColumn { .. }));
                let takes_row =
                    self.found.lone_names.contains(&self.schema.tables[place].name.to_lowercase())
                        || !self.found.fields.iter().all(|(_, field)| field != "*");
                if self.schema.restrictions[place].applies() && (!only_adds || takes_row) {
                    return refuse("a table with hidden columns or a filter can only have columns added");
                }
                self.reads_every_row(place)
            }
            // Each can make a table that shows another's rows, or a file's.
            Statement::CreateTable(table)
                if table.inherits.is_some()
                    || table.partition_of.is_some()
                    || !is_plain(&table.table_options) =>
            {
                refuse(
                    "CREATE TABLE may not inherit, be a partition, or have options other than ENGINE=InnoDB and a charset",
                )
            }
            _ => Ok(()),
        }
    }

    /// For a statement that computes an expression on all of a table's rows, filtered or not.
    fn reads_every_row(&mut self, place: usize) -> Result<()> {
        self.seen.has_filtered_target |= !self.schema.restrictions[place].filters.is_empty();
        self.refuse_hidden_names(place)
    }

    fn refuse_hidden_names(&self, place: usize) -> Result<()> {
        let hidden = &self.schema.restrictions[place].hidden_columns;
        match hidden.iter().find(|name| self.found.names.contains(&name.to_lowercase())) {
            Some(name) => refuse(format!("the column {name} can be neither read nor written")),
            None => Ok(()),
        }
    }

    fn refuse_if_filtered(&self, place: usize, what: &str) -> Result<()> {
        if self.schema.restrictions[place].filters.is_empty() {
            return Ok(());
        }
        refuse(format!(
            "{what} is not allowed on {}, because it would pass over its default_filters",
            self.schema.tables[place].name
        ))
    }
}

fn is_plain(options: &CreateTableOptions) -> bool {
    let CreateTableOptions::Plain(options) = options else { return *options == CreateTableOptions::None };
    options.iter().map(|option| option.to_string().to_lowercase()).all(|option| {
        option == "engine = innodb"
            || ["default charset", "charset", "default character set", "character set", "collate", "comment"]
                .iter()
                .any(|start| option.starts_with(start))
    })
}
