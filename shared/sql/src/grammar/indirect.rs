//! The Rails associations that are made from others: a polymorphic `belongs_to`, and `through`.

use std::collections::HashMap;

use super::{
    entity::{Association, Entity},
    paths::{MAX_HOPS, is_same_name},
};
use crate::{
    code::{Model, Through},
    words,
};

/// `has_many :notes, as: :about` in `Ticket` gives notes the association `about_ticket`. Each owner needs a name of
/// its own, since a join leads to one table.
pub fn add_polymorphic_owners(entities: &mut [Entity]) {
    for owner in 0..entities.len() {
        for association in entities[owner].associations.clone() {
            let Some((column, class)) = association.of_type else { continue };
            let name = owner_name(column.trim_end_matches("_type"), &class);
            let owned = &mut entities[association.target];
            if owned.associations.iter().all(|known| known.name != name) {
                owned.associate(Association {
                    name,
                    target: owner,
                    is_many: false,
                    on: association.on.into_iter().map(|(own, theirs)| (theirs, own)).collect(),
                    of_type: None,
                    own_type: Some((column, class)),
                    is_from_code: true,
                });
            }
        }
    }
}

fn owner_name(role: &str, class: &str) -> String {
    format!("{role}_{}", words::split(class).join("_"))
}

pub fn add_shortcuts<'m>(
    entities: &mut [Entity],
    models: impl Iterator<Item = &'m Model>,
    tables: &HashMap<&str, usize>,
) {
    let of_model = |model: &'m Model| {
        let table = tables.get(&*model.class).copied();
        model.throughs.iter().filter_map(move |through| Some((table?, through)))
    };
    let mut left: Vec<_> = models.flat_map(of_model).collect();
    // One may go through another, and each round makes them at least one step longer.
    for _ in 1..MAX_HOPS {
        left.retain(|&(table, through)| {
            let Some(steps) = steps_of(entities, table, through) else { return true };
            entities[table].shortcuts.insert(through.name.clone(), steps);
            false
        });
    }
}

fn steps_of(entities: &[Entity], table: usize, through: &Through) -> Option<Vec<String>> {
    let (mut steps, middle) = follow(entities, table, &through.via)?;
    let source = match &through.source_type {
        Some(class) => owner_name(&through.source, class),
        None => through.source.clone(),
    };
    steps.extend(follow(entities, middle, &source)?.0);
    (steps.len() <= MAX_HOPS).then_some(steps)
}

/// Returns the plain associations that a name stands for, and the table at their end.
fn follow(entities: &[Entity], mut table: usize, name: &str) -> Option<(Vec<String>, usize)> {
    let wanted = entities[table].shortcuts.get(name).cloned().unwrap_or_else(|| vec![name.into()]);
    let mut steps = Vec::new();
    for name in wanted {
        let all = &entities[table].associations;
        let exact = all.iter().find(|known| known.name == name);
        let association = exact.or_else(|| all.iter().find(|known| is_same_name(&known.name, &name)))?;
        steps.push(association.name.clone());
        table = association.target;
    }
    Some((steps, table))
}
