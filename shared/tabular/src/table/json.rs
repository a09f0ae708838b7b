//! Reads rows from JSON. A row is an object or a bare text.

use std::{fmt, io::Read};

use serde::de::{Deserializer, Error as _, SeqAccess, Visitor};
use serde_json::{Map, Value, value::RawValue};

use super::{ParseJson, Place, Visit};
use crate::{Error, Result};

/// A callback that takes an item's place and its JSON.
type Items<'a> = dyn FnMut(Place, &str) -> Result<()> + 'a;

pub(super) fn visit_item(place: Place, item: Value, visit: &mut Visit) -> Result<()> {
    match item {
        Value::Object(fields) => visit(place, fields),
        Value::String(_) => visit(place, Map::from_iter([("content".into(), item)])),
        // This is how a data frame writes a missing question.
        Value::Null => visit(place, Map::new()),
        _ => Err(place.error("it must be an object or a text")),
    }
}

pub(super) fn parse_item(place: Place, json: &str, parse: ParseJson) -> Result<Value> {
    parse(json).map_err(|why| {
        let why = without_position(&why);
        place.error(format!("it is not valid JSON ({why}); give one list, or one object on each line"))
    })
}

pub(super) fn invalid(error: serde_json::Error) -> Error {
    let why = error.to_string();
    Place::Line(error.line() as u64).error(format!("it is not valid JSON ({})", without_position(&why)))
}

fn without_position(why: &str) -> &str {
    why.split(" at line ").next().unwrap_or_default()
}

pub(super) fn read_stream(text: impl Read, visit: &mut Items) -> Result<()> {
    let items = serde_json::Deserializer::from_reader(text).into_iter::<Box<RawValue>>();
    (1..).zip(items).try_for_each(|(number, item)| visit(Place::Item(number), item.map_err(invalid)?.get()))
}

/// Reads one item at a time, so that the list is never held whole.
pub(super) fn read_list(text: impl Read, visit: &mut Items) -> Result<()> {
    struct List<'a, 'b> {
        visit: &'a mut Items<'b>,
        /// serde can pass on only an error's text, so the error itself is kept here.
        refusal: &'a mut Option<Error>,
    }

    impl<'de> Visitor<'de> for List<'_, '_> {
        type Value = ();

        fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
            f.write_str("a list")
        }

        fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<(), A::Error> {
            for place in (1..).map(Place::Item) {
                let Some(item) = items.next_element::<Box<RawValue>>()? else { break };
                if let Err(refusal) = (self.visit)(place, item.get()) {
                    return Err(A::Error::custom(self.refusal.insert(refusal)));
                }
            }
            Ok(())
        }
    }

    let mut json = serde_json::Deserializer::from_reader(text);
    let mut refusal = None;
    let read = json.deserialize_seq(List { visit, refusal: &mut refusal }).and_then(|()| json.end());
    read.map_err(|error| refusal.unwrap_or_else(|| invalid(error)))
}
