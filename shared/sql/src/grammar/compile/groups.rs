//! Compiles the aggregates, and `LIST` and `TOP_N` of groups.

use super::{Compiler, DEFAULT_TOP, Output, unique};
use crate::{
    ValueKind,
    grammar::{
        Result,
        entity::Association,
        intent::{Aggregate, Direction, Measure, Primitive},
        paths::Path,
        unmatched,
    },
};

/// The index of one of the group's keys, or `None` for the group's value.
type SortKey = Option<usize>;

impl<'a> Compiler<'a> {
    pub fn groups(&mut self) -> Result<String> {
        let intent = self.intent;
        let aggregate = self.aggregate()?;
        let path = self.aggregated(aggregate)?;
        let mut keys = unique(self.keys(&intent.group_by)?);
        let mut measure = path.as_ref().map(|path| self.output(path));
        if matches!(intent.primitive, Primitive::List | Primitive::TopN) {
            for field in &intent.fields {
                self.sort_key_of(field, &keys, measure.as_ref())?;
            }
        }
        let sorting = self.sorting(&keys, measure.as_ref())?;

        let mut source = self.source()?;
        let hops = path.as_ref().map_or(&[][..], |path| &path.hops);
        if self.joins.repeats(hops) {
            source = self.each_row_once(&source, hops, keys.iter_mut().chain(&mut measure))?;
        }
        let function = format!("{aggregate:?}").to_uppercase();
        let distinct = if intent.distinct && intent.primitive != Primitive::List { "DISTINCT " } else { "" };
        let measured = measure.as_ref().map_or("*", |measure| &measure.sql);
        let name = measure
            .as_ref()
            .map_or("count".into(), |measure| format!("{}_{}", function.to_lowercase(), measure.name));
        let value = Output { sql: format!("{function}({distinct}{measured})"), name };

        let mut sql = format!(
            "{}\n{source}",
            self.select(&unique([keys.clone(), vec![value.clone()]].concat()), false)
        );
        if !keys.is_empty() {
            sql += &format!("\nGROUP BY {}", keys.iter().map(|key| &*key.sql).collect::<Vec<_>>().join(", "));
        }
        if let Some(having) = &intent.having {
            if having.of == Measure::Value
                && matches!(aggregate, Aggregate::Min | Aggregate::Max)
                && path.is_some_and(|path| !path.column.kind.is_numeric())
            {
                return unmatched("having compares numbers");
            }
            let of =
                if having.of == Measure::Value { value.sql.clone() } else { format!("COUNT({measured})") };
            sql += &format!("\nHAVING {of} {} {}", having.op.sign()?, having.number);
        }

        let order: Vec<_> = sorting
            .into_iter()
            .map(|(index, direction)| self.sorted(&index.map_or(&value, |index| &keys[index]).sql, direction))
            .collect();
        let limit = intent.limit.or((intent.primitive == Primitive::TopN).then_some(DEFAULT_TOP));
        Ok(sql + &self.ending(&order, limit))
    }

    fn aggregate(&self) -> Result<Aggregate> {
        let intent = self.intent;
        let implied = match (intent.primitive, intent.direction) {
            (Primitive::Sum, _) => Aggregate::Sum,
            (Primitive::Avg, _) => Aggregate::Avg,
            (Primitive::MinMax, Some(Direction::Asc)) => Aggregate::Min,
            (Primitive::MinMax, Some(Direction::Desc)) => Aggregate::Max,
            (Primitive::MinMax, None) => return unmatched("MIN_MAX needs a direction"),
            (Primitive::TopN, _) => intent.aggregate.unwrap_or(if intent.field.is_some() {
                Aggregate::Sum
            } else {
                Aggregate::Count
            }),
            _ => Aggregate::Count,
        };
        match intent.aggregate {
            Some(named) if named != implied => unmatched("the primitive and the aggregate disagree"),
            _ => Ok(implied),
        }
    }

    /// Returns the field that goes into the aggregate, or `None` if rows are counted.
    fn aggregated(&self, aggregate: Aggregate) -> Result<Option<Path<'a>>> {
        let intent = self.intent;
        let is_list = intent.primitive == Primitive::List;
        let field = match aggregate {
            Aggregate::Count if is_list => None,
            Aggregate::Count => intent.field.as_deref(),
            _ => Some(self.measured()?),
        };
        let path = field.map(|field| self.path(field)).transpose()?;
        let fits =
            path.as_ref().map_or(!intent.distinct || is_list, |path| match (aggregate, path.column.kind) {
                (_, ValueKind::Integer | ValueKind::Number | ValueKind::Untyped) => true,
                (Aggregate::Count, kind) => kind != ValueKind::Other || !intent.distinct,
                (Aggregate::Min | Aggregate::Max, kind) => kind.is_time() || kind == ValueKind::Text,
                _ => false,
            });

        if fits { Ok(path) } else { unmatched("that aggregate needs a field of another type") }
    }

    fn sort_key_of(&mut self, field: &str, keys: &[Output], measure: Option<&Output>) -> Result<SortKey> {
        let sql = self.key(field)?.sql;
        match keys.iter().position(|key| key.sql == sql) {
            None if measure.is_none_or(|measure| measure.sql != sql) => {
                unmatched("groups can show, and be sorted by, only their keys and their value")
            }
            index => Ok(index),
        }
    }

    /// Returns the order that was asked for, followed by the keys, so that the order is the same on every engine.
    fn sorting(&mut self, keys: &[Output], measure: Option<&Output>) -> Result<Vec<(SortKey, Direction)>> {
        let mut wanted = Vec::new();
        if self.intent.primitive == Primitive::TopN {
            wanted.push((None, self.direction()));
        }
        for by in &self.intent.order_by {
            let index =
                by.field.as_deref().map(|field| self.sort_key_of(field, keys, measure)).transpose()?;
            wanted.push((index.flatten(), by.direction));
        }
        wanted.extend((0..keys.len()).map(|index| (Some(index), Direction::Asc)));
        if keys.is_empty() {
            return Ok(Vec::new());
        }
        let mut order = Vec::<(SortKey, Direction)>::new();
        for (key, direction) in wanted {
            if order.iter().all(|(known, _)| *known != key) {
                order.push((key, direction));
            }
        }
        Ok(order)
    }

    /// Wraps `source` in a subquery that has each measured row once in each group, and points `outputs` at it.
    /// A join to many would otherwise repeat the rows that are measured.
    fn each_row_once<'o>(
        &mut self,
        source: &str,
        hops: &[&'a Association],
        outputs: impl Iterator<Item = &'o mut Output>,
    ) -> Result<String> {
        let mut kept: Vec<_> = self.joins.identity(hops)?;
        for output in outputs {
            kept.push(std::mem::replace(&mut output.sql, format!("once.c{}", kept.len())));
        }
        let kept: Vec<_> = kept.iter().enumerate().map(|(index, sql)| format!("{sql} AS c{index}")).collect();
        Ok(format!("FROM (SELECT DISTINCT {}\n{source}) once", kept.join(", ")))
    }
}
