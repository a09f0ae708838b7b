//! From an intent to SQL.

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
    /// Places in the schema.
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
    /// The SQL has yet to go through the guard.
    pub fn compile(&self, intent: &Intent, now: DateTime<Utc>) -> Result<Compiled> {
        let (knowledge, base) = (self.knowledge, self.entity(&intent.entity)?);
        // To ask about the column is to ask for the rows in which it is set.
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
            |is_meant: &dyn Fn(usize) -> bool| self.places.iter().copied().find(|&place| is_meant(place));
        let any_is = |names: &[String]| names.iter().any(|known| is_same_name(known, name));
        find(&|place| entities[place].name == name)
            .or_else(|| find(&|place| any_is(&entities[place].owners_aliases)))
            .or_else(|| {
                find(&|place| {
                    is_same_name(&self.knowledge.schema.tables[place].name, name)
                        || any_is(&entities[place].aliases)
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

    /// For a field that is grouped or sorted by, which JSON and the like cannot be.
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

    /// `fields`, or else all of the entity's own.
    fn shown(&mut self) -> Result<Vec<Output>> {
        let own = self.knowledge.schema.tables[self.base].columns.iter().map(|column| column.name.clone());
        let fields = if self.intent.fields.is_empty() { own.collect() } else { self.intent.fields.clone() };
        if self.intent.distinct {
            return self.keys(&fields);
        }
        fields.iter().map(|field| Ok(self.output(&self.path(field)?))).collect()
    }

    /// From `FROM` to the end of `WHERE`. Call it once all that is shown has been joined.
    fn source(&mut self) -> Result<String> {
        let (knowledge, intent, entity) = (self.knowledge, self.intent, &self.knowledge.entities[self.base]);
        for association in &intent.join {
            self.joins.require(&knowledge.follow(self.base, &association.split('.').collect::<Vec<_>>())?.0);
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
        match (
            table.columns.iter().find(|column| words::split(&column.name) == ["created", "at"]),
            &times[..],
        ) {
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
        let order = (!order.is_empty()).then(|| format!("\nORDER BY {}", order.join(", ")));
        order.into_iter().chain(limit.map(|rows| format!("\n{}", self.dialect.limit(rows.into())))).collect()
    }

    fn measured(&self) -> Result<&'a str> {
        self.intent.field.as_deref().map_or_else(|| unmatched("this primitive needs a field"), Ok)
    }

    fn direction(&self) -> Direction {
        self.intent.direction.unwrap_or(Direction::Desc)
    }

    /// `LIST` and `TOP_N`.
    fn rows(&mut self) -> Result<String> {
        let (intent, is_top) = (self.intent, self.intent.primitive == Primitive::TopN);
        if intent.having.is_some() || intent.aggregate.is_some() {
            return unmatched("having and aggregate need group_by");
        }
        let (mut outputs, mut order) = (self.shown()?, Vec::new());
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

/// Each expression once, and each under a heading of its own.
fn unique(outputs: Vec<Output>) -> Vec<Output> {
    let mut kept = Vec::<Output>::new();
    for mut output in outputs {
        if kept.iter().any(|known| known.name.eq_ignore_ascii_case(&output.name)) {
            output.name += &format!("_{}", kept.len() + 1);
        }
        kept.extend(kept.iter().all(|known| known.sql != output.sql).then_some(output));
    }
    kept
}
