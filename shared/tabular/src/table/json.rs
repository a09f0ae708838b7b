//! Reads rows from JSON. A row is an object or a bare text.

use std::{fmt, io::Read};

use serde::de::{Deserializer, Error as _, SeqAccess, Visitor};
use serde_json::{Map, Value, value::RawValue};

use super::{ParseJson, Place, Visit};
use crate::{Error, Result};

pub(super) fn visit_item(place: Place, item: Value, visit: &mut Visit) -> Result<()> {
    match item {
        Value::Object(fields) => visit(place, fields),
        Value::String(_) => visit(place, Map::from_iter([("content".into(), item)])),
        _ => Err(place.error("it must be an object or a text")),
    }
}

pub(super) fn visit_text(place: Place, json: &str, parse: ParseJson, visit: &mut Visit) -> Result<()> {
    let item = parse(json).map_err(|why| {
        let why = why.split(" at line ").next().unwrap_or_default();
        place.error(format!("it is not valid JSON ({why}); give one list, or one object on each line"))
    })?;
    visit_item(place, item, visit)
}

/// Reads one item at a time, so that the list is never held whole.
pub(super) fn read_list(text: impl Read, parse: ParseJson, visit: &mut Visit) -> Result<()> {
    struct Items<'a, 'b> {
        parse: ParseJson,
        visit: &'a mut Visit<'b>,
        /// serde can pass on only an error's text, so the error itself is kept here.
        refusal: &'a mut Option<Error>,
    }

    impl<'de> Visitor<'de> for Items<'_, '_> {
        type Value = ();

        fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
            f.write_str("a list")
        }

        fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<(), A::Error> {
            for place in (1..).map(Place::Item) {
                let Some(item) = items.next_element::<Box<RawValue>>()? else { break };
                if let Err(refusal) = visit_text(place, item.get(), self.parse, self.visit) {
                    return Err(A::Error::custom(self.refusal.insert(refusal)));
                }
            }
            Ok(())
        }
    }

    let mut json = serde_json::Deserializer::from_reader(text);
    let mut refusal = None;
    let read = json.deserialize_seq(Items { parse, visit, refusal: &mut refusal }).and_then(|()| json.end());
    read.map_err(|error| {
        let why = error.to_string();
        refusal.unwrap_or_else(|| {
            Place::Line(error.line() as u64).error(format!(
                "it is not valid JSON ({})",
                why.split(" at line ").next().unwrap_or_default()
            ))
        })
    })
}
