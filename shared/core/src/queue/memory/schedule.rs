//! A set of items, each with a time, that gives the earliest first.

use std::{
    collections::{BTreeSet, HashMap},
    hash::Hash,
};

pub(super) struct Schedule<T> {
    by_time: BTreeSet<(i64, T)>,
    times: HashMap<T, i64>,
}

impl<T> Default for Schedule<T> {
    fn default() -> Self {
        Self { by_time: BTreeSet::new(), times: HashMap::new() }
    }
}

impl<T: Clone + Ord + Hash> Schedule<T> {
    pub fn set(&mut self, item: T, time: i64) {
        if let Some(old) = self.times.insert(item.clone(), time) {
            self.by_time.remove(&(old, item.clone()));
        }
        self.by_time.insert((time, item));
    }

    /// Adds the item, or moves it forward. It never loses its place.
    pub fn no_later_than(&mut self, item: T, time: i64) {
        if self.times.get(&item).is_none_or(|&old| time < old) {
            self.set(item, time);
        }
    }

    pub fn first_time(&self) -> Option<i64> {
        self.by_time.first().map(|&(time, _)| time)
    }

    pub fn pop(&mut self) -> Option<T> {
        let (_, item) = self.by_time.pop_first()?;
        self.times.remove(&item);
        Some(item)
    }
}
