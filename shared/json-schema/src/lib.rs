//! Checks values against JSON schemas that come from strangers. A `$ref` never leaves its schema.
//!
//! This is a crate of its own because `jsonschema` is generic: whichever crate calls it compiles most of it
//! again. Here that happens beside the other crates, and not after every edit to them.

use serde_json::Value;

/// Says why `schema` is not a usable schema, if it is not.
pub fn check(schema: &Value) -> Result<(), String> {
    validator(schema)?;
    Ok(())
}

/// Says where `value` departs from `schema`, in words that a model can act on.
pub fn validate(schema: &Value, value: &Value) -> Result<(), String> {
    // Only the first problem is reported: there can be billions, and the crate gathers them all before it
    // yields any.
    validator(schema)?
        .validate(value)
        .map_err(|error| format!("at `{}`: {:.300}", error.instance_path(), error.to_string()))
}

fn validator(schema: &Value) -> Result<jsonschema::Validator, String> {
    // Patterns come from strangers, so they run on the engine that takes linear time.
    let options = jsonschema::options().with_pattern_options(jsonschema::PatternOptions::regex());
    options.build(schema).map_err(|error| error.to_string())
}
