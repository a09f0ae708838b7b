//! JSON schemas, for tools' arguments and structured answers. A `$ref` never leaves the schema.

pub use askd_json_schema::validate;
use serde_json::Value;

use crate::{Error, Result};

const MAX_SCHEMA_BYTES: usize = 64 << 10;

/// Refuses what is not a usable schema.
pub fn check(field: &str, schema: &Value) -> Result<()> {
    if !schema.is_object() || schema.to_string().len() > MAX_SCHEMA_BYTES {
        return Err(Error::Invalid(format!(
            "{field} must be a JSON schema: an object of at most {MAX_SCHEMA_BYTES} bytes"
        )));
    }
    askd_json_schema::check(schema)
        .map_err(|why| Error::Invalid(format!("{field} is not a valid JSON schema: {why:.300}")))
}

/// Parses the JSON value in an answer. A model with no native mode tends to put it in a Markdown fence.
pub fn parse_answer(text: &str) -> Result<Value, String> {
    let fenced = text.trim().strip_prefix("```").and_then(|rest| rest.strip_suffix("```"));
    let json = fenced.map_or(text, |inside| inside.trim_start_matches("json"));
    askd_llm::text::parse_json(json).map_err(|error| format!("it is not JSON ({error})"))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_reference_to_a_file_or_url_is_refused() {
        for target in ["file:///schema.json", "http://127.0.0.1:1/schema.json"] {
            assert!(check("schema", &json!({"$ref": target})).is_err(), "{target}");
        }
    }

    #[test]
    fn a_schema_that_refers_to_itself_ends() {
        for schema in [json!({"$ref": "#"}), json!({"allOf": [{"$ref": "#"}], "type": "object"})] {
            assert_eq!(validate(&schema, &json!({})).is_ok(), check("schema", &schema).is_ok());
        }
    }
}
