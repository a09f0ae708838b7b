//! The aggregates, and `LIST` and `TOP_N` of groups.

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

/// The place of a key among the group's, or `None` for its value.
type SortKey = Option<usize>;

impl<'a> Compiler<'a> {
    pub fn groups(&mut self) -> Result<String> {
        let (intent, aggregate) = (self.intent, self.aggregate()?);
        let path = self.aggregated(aggregate)?;
        let mut keys = unique(self.keys(&intent.group_by)?);
        let mut measure = path.as_ref().map(|path| self.output(path));
        if matches!(intent.primitive, Primitive::List | Primitive::TopN) {
            for field in &intent.fields {
                self.place_of(field, &keys, measure.as_ref())?;
            }
        }
        let sorting = self.sorting(&keys, measure.as_ref())?;

        let (mut source, hops) = (self.source()?, path.as_ref().map_or(&[][..], |path| &path.hops));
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
            .map(|(place, direction)| self.sorted(&place.map_or(&value, |place| &keys[place]).sql, direction))
            .collect();
        Ok(sql
            + &self.ending(
                &order,
                intent.limit.or((intent.primitive == Primitive::TopN).then_some(DEFAULT_TOP)),
            ))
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

    /// The field that goes into the aggregate. `None` where rows are counted.
    fn aggregated(&self, aggregate: Aggregate) -> Result<Option<Path<'a>>> {
        let intent = self.intent;
        let is_list = intent.primitive == Primitive::List;
        let path = if aggregate == Aggregate::Count {
            intent.field.as_deref().filter(|_| !is_list)
        } else {
            Some(self.measured()?)
        };
        let path = path.map(|field| self.path(field)).transpose()?;
        let fits =
            path.as_ref().map_or(!intent.distinct || is_list, |path| match (aggregate, path.column.kind) {
                (_, ValueKind::Integer | ValueKind::Number | ValueKind::Untyped) => true,
                (Aggregate::Count, kind) => kind != ValueKind::Other || !intent.distinct,
                (Aggregate::Min | Aggregate::Max, kind) => kind.is_time() || kind == ValueKind::Text,
                _ => false,
            });

        if fits { Ok(path) } else { unmatched("that aggregate needs a field of another type") }
    }

    fn place_of(&mut self, field: &str, keys: &[Output], measure: Option<&Output>) -> Result<SortKey> {
        let sql = self.key(field)?.sql;
        match keys.iter().position(|key| key.sql == sql) {
            None if measure.is_none_or(|measure| measure.sql != sql) => {
                unmatched("groups can show, and be sorted by, only their keys and their value")
            }
            place => Ok(place),
        }
    }

    /// What is asked for, and then the keys, so that the order is the same on every engine.
    fn sorting(&mut self, keys: &[Output], measure: Option<&Output>) -> Result<Vec<(SortKey, Direction)>> {
        let mut wanted =
            Vec::from_iter((self.intent.primitive == Primitive::TopN).then(|| (None, self.direction())));
        for by in &self.intent.order_by {
            let place = by.field.as_deref().map(|field| self.place_of(field, keys, measure)).transpose()?;
            wanted.push((place.flatten(), by.direction));
        }
        wanted.extend((0..keys.len()).map(|place| (Some(place), Direction::Asc)));
        let mut order = Vec::<(SortKey, Direction)>::new();
        for by in wanted.into_iter().filter(|_| !keys.is_empty()) {
            order.extend(order.iter().all(|(known, _)| *known != by.0).then_some(by));
        }
        Ok(order)
    }

    /// A join to many repeats the rows that are measured. This keeps each once in each group, and points `outputs` at what is left.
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
        let kept: Vec<_> = kept.iter().enumerate().map(|(place, sql)| format!("{sql} AS c{place}")).collect();
        Ok(format!("FROM (SELECT DISTINCT {}\n{source}) once", kept.join(", ")))
    }
}
