//! Writes a statement's parameters into its text, for a connection through a pooler.
//!
//! sqlx prepares a statement in one trip and runs it in another, and between the two a pooler may change the
//! session. Plain text takes a single trip. Text and bytes are written in hex, so no value has anything to escape.

use crate::db::{Arg, sql::replace_parameters};

/// A parameter that has no value stays as it is, for the server to refuse.
pub(super) fn with_literals(text: &str, args: &[Arg]) -> String {
    replace_parameters(text, |number| {
        args.get(number.wrapping_sub(1)).map_or_else(|| format!("${number}"), literal)
    })
}

fn literal(arg: &Arg) -> String {
    let bytea = |bytes: &[u8]| format!("decode('{}', 'hex')", hex::encode(bytes));
    let quoted = |value: &dyn std::fmt::Display| format!("'{value}'");
    let (value, type_name) = match arg {
        Arg::Bool(value) => (value.map(|value| quoted(&value)), "bool"),
        Arg::Int(value) => (value.map(|value| quoted(&value)), "int8"),
        Arg::Text(text) => {
            (text.as_ref().map(|text| format!("convert_from({}, 'UTF8')", bytea(text.as_bytes()))), "text")
        }
        Arg::Bytes(bytes) => (bytes.as_deref().map(bytea), "bytea"),
        Arg::Uuid(id) => (id.map(|id| quoted(&id)), "uuid"),
        Arg::Time(time) => (time.map(|time| quoted(&time.to_rfc3339())), "timestamptz"),
        Arg::List(values) => {
            return format!("ARRAY[{}]", values.iter().map(literal).collect::<Vec<_>>().join(", "));
        }
    };
    format!("({}::{type_name})", value.as_deref().unwrap_or("NULL"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_cannot_become_sql() {
        let args = [Arg::Text(Some("'$2\\".into())), Arg::Int(Some(-1)), Arg::Uuid(None)];
        assert_eq!(
            with_literals("SELECT $1, 1-$2, $3", &args),
            "SELECT (convert_from(decode('2724325c', 'hex'), 'UTF8')::text), 1-('-1'::int8), (NULL::uuid)"
        );
    }
}
