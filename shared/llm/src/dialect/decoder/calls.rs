//! Makes whole tool calls of streamed pieces, also where a server repeats them.

use std::collections::{BTreeMap, HashSet};

use serde_json::{Value, json, value::RawValue};

use crate::{ToolCall, text::parse_json};

/// More values than this in one call's arguments are no repetition.
const MAX_REPEATS: usize = 200;

#[derive(Default)]
pub(in crate::dialect) struct OpenCall {
    pub id: String,
    pub name: String,
    pub arguments: String,
    /// Where the first piece of the arguments ends, and where the last one starts.
    first_end: usize,
    last_start: usize,
}

impl OpenCall {
    /// Returns how many bytes it has grown by.
    pub fn extend(&mut self, id: Option<&str>, name: Option<&str>, arguments: &str) -> usize {
        let mut added = arguments.len();
        for (field, given) in [(&mut self.id, id), (&mut self.name, name)] {
            if let Some(given) = given
                && field.is_empty()
            {
                *field = given.into();
                added += given.len();
            }
        }
        if !arguments.is_empty() {
            if self.arguments.is_empty() {
                self.first_end = arguments.len();
            }
            self.last_start = self.arguments.len();
            self.arguments += arguments;
        }
        added
    }

    /// Returns the arguments of each call that this holds, which is nearly always one.
    fn parsed(&self) -> Vec<Value> {
        match parse_json(&self.arguments) {
            Ok(Value::Null) => vec![json!({})],
            // Some servers encode the arguments twice.
            Ok(Value::String(inner)) => vec![object(&inner).unwrap_or(inner.into())],
            Ok(value) => vec![value],
            Err(_) if self.arguments.trim().is_empty() => vec![json!({})],
            Err(_) => {
                let repaired = self.in_a_row().or_else(|| Some(vec![self.restated()?]));
                repaired.unwrap_or_else(|| vec![self.arguments.as_str().into()])
            }
        }
    }

    /// Reads `{…}{…}`. A repeat counts once, an empty object is a placeholder, and any other is one more call.
    fn in_a_row(&self) -> Option<Vec<Value>> {
        let mut distinct = Vec::new();
        for (count, text) in
            serde_json::Deserializer::from_str(&self.arguments).into_iter::<&RawValue>().enumerate()
        {
            let value = object(text.ok().filter(|_| count < MAX_REPEATS)?.get())?;
            if !distinct.contains(&value) {
                distinct.push(value);
            }
        }
        if distinct.len() > 1 {
            distinct.retain(|value| *value != json!({}));
        }
        Some(distinct)
    }

    /// Reads arguments of which each piece, or just the last, starts again from the beginning.
    fn restated(&self) -> Option<Value> {
        let last = &self.arguments[self.last_start..];
        object(last).filter(|_| last.starts_with(&self.arguments[..self.first_end]))
    }
}

fn object(text: &str) -> Option<Value> {
    parse_json(text).ok().filter(Value::is_object)
}

/// With `may_repeat`, two calls that are alike in id, name and arguments are one call that was sent twice.
pub(super) fn close(open: BTreeMap<u64, OpenCall>, may_repeat: bool) -> Vec<ToolCall> {
    let mut calls = Vec::new();
    for call in open.into_values().filter(|call| !call.name.is_empty() || !call.arguments.is_empty()) {
        for arguments in call.parsed() {
            let call = ToolCall { id: call.id.clone(), name: call.name.clone(), arguments };
            if !(may_repeat && calls.contains(&call)) {
                calls.push(call);
            }
        }
    }
    // Some servers give no id, or one id to every call.
    let mut ids = HashSet::new();
    for call in &mut calls {
        if call.id.is_empty() || call.id.len() > 200 || !ids.insert(call.id.clone()) {
            call.id = ToolCall::new_id();
        }
    }
    calls
}
