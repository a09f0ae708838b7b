//! Translates a model's simple scopes to SQL: chains of `where` and `where.not` over literals.
//! Any other scope is left out whole.

use std::collections::BTreeMap;

use super::{
    Model,
    ruby::{self, Arguments, Value},
};
use crate::{Dialect, Table, grammar::literal};

const MAX_SCOPES: usize = 200;
/// The size needs a limit because a scope that names another scope twice is double its size.
const MAX_SCOPE_BYTES: usize = 2000;

type Enums = BTreeMap<String, Vec<(String, String)>>;

struct Translator<'a> {
    model: &'a Model,
    table: &'a Table,
    enums: &'a Enums,
    dialect: Dialect,
}

impl Model {
    pub fn scopes(&self, table: &Table, enums: &Enums, dialect: Dialect) -> Vec<(String, String)> {
        let translator = Translator { model: self, table, enums, dialect };
        let mut found = Vec::new();
        for (name, body) in self.scopes.iter().take(MAX_SCOPES) {
            let body: Vec<_> = body.iter().map(String::as_str).collect();
            found.extend(translator.chain(&body, &found).map(|sql| (name.clone(), sql)));
        }
        found
    }
}

impl Translator<'_> {
    fn chain(&self, body: &[&str], earlier: &[(String, String)]) -> Option<String> {
        let mut conditions = Vec::new();
        for call in ruby::split(body, ".") {
            match call {
                ["where"] | ["order", ..] => {}
                ["where", rest @ ..] => conditions.push(self.condition(&ruby::arguments(rest))?),
                ["not", rest @ ..] => {
                    conditions.push(format!("NOT ({})", self.condition(&ruby::arguments(rest))?))
                }
                [scope] => conditions.push(earlier.iter().find(|(name, _)| name == scope)?.1.clone()),
                _ => return None,
            }
            if conditions.iter().map(String::len).sum::<usize>() > MAX_SCOPE_BYTES {
                return None;
            }
        }
        Some(conditions.join(" AND ")).filter(|sql| !sql.is_empty())
    }

    fn condition(&self, arguments: &Arguments) -> Option<String> {
        let Some((text, values)) = arguments.values.split_first() else {
            let mut room = MAX_SCOPE_BYTES;
            let tests = arguments.options.iter().map(|(column, value)| {
                let test = self.test(column, value)?;
                room = room.checked_sub(test.len())?;
                Some(test)
            });
            return Some(tests.collect::<Option<Vec<_>>>()?.join(" AND "));
        };
        let text = text.plain()?;
        if !arguments.options.is_empty() || text.matches('?').count() != values.len() {
            return None;
        }
        let mut parts = text.split('?');
        let mut sql = parts.next()?.to_owned();
        for (value, part) in values.iter().zip(parts) {
            let value = self.model.resolve(value).plain()?;
            // A postcode such as "01234" is no number.
            let is_bare =
                value.parse::<f64>().is_ok_and(|number| number.is_finite() && number.to_string() == value)
                    || value == "true"
                    || value == "false";
            sql += &format!("{}{part}", if is_bare { value.into() } else { self.dialect.literal(value) });
        }
        Some(format!("({sql})"))
    }

    fn test(&self, column: &str, value: &Value) -> Option<String> {
        let column = self.table.column(column)?;
        let value = self.model.resolve(value);
        let stored = |value: &Value| {
            let word = self.model.resolve(value).plain()?;
            let known = self.enums.get(&column.name).into_iter().flatten().find(|(known, _)| known == word);
            literal(known.map_or(word, |(_, stored)| stored), column.kind, self.dialect)
        };
        let name = self.dialect.quote_if_needed(&column.name);
        Some(match value {
            Value::Nil => format!("{name} IS NULL"),
            Value::List(items) if !items.is_empty() => {
                format!("{name} IN ({})", items.iter().map(stored).collect::<Option<Vec<_>>>()?.join(", "))
            }
            value => format!("{name} = {}", stored(value)?),
        })
    }
}
