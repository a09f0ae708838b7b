//! Checks values against JSON schemas that come from strangers. A `$ref` never leaves its schema, and no schema or
//! value can take unbounded time or memory.
//!
//! This is a crate of its own because `jsonschema` is generic: whichever crate calls it compiles most of it
//! again. Here that happens beside the other crates, and not after every edit to them.

mod metered;
mod patterns;
mod survey;

use std::time::{Duration, Instant};

use metered::{Budget, Metered, MeteredValue};
use serde_json::Value;

/// How long [`check`] and [`validate`] may take.
pub const TIME_LIMIT: Duration = Duration::from_secs(2);
/// Explaining a mismatch keeps an error for each subschema that was tried. Past this, the mismatch goes unexplained.
const MAX_ERROR_BYTES: usize = 100 << 20;
/// Following references takes a few frames each. Only the pages that are touched become memory.
const STACK_BYTES: usize = 128 << 20;

#[derive(Debug, PartialEq, Eq)]
pub enum Failure {
    /// The schema is not usable, or the value does not match it.
    Invalid(String),
    /// There was no result by the deadline.
    OutOfTime,
}

impl std::fmt::Display for Failure {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.pad(match self {
            Self::Invalid(why) => why,
            Self::OutOfTime => "it is too costly to check",
        })
    }
}

/// Says why `schema` is not a usable schema, if it is not.
pub fn check(schema: &Value) -> Result<(), String> {
    run(schema, None, Instant::now() + TIME_LIMIT).map_err(|failure| failure.to_string())
}

/// Says where `value` departs from `schema`, in words that a model can act on.
pub fn validate(schema: &Value, value: &Value) -> Result<(), String> {
    run(schema, Some(value), Instant::now() + TIME_LIMIT).map_err(|failure| failure.to_string())
}

/// Checks `schema`, and then `value` against it if there is one. It gives up soon after `deadline`.
pub fn run(schema: &Value, value: Option<&Value>, deadline: Instant) -> Result<(), Failure> {
    let survey = survey::of(schema).map_err(Failure::Invalid)?;
    let largest_pattern = patterns::largest_size(&survey.patterns, deadline)?;
    let work = || {
        compile_and_validate(
            schema,
            value,
            Budget::new(deadline, largest_pattern),
            survey.error_bytes_per_value,
        )
    };
    if !survey.is_deep {
        return work();
    }
    std::thread::scope(|scope| {
        let thread = std::thread::Builder::new().stack_size(STACK_BYTES).spawn_scoped(scope, work);
        thread.ok().and_then(|thread| thread.join().ok()).unwrap_or(Err(Failure::OutOfTime))
    })
}

fn compile_and_validate(
    schema: &Value,
    value: Option<&Value>,
    budget: Budget,
    error_bytes_per_value: usize,
) -> Result<(), Failure> {
    let validator =
        jsonschema::options_for::<Metered>().with_pattern_options(patterns::options()).build(schema);
    let validator = validator.map_err(|error| Failure::Invalid(error.to_string()))?;
    let Some(value) = value.map(MeteredValue) else { return Ok(()) };
    if budget.spend_on(|| validator.is_valid(value)).ok_or(Failure::OutOfTime)? {
        return Ok(());
    }
    // Only the first problem is reported: there can be billions, and the crate gathers them all before it
    // yields any.
    let unexplained = || Failure::Invalid("it does not match the schema".into());
    let room = MAX_ERROR_BYTES.checked_sub(error_bytes_per_value).ok_or_else(unexplained)?;
    let explanation = budget.with_memory(room, error_bytes_per_value).spend_on(|| {
        let error = validator.validate(value).err()?;
        Some(format!("at `{:.300}`: {:.300}", error.instance_path().to_string(), error.to_string()))
    });
    match explanation.flatten() {
        Some(why) => Err(Failure::Invalid(why)),
        // The caller may try again with more time, and get the better message.
        None if Instant::now() >= budget.deadline => Err(Failure::OutOfTime),
        None => Err(unexplained()),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn every_way_to_refer_still_works() {
        let text = json!({"type": "string"});
        let draft_7 = "http://json-schema.org/draft-07/schema#";
        let list = json!({"$id": "list", "items": {"$dynamicRef": "#item"}, "$defs": {"any": {"$dynamicAnchor": "item"}}});
        for schema in [
            json!({"items": {"$ref": "#/$defs/a~1b%20c"}, "$defs": {"a/b c": text}}),
            json!({"items": {"$ref": "#name"}, "$defs": {"a": {"$anchor": "name", "type": "string"}}}),
            json!({"$id": "https://example.com/a/root", "items": {"$ref": "b/c"}, "$defs": {"c": {"$id": "b/c", "type": "string"}}}),
            json!({"$schema": draft_7, "items": {"$ref": "#/definitions/a"}, "definitions": {"a": text}}),
            json!({"items": {"$ref": "https://json-schema.org/draft/2020-12/meta/core#/$defs/anchorString"}}),
            json!({"$id": "https://example.com/root", "$ref": "list",
                   "$defs": {"list": list, "item": {"$dynamicAnchor": "item", "type": "string"}}}),
        ] {
            assert_eq!(validate(&schema, &json!(["a"])), Ok(()), "{schema}");
            assert_eq!(
                validate(&schema, &json!(["a", 1])),
                Err("at `/1`: 1 is not of type \"string\"".into())
            );
        }
    }

    #[test]
    fn the_deepest_schema_that_can_be_stored_fits_the_stack() {
        let link = |next: usize| {
            (0..100).fold(json!({"$ref": format!("#/$defs/{next}")}), |inner, _| json!({"items": inner}))
        };
        let definitions: serde_json::Map<_, _> =
            (0..64).map(|number| (number.to_string(), link((number + 1) % 64))).collect();
        let far_off = Instant::now() + Duration::from_secs(600);
        assert_eq!(
            run(&json!({"$ref": "#/$defs/0", "$defs": definitions}), Some(&json!([[[]]])), far_off),
            Ok(())
        );
    }
}
