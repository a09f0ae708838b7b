//! Follows paths such as `customer.country.name` from an entity.

use super::{MissReason, Result, entity::Association, unmatched};
use crate::{Column, Knowledge, words};

pub const MAX_HOPS: usize = 4;

/// The associations to follow, and the column at their end.
#[derive(Clone)]
pub struct Path<'a> {
    pub hops: Vec<&'a Association>,
    pub table: usize,
    pub column: &'a Column,
}

impl Path<'_> {
    /// Whether a null at its end can only mean that an association to many has no row at all.
    pub fn is_null_only_if_missing(&self) -> bool {
        let is_joined_on =
            |last: &&Association| last.on.iter().any(|(_, theirs)| *theirs == self.column.name);
        self.hops.iter().any(|hop| hop.is_many)
            && (!self.column.nullable || self.hops.last().is_some_and(is_joined_on))
    }
}

/// Compares two names, ignoring letter case, underscores and plurals.
pub fn is_same_name(a: &str, b: &str) -> bool {
    words::singular(a).replace('_', "") == words::singular(b).replace('_', "")
}

impl Knowledge {
    pub(super) fn follow<'a>(
        &'a self,
        mut table: usize,
        names: &[&str],
    ) -> Result<(Vec<&'a Association>, usize)> {
        if names.len() > MAX_HOPS {
            return unmatched(format!("a path may follow at most {MAX_HOPS} associations"));
        }
        let mut hops = Vec::new();
        for (step, &name) in names.iter().enumerate() {
            let entity = &self.entities[table];
            if let Some(steps) = entity
                .shortcuts
                .get(name)
                .filter(|_| entity.associations.iter().all(|known| known.name != name))
            {
                let (more, target) =
                    self.follow(table, &steps.iter().map(String::as_str).collect::<Vec<_>>())?;
                hops.extend(more);
                table = target;
                continue;
            }
            let named = |is_meant: &dyn Fn(&Association) -> bool| {
                entity.associations.iter().find(|known| is_meant(known))
            };
            match named(&|known| known.name == name)
                .or_else(|| named(&|known| is_same_name(&known.name, name)))
            {
                Some(association) => {
                    hops.push(association);
                    table = association.target;
                }
                // A model often puts the entity's own name in front.
                None if step == 0 && is_same_name(&self.schema.tables[table].name, name) => {}
                None => {
                    return Err(MissReason::UnknownField
                        .because(format!("{} has no association `{name}`", entity.name)));
                }
            }
        }
        Ok((hops, table))
    }

    pub(super) fn path(&self, from: usize, text: &str) -> Result<Path<'_>> {
        if let Some(column) = self.schema.tables[from].column(text) {
            return Ok(Path { hops: Vec::new(), table: from, column });
        }
        let mut names: Vec<_> = text.split('.').map(str::trim).collect();
        let name = names.pop().unwrap_or_default();
        let (hops, table) = self.follow(from, &names)?;
        let columns = &self.schema.tables[table];
        let column = columns.column(name).or_else(|| {
            columns.columns.iter().find(|column| words::split(&column.name) == words::split(name))
        });
        let unknown = || {
            MissReason::UnknownField.because(format!("{} has no field `{name}`", self.entities[table].name))
        };
        Ok(Path { hops, table, column: column.ok_or_else(unknown)? })
    }
}
