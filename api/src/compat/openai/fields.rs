//! Reads a request one field at a time. Whatever is left unread is refused by name.

use std::fmt::Display;

use askd_core::{Error, Result};
use serde::de::DeserializeOwned;
use serde_json::{Map, Value};

pub struct Fields {
    /// The place of this object in the request, such as `messages[2].`, which prefixes its errors.
    path: String,
    unread: Map<String, Value>,
}

impl Fields {
    pub fn new(body: Map<String, Value>) -> Self {
        Self::at(String::new(), body)
    }

    /// Drops the null fields, because a null counts as left out.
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

    /// Takes a number, which must lie within `range`.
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

    /// Takes a list of objects. A field that is left out gives an empty list.
    pub fn objects(&mut self, name: &str, max: usize) -> Result<Vec<Self>> {
        if self.peek(name).as_array().is_some_and(|list| list.len() > max) {
            return Err(self.error(name, format!("it is past the limit of {max} entries")));
        }
        let objects = self.take::<Vec<_>>(name)?.into_iter().flatten().enumerate();
        Ok(objects
            .map(|(place, fields)| Self::at(format!("{}{name}[{place}].", self.path), fields))
            .collect())
    }

    /// Accepts and discards fields that do not change the result.
    pub fn ignore(&mut self, names: &[&str]) {
        self.unread.retain(|name, _| !names.contains(&name.as_str()));
    }

    /// Accepts a field only if it has the value `supported`, which asks for what askd does anyway.
    pub fn only(&mut self, name: &str, supported: impl Into<Value>) -> Result<()> {
        let supported = supported.into();
        match self.unread.shift_remove(name) {
            Some(given) if given != supported => {
                Err(self.error(name, format!("askd supports only {supported}")))
            }
            _ => Ok(()),
        }
    }

    pub fn finish(self) -> Result<()> {
        match self.unread.keys().next() {
            Some(name) => Err(self.error(name, "askd does not support this parameter")),
            None => Ok(()),
        }
    }
}
