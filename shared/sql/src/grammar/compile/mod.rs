//! Compiles an intent to SQL.

mod groups;
mod ranks;

use chrono::{DateTime, Utc};
use serde_json::Value;

use super::{
    Candidates, Intent, MissReason, Result,
    intent::{Direction, Operator, Primitive},
    joins::Joins,
    paths::{Path, is_same_name},
    unmatched,
};
use crate::{Dialect, Knowledge, words};

const DEFAULT_TOP: u32 = 10;

pub struct Compiled {
    pub sql: String,
    /// The indexes in the schema of the tables that the SQL reads.
    pub tables: Vec<usize>,
}

/// One selected expression, and its heading.
#[derive(Clone)]
struct Output {
    sql: String,
    name: String,
}

struct Compiler<'a> {
    knowledge: &'a Knowledge,
    dialect: Dialect,
    intent: &'a Intent,
    base: usize,
    joins: Joins<'a>,
    now: DateTime<Utc>,
}

impl Candidates<'_> {
    /// Compiles the intent. The SQL that it returns has yet to go through the guard.
    pub fn compile(&self, intent: &Intent, now: DateTime<Utc>) -> Result<Compiled> {
        let knowledge = self.knowledge;
        let base = self.entity(&intent.entity)?;
        // A condition on a soft-delete column means that the question wants the deleted rows too.
        let tested = intent
            .conditions
            .iter()
            .map(|condition| &condition.field)
            .chain(intent.time.iter().flat_map(|time| &time.field));
        let tested = tested.filter_map(|field| knowledge.path(base, field).ok());
        let with_deleted = tested.filter(|path| {
            knowledge.schema.tables[path.table].soft_delete.as_ref() == Some(&path.column.name)
        });
        let with_deleted = (!intent.include_deleted).then(|| with_deleted.map(|path| path.table).collect());

        let joins = Joins::new(knowledge, base, with_deleted);
        let mut compiler =
            Compiler { knowledge, dialect: knowledge.schema.dialect, intent, base, joins, now };
        let sql = match intent.primitive {
            Primitive::Rank => compiler.ranks(),
            Primitive::List | Primitive::TopN if intent.group_by.is_empty() => compiler.rows(),
            _ => compiler.groups(),
        };
        Ok(Compiled { sql: sql?, tables: compiler.joins.tables() })
    }

    fn entity(&self, name: &str) -> Result<usize> {
        let entities = &self.knowledge.entities;
        let find =
            |is_meant: &dyn Fn(usize) -> bool| self.indexes.iter().copied().find(|&index| is_meant(index));
        let any_is = |names: &[String]| names.iter().any(|known| is_same_name(known, name));
        find(&|index| entities[index].name == name)
            .or_else(|| find(&|index| any_is(&entities[index].owners_aliases)))
            .or_else(|| self.knowledge.schema.find(name).filter(|index| self.indexes.contains(index)))
            .or_else(|| {
                find(&|index| {
                    is_same_name(&self.knowledge.schema.tables[index].name, name)
                        || any_is(&entities[index].aliases)
                })
            })
            .ok_or_else(|| MissReason::UnknownEntity.because(format!("`{name}` is not among the candidates")))
    }
}

