//! The `FROM` of a query: its tables, subqueries and functions, and the joins between them.

use sqlparser::ast::{
    Join, JoinConstraint, JoinOperator, ObjectName, TableAlias, TableFactor, TableWithJoins, Visit,
};

use super::{
    Duty, Output, Relation, Result, Stop,
    scope::{Item, MoreColumns, Tracer},
    untraced,
};
use crate::{
    Table,
    guard::last_ident,
    schema::{Filter, Restriction},
};

/// These hold statistics and recent statements, which quote values of any table.
const MYSQL_SYSTEM_SCHEMAS: &[&str] = &["mysql", "sys", "information_schema", "performance_schema"];

#[derive(Clone, Copy, PartialEq)]
enum Side {
    Inner,
    Left,
    Right,
    Full,
}

impl Tracer<'_> {
    pub fn add_joined(&mut self, from: &TableWithJoins) -> Result<()> {
        let first_duty = self.level().duties.len();
        self.add_factor(&from.relation)?;
        from.joins.iter().try_for_each(|join| self.join(join, first_duty))
    }

    fn join(&mut self, join: &Join, first_duty: usize) -> Result<()> {
        use JoinOperator as Op;
        let (constraint, side) = match &join.join_operator {
            Op::Join(on) | Op::Inner(on) | Op::CrossJoin(on) | Op::StraightJoin(on) => (on, Side::Inner),
            Op::Left(on) | Op::LeftOuter(on) => (on, Side::Left),
            Op::Right(on) | Op::RightOuter(on) => (on, Side::Right),
            Op::FullOuter(on) => (on, Side::Full),
            _ => return untraced(join),
        };
        let right_item = self.level().items.len();
        let right_duty = self.level().duties.len();
        self.add_factor(&join.relation)?;
        let pairs = match constraint {
            JoinConstraint::None => Vec::new(),
            JoinConstraint::On(condition) => {
                self.choose_rows_by(condition)?;
                self.equalities(condition)?
            }
            JoinConstraint::Natural => self.merge(None, right_item, side),
            JoinConstraint::Using(names) => {
                let names: Vec<_> = names.iter().map(|name| self.key(&last_ident(name))).collect();
                self.merge(Some(&names), right_item, side)
            }
            JoinConstraint::UsingAlias(..) => return untraced(join),
        };
        // The side that an outer join keeps whole has rows for which the condition does not hold.
        let end = self.level().duties.len();
        let matched = match side {
            Side::Inner => first_duty..end,
            Side::Left => right_duty..end,
            Side::Right => first_duty..right_duty,
            Side::Full => end..end,
        };
        self.spread(&pairs, matched);
        Ok(())
    }

    /// Joins on the columns with these names, or on all that both sides have. Returns the pairs of fields.
    fn merge(&mut self, names: Option<&[String]>, right_item: usize, side: Side) -> Vec<(usize, usize)> {
        let fields = |items: &[Item]| items.iter().flat_map(|item| item.fields.clone()).collect::<Vec<_>>();
        let (left, right) = self.level().items.split_at(right_item);
        let (left, right) = (fields(left), fields(right));
        let mut pairs = Vec::new();
        for field in right {
            let name = &self.fields[field].column.name;
            let is_partner =
                |other: &usize| self.fields[*other].column.name == *name && !self.fields[*other].is_merged;
            let partners: Vec<_> = left.iter().copied().filter(is_partner).collect();
            if partners.is_empty() || names.is_some_and(|names| !names.contains(name)) {
                continue;
            }
            let taint =
                partners.iter().chain([&field]).find_map(|&field| self.fields[field].column.taint.clone());
            self.note_choice(taint);
            if let [partner] = partners[..] {
                pairs.push((partner, field));
            }
            // After any other join, the bare name can hold either side's value, and so is left ambiguous.
            self.fields[field].is_merged = matches!(side, Side::Inner | Side::Left);
        }
        pairs
    }

    fn add_factor(&mut self, factor: &TableFactor) -> Result<()> {
        match factor {
            TableFactor::Table { name, alias, args: None, .. } => self.add_table(name, alias),
            TableFactor::Table { name, alias, args: Some(args), .. } => {
                // SQLite's full-text tables can be called like functions.
                if self.tables.named(&last_ident(name).value).next().is_some() {
                    return untraced(factor);
                }
                self.add_function(self.key(&last_ident(name)), alias, &args.args)
            }
            TableFactor::Function { name, alias, args, .. } => {
                self.add_function(self.key(&last_ident(name)), alias, args)
            }
            TableFactor::UNNEST { alias, array_exprs, .. } => {
                self.add_function("unnest".into(), alias, array_exprs)
            }
            TableFactor::JsonTable { alias, json_expr, .. } => {
                self.add_function(String::new(), alias, json_expr)
            }
            TableFactor::Derived { lateral, subquery, alias, .. } => {
                self.level().is_out_of_sight = !lateral;
                let relation = self.query(subquery)?;
                self.level().is_out_of_sight = false;
                self.add_as(relation, Item::default(), alias)
            }
            TableFactor::NestedJoin { table_with_joins, alias: None } => self.add_joined(table_with_joins),
            _ => untraced(factor),
        }
    }

    fn add_as(&mut self, mut relation: Relation, mut item: Item, alias: &Option<TableAlias>) -> Result<()> {
        if let Some(alias) = alias {
            item.name = self.key(&alias.name);
            self.rename(&mut relation, alias);
        }
        self.add(relation, item)
    }

    pub fn rename(&self, relation: &mut Relation, alias: &TableAlias) {
        for (column, given) in relation.columns.iter_mut().zip(&alias.columns) {
            column.name = self.key(&given.name);
        }
    }

    fn add_function(
        &mut self,
        name: String,
        alias: &Option<TableAlias>,
        arguments: &impl Visit,
    ) -> Result<()> {
        let taint = self.taint_of(arguments)?;
        // How many rows a function gives depends on its arguments.
        self.note_choice(taint.clone());
        self.add_as(
            Relation::default(),
            Item { name, more: MoreColumns::OfFunction(taint), ..Item::default() },
            alias,
        )
    }

    fn add_table(&mut self, name: &ObjectName, alias: &Option<TableAlias>) -> Result<()> {
        let parts: Vec<_> =
            name.0.iter().filter_map(|part| part.as_ident()).map(|part| self.dialect.meaning(part)).collect();
        let (schema, own) = match &parts[..] {
            [own] => (None, own),
            [schema, own] => (Some(&**schema), own),
            _ => return untraced(name),
        };
        let mut item =
            Item { name: self.fold(own), schema: schema.map(|schema| self.fold(schema)), ..Item::default() };
        if let Some((_, cte)) = self.ctes.iter().rfind(|(known, _)| schema.is_none() && *known == item.name) {
            let Some(relation) = cte.clone() else { return untraced(format!("the recursion in {name}")) };
            return self.add_as(relation, item, alias);
        }
        self.tables_read += 1;
        let located = self.tables.locate(schema, own, &self.view.schema);
        let table = Table {
            schema: schema.unwrap_or(&self.view.schema).into(),
            name: own.clone(),
            ..Table::default()
        };
        let relation = match located {
            Some(index) => {
                self.relation_of(&self.tables.catalog.all_tables[index], self.tables.restriction(index)?)?
            }
            None if own.eq_ignore_ascii_case("dual") => Relation::default(),
            None if self.dialect.is_mysql() && !MYSQL_SYSTEM_SCHEMAS.contains(&&*table.schema) => {
                self.assume(&table)
            }
            None => return Err(Stop::Untraced(format!("it reads {name}, which is no table of the schema"))),
        };
        if self.dialect.is_mysql() {
            item.more = MoreColumns::OfTable(table.into());
        }
        self.add_as(relation, item, alias)
    }

    fn relation_of(&mut self, table: &Table, restriction: &Restriction) -> Result<Relation> {
        let name = table.full_name();
        if restriction.hides_all_of(table) {
            return Err(Stop::Untraced(format!("it reads {name}, which is hidden")));
        }
        self.is_of_one_table &= !restriction.is_read_only;
        let place = |name: &String| table.columns.iter().position(|column| column.name == *name);
        let columns = table.columns.iter().map(|column| Output {
            name: self.fold(&column.name),
            kind: column.kind,
            taint: restriction.hides(&column.name).then(|| format!("{name}.{}", column.name)),
        });
        Ok(Relation {
            columns: columns.collect(),
            duties: restriction
                .filters
                .iter()
                .map(|filter| duty(filter, table, place(&filter.column)))
                .collect(),
            key: table.primary_key.iter().map(place).collect::<Option<_>>().unwrap_or_default(),
        })
    }

    /// A table that the login cannot see is taken to have every column that a `:user` filter could be on.
    fn assume(&mut self, table: &Table) -> Relation {
        self.unseen_table = Some(table.full_name());
        let mut relation = Relation::default();
        for filter in self.tables.rules.assumed_filters(table) {
            relation.duties.push(duty(&filter, table, Some(relation.columns.len())));
            relation.columns.push(Output { name: filter.column, ..Output::default() });
        }
        relation
    }
}

fn duty(filter: &Filter, table: &Table, place: Option<usize>) -> Duty {
    Duty {
        filter: filter.clone(),
        table: table.full_name(),
        columns: place.into_iter().collect(),
        fields: Default::default(),
    }
}
