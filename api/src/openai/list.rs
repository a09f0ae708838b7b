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
    /// For files.
    pub purpose: Option<String>,
}

impl ListQuery {
    pub fn order(&self) -> Order {
        self.order.unwrap_or(Order::Desc)
    }

    pub fn page<Cursor: FromStr>(&self, usual: usize, most: usize) -> Result<PageRequest<Cursor>> {
        let limit = self.limit.unwrap_or(usual);
        if !(1..=most).contains(&limit) {
            return Err(Error::Invalid(format!("limit: it must be from 1 to {most}")));
        }
        Ok(PageRequest {
            after: self.after.as_deref().map(str::parse).transpose().map_err(|_| not_listed())?,
            limit,
        })
    }

    /// One page of items that are all at hand, oldest first.
    pub fn page_of(&self, mut items: Vec<Value>) -> Result<Json<Value>> {
        let PageRequest::<String> { after, limit } = self.page(20, 100)?;
        if self.order() == Order::Desc {
            items.reverse();
        }
        if let Some(after) = after {
            items.drain(..=items.iter().position(|item| item["id"] == after).ok_or_else(not_listed)?);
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
    let [first_id, last_id] = [data.first(), data.last()].map(|item| item.map(|item| item["id"].clone()));
    Json(
        json!({"object": "list", "data": data, "first_id": first_id, "last_id": last_id, "has_more": has_more}),
    )
}
