//! Which tables join which.

use std::collections::{BTreeSet, HashMap};

use crate::{Schema, grammar::Entity, words};

/// A column that more tables than this share is something like `tenant_id`, and no path between them.
const MAX_SHARING: usize = 12;

pub struct Joins(Vec<BTreeSet<usize>>);

impl Joins {
    pub fn new(schema: &Schema, entities: &[Entity]) -> Self {
        let mut neighbours = vec![BTreeSet::new(); schema.tables.len()];
        let (mut sharing, listed) = (HashMap::<_, Vec<_>>::new(), schema.listed().collect::<BTreeSet<_>>());
        for &place in &listed {
            let table = &schema.tables[place];
            let targets = entities[place].associations.iter().map(|association| association.target);
            neighbours[place].extend(targets.filter(|target| listed.contains(target)));
            // Where no keys are declared, tables still join on the columns that they name alike.
            for column in table.columns.iter().filter(|column| {
                !table.foreign_keys.iter().any(|key| !key.inferred && key.columns.contains(&column.name))
            }) {
                let name = words::split(&column.name).join("_");
                if name != "id"
                    && ["id", "_code", "_name", "_key"].iter().any(|ending| name.ends_with(ending))
                {
                    sharing.entry((&table.schema, name)).or_default().push(place);
                }
            }
        }
        for places in sharing.values().filter(|places| places.len() <= MAX_SHARING) {
            places.iter().for_each(|&place| neighbours[place].extend(places));
        }
        neighbours.iter_mut().enumerate().for_each(|(place, own)| own.retain(|&other| other != place));
        Self(neighbours)
    }

    pub fn of(&self, place: usize) -> &BTreeSet<usize> {
        &self.0[place]
    }

    /// The one or two tables between `from` and `to`, on the shortest way that is worth most. Empty if they join directly, or not at all.
    pub fn between(&self, from: usize, to: usize, worth: impl Fn(usize) -> f32) -> Vec<usize> {
        if self.0[from].contains(&to) {
            return Vec::new();
        }
        let best = |ways: Vec<Vec<usize>>| {
            let worth = |way: &Vec<usize>| way.iter().map(|&place| worth(place)).sum::<f32>();
            ways.into_iter().max_by(|a, b| worth(a).total_cmp(&worth(b)))
        };
        let beside = |place: usize| self.0[place].intersection(&self.0[to]).copied();
        let longer = || {
            self.0[from]
                .iter()
                .flat_map(|&first| beside(first).map(move |second| vec![first, second]))
                .collect()
        };
        best(beside(from).map(|middle| vec![middle]).collect()).or_else(|| best(longer())).unwrap_or_default()
    }
}
