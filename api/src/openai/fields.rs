//! Reads a request one field at a time. Whatever is left unread is refused by name.

use std::fmt::Display;

use askd_core::{Error, Result};
use serde::de::DeserializeOwned;
use serde_json::{Map, Value};

pub struct Fields {
    /// Where this object is in the request, such as `messages[2].`.
    path: String,
    unread: Map<String, Value>,
}

impl Fields {
    pub fn new(body: Map<String, Value>) -> Self {
        Self::at(String::new(), body)
    }

    /// A null counts as left out.
    fn at(path: String, mut unread: Map<String, Value>) -> Self {
        unread.retain(|_, value| !value.is_null());
        Self { path, unread }
    }

    pub fn error(&self, name: &str, why: impl Display) -> Error {
        Error::Invalid(format!("{}{name:.100}: {why}", self.path))
    }

    pub fn peek(&self, name: &str) -> &Value {
        self.unread.get(name).unwrap_or(&Value::Null)
    }

    pub fn set(&mut self, name: &str, value: Value) {
        self.unread.insert(name.into(), value);
    }

    pub fn take<T: DeserializeOwned>(&mut self, name: &str) -> Result<Option<T>> {
        let value = self.unread.shift_remove(name).map(serde_json::from_value);
        value.transpose().map_err(|why| self.error(name, format!("{:.300}", why.to_string())))
    }

    pub fn require<T: DeserializeOwned>(&mut self, name: &str) -> Result<T> {
        self.take(name)?.ok_or_else(|| self.error(name, "it is required"))
    }

    /// A number within `range`.
    pub fn within(&mut self, name: &str, range: std::ops::RangeInclusive<f64>) -> Result<Option<f64>> {
        match self.take(name)? {
            Some(number) if !range.contains(&number) => {
                Err(self.error(name, format!("it must be from {} to {}", range.start(), range.end())))
            }
            number => Ok(number),
        }
    }

    pub fn object(&mut self, name: &str) -> Result<Option<Self>> {
        Ok(self.take(name)?.map(|fields| Self::at(format!("{}{name}.", self.path), fields)))
    }

    pub fn require_object(&mut self, name: &str) -> Result<Self> {
        self.object(name)?.ok_or_else(|| self.error(name, "it is required"))
    }

    /// Empty if it is left out.
    pub fn objects(&mut self, name: &str, most: usize) -> Result<Vec<Self>> {
        if self.peek(name).as_array().is_some_and(|list| list.len() > most) {
            return Err(self.error(name, format!("it is past the limit of {most} entries")));
        }
        let objects = self.take::<Vec<_>>(name)?.into_iter().flatten().enumerate();
        Ok(objects
            .map(|(place, fields)| Self::at(format!("{}{name}[{place}].", self.path), fields))
            .collect())
    }

    /// For fields that do not change the result.
    pub fn ignore(&mut self, names: &[&str]) {
        self.unread.retain(|name, _| !names.contains(&name.as_str()));
    }

    /// For a field that we can honour only when it asks for what happens anyway.
    pub fn only(&mut self, name: &str, usual: impl Into<Value>) -> Result<()> {
        let usual = usual.into();
        match self.unread.shift_remove(name) {
            Some(given) if given != usual => Err(self.error(name, format!("askd supports only {usual}"))),
            _ => Ok(()),
        }
    }

    pub fn finish(self) -> Result<()> {
        self.unread
            .keys()
            .next()
            .map_or(Ok(()), |name| Err(self.error(name, "askd does not support this parameter")))
    }
}
