//! Lists, a page at a time.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

#[derive(Debug, Serialize, ToSchema)]
pub struct Page<T> {
    pub data: Vec<T>,
    /// Pass as `cursor` for the next page. Null on the last.
    pub next_cursor: Option<String>,
}

/// `after` is the position of the last item already seen.
#[derive(Clone, Debug)]
pub struct PageRequest<Cursor> {
    pub after: Option<Cursor>,
    pub limit: usize,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Order {
    #[default]
    Asc,
    Desc,
}

impl<Cursor: ToString> PageRequest<Cursor> {
    /// Returns one row more than the page holds, which shows whether another page follows.
    pub(crate) fn rows_to_fetch(&self) -> i64 {
        self.limit as i64 + 1
    }

    pub(crate) fn page<T>(&self, mut rows: Vec<T>, cursor: impl Fn(&T) -> Cursor) -> Page<T> {
        let has_more = rows.len() > self.limit;
        rows.truncate(self.limit);
        let next_cursor = if has_more { rows.last().map(|last| cursor(last).to_string()) } else { None };
        Page { data: rows, next_cursor }
    }
}

impl PageRequest<u32> {
    pub fn page_of_all<T>(&self, all: impl IntoIterator<Item = T>) -> Page<T> {
        self.page_by_offset(all.into_iter().skip(self.after.unwrap_or(0) as usize).collect())
    }

    /// Builds a page of a list that has no key to continue from, so its cursor counts rows. `rows` has one more
    /// than the page holds, if there is one.
    pub fn page_by_offset<T>(&self, rows: Vec<T>) -> Page<T> {
        self.page(rows, |_| self.after.unwrap_or(0).saturating_add(self.limit as u32))
    }
}

impl<T> Page<T> {
    pub fn map<U>(self, convert: impl FnMut(T) -> U) -> Page<U> {
        Page { data: self.data.into_iter().map(convert).collect(), next_cursor: self.next_cursor }
    }
}
