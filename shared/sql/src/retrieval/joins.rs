//! The graph of which tables can be joined to which.

use std::collections::{BTreeSet, HashMap};

use crate::{Schema, grammar::Entity, words};

/// A column that more tables than this share is something like `tenant_id`, and no path between them.
const MAX_SHARING: usize = 12;

pub struct Joins(Vec<BTreeSet<usize>>);

impl Joins {
    pub fn new(schema: &Schema, entities: &[Entity]) -> Self {
        let mut neighbours = vec![BTreeSet::new(); schema.tables.len()];
        let mut sharing = HashMap::<_, Vec<_>>::new();
        let listed = schema.listed().collect::<BTreeSet<_>>();
        for &index in &listed {
            let table = &schema.tables[index];
            let targets = entities[index].associations.iter().map(|association| association.target);
            neighbours[index].extend(targets.filter(|target| listed.contains(target)));
            // Where no keys are declared, tables still join on the columns that they name alike.
            for column in table.columns.iter().filter(|column| {
                !table.foreign_keys.iter().any(|key| !key.inferred && key.columns.contains(&column.name))
            }) {
                let name = words::split(&column.name).join("_");
                if name != "id"
                    && ["id", "_code", "_name", "_key"].iter().any(|ending| name.ends_with(ending))
                {
                    sharing.entry((&table.schema, name)).or_default().push(index);
                }
            }
        }
        for indexes in sharing.values().filter(|indexes| indexes.len() <= MAX_SHARING) {
            for &index in indexes {
                neighbours[index].extend(indexes);
            }
        }
        for (index, own) in neighbours.iter_mut().enumerate() {
            own.retain(|&other| other != index);
        }
        Self(neighbours)
    }

    pub fn of(&self, index: usize) -> &BTreeSet<usize> {
        &self.0[index]
    }

    /// Returns the one or two tables between `from` and `to`, on the shortest path with the highest score.
    /// The list is empty if they join directly, or not at all.
    pub fn between(&self, from: usize, to: usize, score: impl Fn(usize) -> f32) -> Vec<usize> {
        if self.0[from].contains(&to) {
            return Vec::new();
        }
        let best = |paths: Vec<Vec<usize>>| {
            let score = |path: &Vec<usize>| path.iter().map(|&index| score(index)).sum::<f32>();
            paths.into_iter().max_by(|a, b| score(a).total_cmp(&score(b)))
        };
        let beside = |index: usize| self.0[index].intersection(&self.0[to]).copied();
        let longer = || {
            self.0[from]
                .iter()
                .flat_map(|&first| beside(first).map(move |second| vec![first, second]))
                .collect()
        };
        best(beside(from).map(|middle| vec![middle]).collect()).or_else(|| best(longer())).unwrap_or_default()
    }
}
