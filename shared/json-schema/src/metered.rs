//! A view of a JSON value that turns empty when its budget is spent.
//!
//! A recursive schema can visit each part of a value an exponential number of times, and the validator cannot be
//! interrupted. But it reads the value only through this view, and with nothing left to look at it soon returns.

use std::{borrow::Cow, cell::Cell, time::Instant};

use jsonschema::{
    JsonType,
    json::{Array, Json, Node, NodeIdentity, Object, SerdeJson},
};
use serde_json::{Map, Number, Value};

/// At worst a match takes the pattern's compiled size times the text's length. This much is about a second.
const MATCH_COST_PER_SECOND: f64 = 5e9;

#[derive(Clone, Copy)]
pub(crate) struct Budget {
    pub deadline: Instant,
    longest_text: u64,
    /// The memory that errors may still take, and how much of it a visit to a value may cost. Without errors, `None`.
    memory: Option<(usize, usize)>,
}

thread_local! {
    /// This is `None` once the budget is spent.
    static REMAINING: Cell<Option<Budget>> = const { Cell::new(None) };
}

impl Budget {
    pub fn new(deadline: Instant, largest_pattern: usize) -> Self {
        let match_cost =
            deadline.saturating_duration_since(Instant::now()).as_secs_f64() * MATCH_COST_PER_SECOND;
        let longest_text =
            if largest_pattern == 0 { u64::MAX } else { match_cost as u64 / largest_pattern as u64 };
        Self { deadline, longest_text, memory: None }
    }

    pub fn with_memory(self, bytes: usize, bytes_per_visit: usize) -> Self {
        Self { memory: Some((bytes, bytes_per_visit)), ..self }
    }

    fn take_memory(&mut self, cost: impl FnOnce(usize) -> usize) -> bool {
        let Some((bytes, bytes_per_visit)) = &mut self.memory else { return true };
        *bytes = bytes.saturating_sub(cost(*bytes_per_visit));
        *bytes > 0
    }

    /// Returns `None` if the budget ran out, because the result of `work` then means nothing.
    pub fn spend_on<T>(self, work: impl FnOnce() -> T) -> Option<T> {
        REMAINING.set(Some(self));
        let result = work();
        REMAINING.take().map(|_| result)
    }
}

/// Says whether there is budget left for the next step, which `can_pay` may charge for.
fn charge(can_pay: impl FnOnce(&mut Budget) -> bool) -> bool {
    let remaining = REMAINING.get().filter(|budget| Instant::now() < budget.deadline);
    let remaining = remaining.and_then(|mut budget| can_pay(&mut budget).then_some(budget));
    REMAINING.set(remaining);
    remaining.is_some()
}

fn may_go_on() -> bool {
    charge(|_| true)
}

fn may_match(text: &str) -> bool {
    charge(|budget| text.len() as u64 <= budget.longest_text)
}

fn visit(value: &Value) -> Option<MeteredValue<'_>> {
    charge(|budget| budget.take_memory(|per_visit| per_visit)).then_some(MeteredValue(value))
}

/// Returns about how much memory a copy of `value` takes.
pub(crate) fn bytes_of(value: &Value) -> usize {
    size_of::<Value>()
        + match value {
            Value::String(text) => text.len(),
            Value::Array(items) => items.iter().map(bytes_of).sum(),
            Value::Object(members) => {
                members.iter().map(|(name, value)| 48 + name.len() + bytes_of(value)).sum()
            }
            _ => 0,
        }
}

pub(crate) struct Metered;

#[derive(Clone, Copy)]
pub(crate) struct MeteredValue<'a>(pub &'a Value);

pub(crate) struct MeteredObject<'a>(&'a Map<String, Value>);

pub(crate) struct MeteredArray<'a>(&'a [Value]);

impl Json for Metered {
    type Node<'a> = MeteredValue<'a>;
    type PreparedKey = String;
    type StringBuffer = ();

    const ACYCLIC: bool = true;

    fn prepare_key(key: &str) -> String {
        key.into()
    }

    fn with_string_node<T>((): &mut (), string: &str, use_node: impl FnOnce(MeteredValue<'_>) -> T) -> T {
        use_node(MeteredValue(&string.into()))
    }
}

impl<'a> Node<'a, Metered> for MeteredValue<'a> {
    type Object = MeteredObject<'a>;
    type Array = MeteredArray<'a>;
    type Number = &'a Number;

    fn as_object(&self) -> Option<Self::Object> {
        self.0.as_object().map(MeteredObject)
    }

    fn as_array(&self) -> Option<Self::Array> {
        self.0.as_array().map(|items| MeteredArray(items))
    }

    fn as_string(&self) -> Option<Cow<'a, str>> {
        self.0.as_str().map(|text| if may_match(text) { text } else { "" }.into())
    }

    fn as_number(&self) -> Option<Self::Number> {
        self.0.as_number()
    }

    fn as_boolean(&self) -> Option<bool> {
        self.0.as_bool()
    }

    fn is_null(&self) -> bool {
        self.0.is_null()
    }

    fn json_type(&self) -> JsonType {
        Node::<SerdeJson>::json_type(&self.0)
    }

    fn string_length(&self) -> Option<u64> {
        self.0.as_str().map(|text| if may_go_on() { text.chars().count() as u64 } else { 0 })
    }

    fn equals_value(&self, expected: &Value) -> bool {
        may_go_on() && Node::<SerdeJson>::equals_value(&self.0, expected)
    }

    fn to_value(&self) -> Cow<'a, Value> {
        // An error keeps a copy of its value.
        let may_copy = charge(|budget| budget.take_memory(|_| bytes_of(self.0)));
        Cow::Borrowed(if may_copy { self.0 } else { &Value::Null })
    }

    fn identity(&self) -> Option<NodeIdentity> {
        Node::<SerdeJson>::identity(&self.0)
    }
}

impl<'a> Object<'a, Metered> for MeteredObject<'a> {
    type Node = MeteredValue<'a>;
    type MemberName = &'a str;
    type MembersIter = Box<dyn Iterator<Item = (&'a str, MeteredValue<'a>)> + 'a>;

    fn len(&self) -> usize {
        self.0.len()
    }

    fn get(&self, key: &String) -> Option<Self::Node> {
        visit(self.0.get(key)?)
    }

    fn members(&self) -> Self::MembersIter {
        let members = self.0.iter().take_while(|(name, _)| may_match(name));
        Box::new(members.map_while(|(name, value)| Some((name.as_str(), visit(value)?))))
    }
}

impl<'a> Array<'a, Metered> for MeteredArray<'a> {
    type Node = MeteredValue<'a>;
    type ElementsIter = Box<dyn Iterator<Item = MeteredValue<'a>> + 'a>;

    fn len(&self) -> usize {
        self.0.len()
    }

    fn elements(&self) -> Self::ElementsIter {
        Box::new(self.0.iter().map_while(visit))
    }
}
