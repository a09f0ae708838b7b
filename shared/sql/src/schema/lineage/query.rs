//! A whole query: its CTEs, its set operations, and what each `SELECT` does to the rows of its `FROM`.

use std::collections::BTreeSet;

use sqlparser::ast::{
    Cte, Distinct, Expr, GroupByExpr, NamedWindowExpr, OrderByKind, Query, Select, SelectItem,
    SelectItemQualifiedWildcardKind, SetExpr, SetOperator, WindowType, With,
};

use super::{
    Duty, Output, Relation, Result,
    scope::{Item, Level, MoreColumns, Tracer, Value},
    untraced,
};
use crate::{Dialect, ValueKind, guard::last_ident, syntax_tree::conjuncts};

/// A recursive CTE that has not settled after this many rounds is given up.
const MAX_ROUNDS: usize = 20;

/// Each selected column's name and value.
type Selected = Vec<(String, Value)>;

impl Tracer<'_> {
    pub(super) fn query(&mut self, query: &Query) -> Result<Relation> {
        let outer_ctes = self.ctes.len();
        if let Some(with) = &query.with {
            self.with(with)?;
        }
        let selected = match &*query.body {
            SetExpr::Select(select) => self.select(select)?,
            body => {
                let relation = self.body(body)?;
                self.levels.push(Level::default());
                self.add(relation, Item::default())?;
                self.star(None)?
            }
        };
        if let Some(OrderByKind::Expressions(keys)) = query.order_by.as_ref().map(|order| &order.kind) {
            for key in keys {
                self.key_of_rows(&key.expr, &selected)?;
            }
        }
        self.choose_rows_by(&query.limit_clause)?;
        self.choose_rows_by(&query.fetch)?;
        let relation = self.finish(query.body.as_select(), selected)?;
        self.ctes.truncate(outer_ctes);
        Ok(relation)
    }

    fn with(&mut self, with: &With) -> Result<()> {
        let first = self.ctes.len();
        let sees_itself = with.recursive || matches!(self.dialect, Dialect::Sqlite | Dialect::Oracle);
        if sees_itself {
            let names: Vec<_> = with.cte_tables.iter().map(|cte| (self.key(&cte.alias.name), None)).collect();
            self.ctes.extend(names);
        }
        for (place, cte) in (first..).zip(&with.cte_tables) {
            if sees_itself {
                self.recursive(cte, place)?;
            } else {
                let mut relation = self.query(&cte.query)?;
                self.rename(&mut relation, &cte.alias);
                self.ctes.push((self.key(&cte.alias.name), Some(relation)));
            }
        }
        Ok(())
    }

    /// Starts from the first branch, and traces the CTE over its own last result until that no longer changes.
    fn recursive(&mut self, cte: &Cte, place: usize) -> Result<()> {
        let mut first_branch = &*cte.query.body;
        while let SetExpr::SetOperation { left, .. } = first_branch {
            first_branch = left;
        }
        let may_recurse = cte.query.with.is_none() && matches!(*cte.query.body, SetExpr::SetOperation { .. });
        let mut relation = if may_recurse { self.body(first_branch)? } else { self.query(&cte.query)? };
        for _ in 0..MAX_ROUNDS {
            self.rename(&mut relation, &cte.alias);
            self.ctes[place].1 = Some(relation.clone());
            if !may_recurse {
                return Ok(());
            }
            let next = self.query(&cte.query)?;
            let is_same =
                |(a, b): (&Output, &Output)| a.taint.is_some() == b.taint.is_some() && a.kind == b.kind;
            if next.columns.iter().zip(&relation.columns).all(is_same)
                && next.duties.iter().all(|duty| relation.duties.contains(duty))
            {
                return Ok(());
            }
            relation = next;
        }
        untraced(format!("the recursion in {}", cte.alias.name))
    }

    fn body(&mut self, body: &SetExpr) -> Result<Relation> {
        self.spend(1)?;
        match body {
            SetExpr::Select(select) => {
                let selected = self.select(select)?;
                self.finish(Some(select), selected)
            }
            SetExpr::Query(query) => self.query(query),
            SetExpr::SetOperation { left, op, right, .. } => {
                let both = combine(self.body(left)?, self.body(right)?)?;
                if *op != SetOperator::Union {
                    self.note_choice(both.columns.iter().find_map(|column| column.taint.clone()));
                }
                Ok(both)
            }
            SetExpr::Values(values) => {
                self.levels.push(Level::default());
                let taint = self.taint_of(&values.rows)?;
                let width = values.rows.first().map_or(0, |row| row.len());
                let column =
                    |number| (format!("column{number}"), Value { taint: taint.clone(), field: None });
                self.finish(None, (1..=width).map(column).collect())
            }
            other => untraced(other),
        }
    }

    /// Opens a level, which [`Self::finish`] closes.
    fn select(&mut self, select: &Select) -> Result<Selected> {
        if !select.connect_by.is_empty() || select.qualify.is_some() || !select.lateral_views.is_empty() {
            return untraced(select);
        }
        self.levels.push(Level::default());
        select.from.iter().try_for_each(|from| self.add_joined(from))?;
        let mut selected = Vec::new();
        let mut aliases = Vec::new();
        for item in &select.projection {
            match item {
                SelectItem::UnnamedExpr(expr) => {
                    let value = self.value(expr)?;
                    let name = value.field.map(|field| self.fields[field].column.name.clone());
                    selected.push((name.unwrap_or_else(|| self.fold(&expr.to_string())), value));
                }
                SelectItem::ExprWithAlias { expr, alias } => {
                    selected.push((self.key(alias), self.value(expr)?));
                    aliases.extend(selected.last().cloned());
                }
                SelectItem::Wildcard(_) => selected.extend(self.star(None)?),
                SelectItem::QualifiedWildcard(SelectItemQualifiedWildcardKind::ObjectName(name), _) => {
                    selected.extend(self.star(Some(self.key(&last_ident(name))))?)
                }
                other => return untraced(other),
            }
        }
        self.level().aliases = aliases;
        // SQLite lets a join's condition use these names too.
        if self.dialect == Dialect::Sqlite
            && self.level().aliases.iter().any(|(_, value)| value.taint.is_some())
        {
            for join in select.from.iter().flat_map(|from| &from.joins) {
                self.choose_rows_by(&join.join_operator)?;
            }
        }
        self.choose_rows_by(&select.selection)?;
        self.choose_rows_by(&select.having)?;
        self.choose_rows_by(&select.named_window)?;
        if let Some(Distinct::On(keys)) = &select.distinct {
            self.choose_rows_by(keys)?;
        }
        Ok(selected)
    }

    fn star(&mut self, table: Option<String>) -> Result<Selected> {
        let items =
            self.level().items.iter().filter(|item| table.as_ref().is_none_or(|name| item.name == *name));
        let mut fields = Vec::new();
        for item in items {
            if matches!(item.more, MoreColumns::OfFunction(_)) {
                return untraced(format!("the columns of {}", item.name));
            }
            fields.extend(&item.fields);
        }
        fields.retain(|&field: &usize| table.is_some() || !self.fields[field].is_merged);
        self.spend(fields.len())?;
        Ok(fields
            .into_iter()
            .map(|field| (self.fields[field].column.name.clone(), self.value_of(field)))
            .collect())
    }

    /// Takes in a key of `GROUP BY` or `ORDER BY`, where a number stands for a selected column. Returns its field.
    fn key_of_rows(&mut self, key: &Expr, selected: &Selected) -> Result<Option<usize>> {
        let number = key.to_string().parse::<usize>().ok();
        if let Some((_, value)) = number.and_then(|number| selected.get(number.checked_sub(1)?)) {
            self.note_choice(value.taint.clone());
            return Ok(value.field);
        }
        self.choose_rows_by(key)?;
        self.field(key)
    }

    fn finish(&mut self, select: Option<&Select>, selected: Selected) -> Result<Relation> {
        if let Some(select) = select {
            let groups = self.groups(select, &selected)?;
            if let Some(condition) = &select.selection {
                self.narrow(condition)?;
            }
            if let Some(groups) = groups {
                self.keep_only(groups);
            }
            for window in std::mem::take(&mut self.level().windows) {
                let keys = partition_keys(&window, select).iter().map(|key| self.field(key));
                let keys: Vec<_> = keys.collect::<Result<_>>()?;
                self.keep_only(keys.into_iter().flatten().collect());
            }
        }
        let level = self.levels.pop().unwrap_or_default();
        let mut relation = Relation::default();
        for mut duty in level.duties {
            let carries =
                |place: &usize| selected[*place].1.field.is_some_and(|field| duty.fields.contains(&field));
            duty.columns = (0..selected.len()).filter(carries).collect();
            duty.fields.retain(|&field| self.fields[field].level < self.levels.len());
            relation.add_duty(duty);
        }
        for (name, Value { taint, field }) in selected {
            let kind = field.map_or(ValueKind::Other, |field| self.fields[field].column.kind);
            relation.columns.push(Output { name, kind, taint });
        }
        Ok(relation)
    }

    /// Returns the fields that are the same throughout each group, or `None` if no rows are merged.
    fn groups(&mut self, select: &Select, selected: &Selected) -> Result<Option<BTreeSet<usize>>> {
        let GroupByExpr::Expressions(keys, modifiers) = &select.group_by else {
            return untraced(&select.group_by);
        };
        let mut fields = BTreeSet::new();
        for key in keys {
            fields.extend(self.key_of_rows(key, selected)?);
        }
        // `WITH ROLLUP` adds rows that span every group.
        if !modifiers.is_empty() {
            fields.clear();
        }
        Ok((!keys.is_empty() || select.having.is_some() || self.level().is_aggregated).then_some(fields))
    }

    /// Takes in what a `WHERE` says of every row.
    fn narrow(&mut self, condition: &Expr) -> Result<()> {
        let pairs = self.equalities(condition)?;
        let all = 0..self.level().duties.len();
        self.spread(&pairs, all);
        for part in conjuncts(condition) {
            // A view that leaves out the deleted rows has already done what that filter would.
            if let Expr::IsNull(tested) = part
                && let Some(field) = self.field(tested)?
            {
                self.level()
                    .duties
                    .retain(|duty| !(duty.filter.is_null_test() && duty.fields.contains(&field)));
            }
        }
        Ok(())
    }

    /// Where rows that agree on `keys` are mixed, only what is the same for all of them can still carry a duty.
    fn keep_only(&mut self, mut keys: BTreeSet<usize>) {
        let current = self.levels.len() - 1;
        let Level { items, duties, .. } = &mut self.levels[current];
        for item in items {
            if !item.key.is_empty() && item.key.iter().all(|field| keys.contains(field)) {
                keys.extend(&item.fields);
            }
        }
        for duty in duties {
            duty.fields.retain(|field| keys.contains(field) || self.fields[*field].level < current);
        }
    }
}

