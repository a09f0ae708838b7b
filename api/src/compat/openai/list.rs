//! Lists, which the SDKs page through with `after` and `has_more`.

use std::str::FromStr;

use askd_core::{
    Error, Result,
    model::{Order, PageRequest},
};
use axum::Json;
use serde::Deserialize;
use serde_json::{Value, json};

#[derive(Deserialize)]
pub struct ListQuery {
    after: Option<String>,
    limit: Option<usize>,
    order: Option<Order>,
    /// Only the list of files uses this filter.
    pub purpose: Option<String>,
}

impl ListQuery {
    pub fn order(&self) -> Order {
        self.order.unwrap_or(Order::Desc)
    }

    pub fn page<Cursor: FromStr>(
        &self,
        default_limit: usize,
        max_limit: usize,
    ) -> Result<PageRequest<Cursor>> {
        let limit = self.limit.unwrap_or(default_limit);
        if !(1..=max_limit).contains(&limit) {
            return Err(Error::Invalid(format!("limit: it must be from 1 to {max_limit}")));
        }
        let after = self.after.as_deref().map(str::parse).transpose().map_err(|_| not_listed())?;
        Ok(PageRequest { after, limit })
    }

    /// Returns one page of `items`, which must be the whole list, oldest first.
    pub fn page_of(&self, mut items: Vec<Value>) -> Result<Json<Value>> {
        let PageRequest::<String> { after, limit } = self.page(20, 100)?;
        if self.order() == Order::Desc {
            items.reverse();
        }
        if let Some(after) = after {
            let position = items.iter().position(|item| item["id"] == after).ok_or_else(not_listed)?;
            items.drain(..=position);
        }
        let has_more = items.len() > limit;
        items.truncate(limit);
        Ok(list(items, has_more))
    }
}

fn not_listed() -> Error {
    Error::invalid("after: it is not the id of anything in this list")
}

pub fn list(data: Vec<Value>, has_more: bool) -> Json<Value> {
    let first_id = data.first().map(|item| item["id"].clone());
    let last_id = data.last().map(|item| item["id"].clone());
    Json(
        json!({"object": "list", "data": data, "first_id": first_id, "last_id": last_id, "has_more": has_more}),
    )
}