impl<'a> Compiler<'a> {
    fn path(&self, text: &str) -> Result<Path<'a>> {
        self.knowledge.path(self.base, text)
    }

    fn output(&mut self, path: &Path<'a>) -> Output {
        let name = path
            .hops
            .last()
            .map_or_else(|| path.column.name.clone(), |last| format!("{}_{}", last.name, path.column.name));
        Output { sql: self.joins.show(path).sql, name: format!("{name:.50}") }
    }

    /// Resolves a field that is grouped or sorted by. It refuses JSON and other types that cannot be compared.
    fn key(&mut self, field: &str) -> Result<Output> {
        let path = self.path(field)?;
        if !path.column.can_be_compared() {
            return unmatched(format!("{} cannot be sorted or grouped by", path.column.name));
        }
        Ok(self.output(&path))
    }

    fn keys(&mut self, fields: &[String]) -> Result<Vec<Output>> {
        fields.iter().map(|field| self.key(field)).collect()
    }

    /// Returns the intent's `fields`, or all of the entity's own columns if it names none.
    fn shown(&mut self) -> Result<Vec<Output>> {
        let own = self.knowledge.schema.tables[self.base].columns.iter().map(|column| column.name.clone());
        let fields = if self.intent.fields.is_empty() { own.collect() } else { self.intent.fields.clone() };
        if self.intent.distinct {
            return self.keys(&fields);
        }
        fields.iter().map(|field| Ok(self.output(&self.path(field)?))).collect()
    }

    /// Writes the SQL from `FROM` to the end of `WHERE`. Call it once every selected field has been joined.
    fn source(&mut self) -> Result<String> {
        let knowledge = self.knowledge;
        let intent = self.intent;
        let entity = &self.knowledge.entities[self.base];
        for association in &intent.join {
            let names: Vec<_> = association.split('.').collect();
            let (hops, _) = knowledge.follow(self.base, &names)?;
            self.joins.require(&hops);
        }
        for condition in &intent.conditions {
            let path = self.path(&condition.field)?;
            if condition.op == Operator::Eq
                && condition.values.iter().all(Value::is_null)
                && path.is_null_only_if_missing()
            {
                return unmatched("the grammar cannot ask for rows that have none of an association");
            }
            self.joins.test(&path, |field| field.compare(condition.op, &condition.values, knowledge))?;
        }
        if let Some(time) = &intent.time {
            let field = time.field.clone().map_or_else(|| self.usual_time_field(), Ok)?;
            self.joins.test(&self.path(&field)?, |field| field.within(time.range, self.now, knowledge))?;
        }
        let scope = |name: &String| match entity
            .scopes
            .iter()
            .find(|(known, _)| words::split(known) == words::split(name))
        {
            Some((_, sql)) => Ok(sql.clone()),
            None => Err(MissReason::UnknownField.because(format!("{} has no scope `{name}`", entity.name))),
        };
        Ok(self.joins.sql(&intent.scopes.iter().map(scope).collect::<Result<Vec<_>>>()?))
    }

    fn usual_time_field(&self) -> Result<String> {
        let table = &self.knowledge.schema.tables[self.base];
        let times: Vec<_> = table
            .columns
            .iter()
            .filter(|column| column.kind.is_time() && table.soft_delete.as_ref() != Some(&column.name))
            .collect();
        let created_at = table.columns.iter().find(|column| words::split(&column.name) == ["created", "at"]);
        match (created_at, &times[..]) {
            (Some(column), _) | (None, &[column]) => Ok(column.name.clone()),
            _ => unmatched(format!("it is not clear which of {}'s fields the time is about", table.name)),
        }
    }

    /// Nulls come last in either direction, on every engine.
    fn sorted(&self, sql: &str, direction: Direction) -> String {
        match (self.dialect.is_mysql(), direction) {
            (true, Direction::Asc) => format!("{sql} IS NULL, {sql}"),
            (true, Direction::Desc) => format!("{sql} DESC"),
            (false, Direction::Asc) => format!("{sql} NULLS LAST"),
            (false, Direction::Desc) => format!("{sql} DESC NULLS LAST"),
        }
    }

    fn select(&self, outputs: &[Output], is_distinct: bool) -> String {
        let named = outputs.iter().map(|Output { sql, name }| match self.dialect.quote(name) {
            name if sql.ends_with(&format!(".{name}")) || *sql == name => sql.clone(),
            name => format!("{sql} AS {name}"),
        });
        format!(
            "SELECT {}{}",
            if is_distinct { "DISTINCT " } else { "" },
            named.collect::<Vec<_>>().join(", ")
        )
    }

    fn ending(&self, order: &[String], limit: Option<u32>) -> String {
        let mut sql = String::new();
        if !order.is_empty() {
            sql += &format!("\nORDER BY {}", order.join(", "));
        }
        if let Some(rows) = limit {
            sql += &format!("\n{}", self.dialect.limit(rows.into()));
        }
        sql
    }

    fn measured(&self) -> Result<&'a str> {
        self.intent.field.as_deref().map_or_else(|| unmatched("this primitive needs a field"), Ok)
    }

    fn direction(&self) -> Direction {
        self.intent.direction.unwrap_or(Direction::Desc)
    }

    /// Compiles a `LIST` or a `TOP_N` of ungrouped rows.
    fn rows(&mut self) -> Result<String> {
        let intent = self.intent;
        let is_top = self.intent.primitive == Primitive::TopN;
        if intent.having.is_some() || intent.aggregate.is_some() {
            return unmatched("having and aggregate need group_by");
        }
        let mut outputs = self.shown()?;
        let mut order = Vec::new();
        if is_top {
            let measure = self.key(self.measured()?)?;
            order.push(self.sorted(&measure.sql, self.direction()));
            outputs.push(measure);
        }
        let multipliers = self.joins.multipliers();
        for by in &intent.order_by {
            let key = self.key(by.field.as_deref().map_or_else(|| self.measured(), Ok)?)?;
            if intent.distinct && outputs.iter().all(|output| output.sql != key.sql) {
                return unmatched("distinct rows can be sorted only by what they show");
            }
            order.push(self.sorted(&key.sql, by.direction));
        }
        if self.joins.multipliers() > multipliers {
            return unmatched("to sort by a field of many rows would repeat each row");
        }
        let limit = intent.limit.or(is_top.then_some(DEFAULT_TOP));
        Ok(format!(
            "{}\n{}{}",
            self.select(&unique(outputs), intent.distinct),
            self.source()?,
            self.ending(&order, limit)
        ))
    }
}

/// Drops repeated expressions, and gives each remaining one a heading of its own.
fn unique(outputs: Vec<Output>) -> Vec<Output> {
    let mut kept = Vec::<Output>::new();
    for mut output in outputs {
        if kept.iter().any(|known| known.name.eq_ignore_ascii_case(&output.name)) {
            output.name += &format!("_{}", kept.len() + 1);
        }
        if kept.iter().all(|known| known.sql != output.sql) {
            kept.push(output);
        }
    }
    kept
}