impl Relation {
    fn add_duty(&mut self, duty: Duty) {
        if !self.duties.contains(&duty) {
            self.duties.push(duty);
        }
    }
}

/// Returns what a `UNION`, `INTERSECT` or `EXCEPT` of the two gives.
fn combine(mut left: Relation, right: Relation) -> Result<Relation> {
    if left.columns.len() != right.columns.len() {
        return untraced("which columns it has");
    }
    for (column, other) in left.columns.iter_mut().zip(right.columns) {
        column.taint = column.taint.take().or(other.taint);
        if column.kind != other.kind {
            column.kind = ValueKind::Other;
        }
    }
    right.duties.into_iter().for_each(|duty| left.add_duty(duty));
    Ok(left)
}

fn partition_keys<'q>(window: &'q WindowType, select: &'q Select) -> &'q [Expr] {
    let name = match window {
        WindowType::WindowSpec(spec) if spec.window_name.is_none() => return &spec.partition_by,
        WindowType::WindowSpec(spec) => spec.window_name.as_ref(),
        WindowType::NamedWindow(name) => Some(name),
    };
    match select.named_window.iter().find(|named| Some(&named.0) == name).map(|named| &named.1) {
        Some(NamedWindowExpr::WindowSpec(spec)) => &spec.partition_by,
        _ => &[],
    }
}
