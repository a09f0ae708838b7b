//! Writes the joins that a query's paths need.

use super::{Result, entity::Association, paths::Path, unmatched};
use crate::{Column, Knowledge};

/// A path that has been joined.
pub struct Field<'a> {
    pub sql: String,
    pub table: usize,
    pub column: &'a Column,
}

struct Joined<'a> {
    /// The associations that lead to this table from the entity.
    hops: Vec<&'a Association>,
    alias: String,
    on: String,
    /// The `EXISTS` subquery that the table is in, or `None` if it is in the main query.
    within: Option<usize>,
    is_required: bool,
}

/// The tables of one query. Those that are only tested, and may have many rows, go into an `EXISTS`,
/// where they multiply nothing.
pub struct Joins<'a> {
    knowledge: &'a Knowledge,
    base: usize,
    joined: Vec<Joined<'a>>,
    /// Each condition, with the `EXISTS` subquery that it belongs in.
    conditions: Vec<(Option<usize>, String)>,
    /// The tables whose soft-deleted rows are wanted. `None` means all tables.
    with_deleted: Option<Vec<usize>>,
}

fn is_same_path(a: &[&Association], b: &[&Association]) -> bool {
    a.len() == b.len() && a.iter().zip(b).all(|(a, b)| std::ptr::eq(*a, *b))
}

impl<'a> Joins<'a> {
    pub fn new(knowledge: &'a Knowledge, base: usize, with_deleted: Option<Vec<usize>>) -> Self {
        let mut joins = Self { knowledge, base, joined: Vec::new(), conditions: Vec::new(), with_deleted };
        joins.conditions.extend(joins.live_condition(base, &joins.base_alias()).map(|sql| (None, sql)));
        joins
    }

    pub fn quote(&self, name: &str) -> String {
        self.knowledge.schema.dialect.quote(name)
    }

    fn base_alias(&self) -> String {
        self.quote(&self.knowledge.schema.tables[self.base].name)
    }

    fn live_condition(&self, table: usize, alias: &str) -> Option<String> {
        let column = self.knowledge.schema.tables[table].soft_delete.as_ref()?;
        (!self.with_deleted.as_ref()?.contains(&table))
            .then(|| format!("{alias}.{} IS NULL", self.quote(column)))
    }

