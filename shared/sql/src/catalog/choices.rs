//! Finds the values that an enum type or a CHECK constraint allows in a column.

use sqlparser::{
    keywords::Keyword,
    tokenizer::{Token, Tokenizer},
};

use super::Table;
use crate::Dialect;

fn tokens(text: &str, dialect: Dialect) -> Vec<Token> {
    let mut tokens = Tokenizer::new(dialect.parser(), text).tokenize().unwrap_or_default();
    tokens.retain(|token| !matches!(token, Token::Whitespace(_)));
    tokens
}

fn literal(token: &Token) -> Option<String> {
    match token {
        Token::SingleQuotedString(text) | Token::EscapedStringLiteral(text) | Token::Number(text, _) => {
            Some(text.clone())
        }
        _ => None,
    }
}

pub fn labels(literals: &str, dialect: Dialect) -> Vec<String> {
    tokens(literals, dialect).iter().filter_map(literal).collect()
}

/// Records the allowed values from each `CHECK (…)` in `text` that does nothing but list one column's values.
pub fn apply_checks(table: &mut Table, text: &str, dialect: Dialect) {
    let tokens = tokens(text, dialect);
    for rest in
        tokens.split(|token| matches!(token, Token::Word(word) if word.keyword == Keyword::CHECK)).skip(1)
    {
        let mut depth = 0;
        let length = rest.iter().position(|token| {
            depth += i32::from(*token == Token::LParen) - i32::from(*token == Token::RParen);
            depth <= 0
        });
        if let Some((name, values)) = listed(&rest[..length.unwrap_or(0)], table)
            && let Some(column) = table.columns.iter_mut().find(|column| column.name == name)
        {
            column.values = values;
        }
    }
}

/// Returns the column that `clause` is about and the values that it lists, or `None` for any other check.
///
/// Each engine prints `a IN (1, 2)` back in its own way: with casts, as `= ANY (ARRAY[…])`, or with `OR`.
fn listed(clause: &[Token], table: &Table) -> Option<(String, Vec<String>)> {
    const JOINERS: &[Keyword] =
        &[Keyword::IN, Keyword::ANY, Keyword::ARRAY, Keyword::OR, Keyword::IS, Keyword::NULL];
    let mut column = None;
    let mut values = Vec::new();
    let mut is_in_cast = false;
    let mut sign = "";
    for token in clause {
        match token {
            Token::Word(word) if JOINERS.contains(&word.keyword) => {}
            Token::Word(word) if is_in_cast || word.value.starts_with("_utf8") => continue,
            Token::Word(word) => {
                let name = &table.column(&word.value)?.name;
                if *column.get_or_insert(name) != name {
                    return None;
                }
            }
            Token::Minus => sign = "-",
            Token::DoubleColon
            | Token::Eq
            | Token::Comma
            | Token::LParen
            | Token::RParen
            | Token::LBracket
            | Token::RBracket => {}
            token => values.push(format!("{}{}", std::mem::take(&mut sign), literal(token)?)),
        }
        is_in_cast = *token == Token::DoubleColon;
    }
    let column = column?.clone();
    (!values.is_empty()).then_some((column, values))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Catalog;

    #[test]
    fn only_a_plain_list_counts() {
        let values = |dialect, text: &str| {
            let mut table = Catalog::sketch(dialect, &["t: a text, b text"]).tables.remove(0);
            apply_checks(&mut table, text, dialect);
            table.columns[0].values.join("|")
        };
        let printed =
            "CHECK (((a)::text = ANY ((ARRAY['x'::character varying, 'it''s'::character varying])::text[])))";
        assert_eq!(values(Dialect::Postgres, printed), "x|it's");
        assert_eq!(values(Dialect::MySql, "CHECK ((`a` in (_utf8mb4'x',_utf8mb4'y')))"), "x|y");
        assert_eq!(
            values(Dialect::Sqlite, "CREATE TABLE t (b CHECK (b > 0), a CHECK (a = -1 OR a = 2), c)"),
            "-1|2"
        );
        for other in ["a NOT IN ('x')", "a <> 'x'", "a = 'x' OR b = 'y'", "length(a) = 2", "a IS NOT NULL"] {
            assert_eq!(values(Dialect::Sqlite, &format!("CHECK ({other})")), "", "{other}");
        }
    }
}