    /// Joins whichever of `hops` is not joined yet. Returns the last table's alias, and the `EXISTS` that it is in.
    fn reach(
        &mut self,
        hops: &[&'a Association],
        is_shown: bool,
        is_required: bool,
    ) -> (String, Option<usize>) {
        let mut alias = self.base_alias();
        let mut within = None;
        for (step, association) in hops.iter().enumerate() {
            let known = self.joined.iter().position(|joined| is_same_path(&joined.hops, &hops[..=step]));
            let index = known.unwrap_or_else(|| {
                let within = within.or((association.is_many && !is_shown).then_some(self.joined.len()));
                self.add(hops[..=step].into(), &alias, within)
            });
            self.joined[index].is_required |= is_required;
            alias = self.joined[index].alias.clone();
            within = self.joined[index].within;
        }
        (alias, within)
    }

    fn add(&mut self, hops: Vec<&'a Association>, from: &str, within: Option<usize>) -> usize {
        let association = hops[hops.len() - 1];
        let is_taken = |alias: &String| {
            self.joined
                .iter()
                .map(|joined| &joined.alias)
                .chain([&self.base_alias()])
                .any(|taken| taken.eq_ignore_ascii_case(alias))
        };
        let name = format!("{:.40}", association.name);
        let mut aliases = [name.clone()]
            .into_iter()
            .chain((2..).map(|number| format!("{name}_{number}")))
            .map(|alias| self.quote(&alias));
        let alias = aliases.find(|alias| !is_taken(alias)).unwrap_or_default();
        let pairs = association
            .on
            .iter()
            .map(|(own, theirs)| format!("{alias}.{} = {from}.{}", self.quote(theirs), self.quote(own)));
        let type_columns = [(&*alias, &association.of_type), (from, &association.own_type)];
        let of_type = type_columns.into_iter().filter_map(|(table, of_type)| {
            let (column, class) = of_type.as_ref()?;
            Some(format!("{table}.{} = {}", self.quote(column), self.knowledge.schema.dialect.literal(class)))
        });
        let on = pairs
            .chain(of_type)
            .chain(self.live_condition(association.target, &alias))
            .collect::<Vec<_>>()
            .join(" AND ");
        self.joined.push(Joined { hops, alias, on, within, is_required: false });
        self.joined.len() - 1
    }

    /// Joins a field that is selected, grouped or sorted by. All such fields must be joined before any that is
    /// only tested.
    pub fn show(&mut self, path: &Path<'a>) -> Field<'a> {
        let (alias, _) = self.reach(&path.hops, true, false);
        self.field(&alias, path)
    }

    fn field(&self, alias: &str, path: &Path<'a>) -> Field<'a> {
        Field {
            sql: format!("{alias}.{}", self.quote(&path.column.name)),
            table: path.table,
            column: path.column,
        }
    }

    pub fn test(&mut self, path: &Path<'a>, condition: impl FnOnce(&Field) -> Result<String>) -> Result<()> {
        let (alias, within) = self.reach(&path.hops, false, false);
        self.conditions.push((within, condition(&self.field(&alias, path))?));
        Ok(())
    }

    pub fn require(&mut self, hops: &[&'a Association]) {
        self.reach(hops, false, true);
    }

    /// Whether a row at the end of `hops` can come more than once, because some other join is to many.
    pub fn repeats(&self, hops: &[&Association]) -> bool {
        let is_on_the_path = |joined: &Joined| {
            hops.get(..joined.hops.len()).is_some_and(|start| is_same_path(start, &joined.hops))
        };
        self.joined.iter().any(|joined| {
            joined.within.is_none() && joined.hops[joined.hops.len() - 1].is_many && !is_on_the_path(joined)
        })
    }

    /// Counts the joins to many so far, each of which multiplies the rows.
    pub fn multipliers(&self) -> usize {
        self.joined
            .iter()
            .filter(|joined| joined.within.is_none() && joined.hops[joined.hops.len() - 1].is_many)
            .count()
    }

    /// Returns the columns that tell one row at the end of `hops` from another.
    pub fn identity(&mut self, hops: &[&'a Association]) -> Result<Vec<String>> {
        let mut columns = Vec::new();
        for length in (0..=hops.len()).filter(|&length| length == 0 || hops[length - 1].is_many) {
            let table =
                &self.knowledge.schema.tables[hops[..length].last().map_or(self.base, |last| last.target)];
            if table.primary_key.is_empty() {
                return unmatched(format!("{} has no key, so its rows could be counted twice", table.name));
            }
            let (alias, _) = self.reach(&hops[..length], true, false);
            columns.extend(table.primary_key.iter().map(|name| format!("{alias}.{}", self.quote(name))));
        }
        Ok(columns)
    }

    pub fn tables(&self) -> Vec<usize> {
        let mut tables = vec![self.base];
        for target in self.joined.iter().filter_map(|joined| Some(joined.hops.last()?.target)) {
            if !tables.contains(&target) {
                tables.push(target);
            }
        }
        tables
    }

    fn table(&self, index: usize) -> String {
        let schema = &self.knowledge.schema;
        let table = &self.knowledge.schema.tables[index];
        if schema.resolves_unqualified(index) {
            self.quote(&table.name)
        } else {
            table.quoted(schema.dialect)
        }
    }

    /// Writes the SQL from `FROM` to the end of `WHERE`. A scope's columns are unqualified, so it is kept apart
    /// from the joins.
    pub fn sql(&self, scopes: &[String]) -> String {
        let table = self.table(self.base);
        let scopes = scopes.iter().map(|scope| format!("({scope})")).collect::<Vec<_>>();
        if self.joined.is_empty() || scopes.is_empty() {
            return self.clauses(None, table, scopes);
        }
        self.clauses(
            None,
            format!("(SELECT * FROM {table} WHERE {}) {}", scopes.join(" AND "), self.base_alias()),
            Vec::new(),
        )
    }

    fn clauses(&self, within: Option<usize>, from: String, mut conditions: Vec<String>) -> String {
        let mut sql = format!("FROM {from}");
        let gap = if within.is_some() { ' ' } else { '\n' };
        conditions.extend(self.conditions.iter().filter(|(of, _)| *of == within).map(|(_, sql)| sql.clone()));
        for (index, joined) in self.joined.iter().enumerate().filter(|(index, _)| Some(*index) != within) {
            let table = self.table(joined.hops[joined.hops.len() - 1].target);
            let table = if table == joined.alias { table } else { format!("{table} {}", joined.alias) };
            if joined.within == within {
                sql += &format!(
                    "{gap}{}JOIN {table} ON {}",
                    if joined.is_required { "" } else { "LEFT " },
                    joined.on
                );
            } else if within.is_none() && joined.within == Some(index) {
                let inner = self.clauses(joined.within, table, vec![joined.on.clone()]);
                conditions.push(format!("EXISTS (SELECT 1 {inner})"));
            }
        }
        if conditions.is_empty() { sql } else { format!("{sql}{gap}WHERE {}", conditions.join(" AND ")) }
    }
}
