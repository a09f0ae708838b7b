//! Prints a syntax tree, and checks that the engine will read the text as the parser does.

use sqlparser::{ast::Statement, tokenizer::Token};

use super::{parse, spelling};
use crate::{Dialect, Result, error::refuse, syntax_tree::for_each_expr};

/// A cast to one of these reads a system catalogue.
const CATALOGUE_TYPES: &[&str] = &[
    "regclass",
    "regcollation",
    "regdictionary",
    "regnamespace",
    "regoper",
    "regoperator",
    "regproc",
    "regprocedure",
    "regrole",
    "regtype",
];

pub fn print(statement: &Statement, dialect: Dialect) -> Result<String> {
    let text = statement.to_string();
    let tokens = parse::tokens(&text, dialect)?;
    let mut code = String::new();
    for (index, token) in tokens.iter().enumerate() {
        // A column that has such a name can still be reached through its table.
        let is_column = match &tokens[..index] {
            [.., table, dot] if dot.token == Token::Period => {
                !table.token.to_string().to_lowercase().contains("pg_catalog")
            }
            _ => false,
        };
        if let Token::Word(word) = &token.token
            && dialect == Dialect::Postgres
            && !is_column
            && CATALOGUE_TYPES.contains(&&*word.value.to_lowercase())
        {
            return refuse(format!("the type {token} is not allowed"));
        }
        code += &outside_quotes(&token.token, dialect)?;
    }
    // Any of these, outside quotes, starts something in some engine that the parser would not have seen.
    let marks = ["--", "/*", ";", "\\", "{", if dialect == Dialect::Postgres { "`" } else { "#" }];
    if let Some(mark) = marks.iter().find(|mark| code.contains(*mark)) {
        return refuse(format!("`{mark}` is not allowed there"));
    }
    // PostgreSQL reads `(x).f` as the call `f(x)`.
    if code.contains(").") || code.contains("].") {
        return refuse(
            "a field of an expression, as in (x).name, is not allowed; use to_jsonb(x) ->> 'name'",
        );
    }
    // The parser prints MySQL's compound units, but cannot read them without help.
    let tokens = if dialect.is_mysql() { spelling::respell_mysql_calls(tokens)? } else { tokens };
    let mut again = parse::parser(tokens, dialect).parse_statements().unwrap_or_default();
    if dialect.is_mysql() {
        again.iter_mut().for_each(|again| for_each_expr(again, &mut spelling::finish_compound_unit));
    }
    match &again[..] {
        [again] if again == statement => Ok(text),
        _ => refuse("the statement does not read back as it was written; write it more plainly"),
    }
}

/// Returns the token's text, or `_` if it is quoted. It refuses the kinds of literal that the parser and an
/// engine may end at different places.
fn outside_quotes(token: &Token, dialect: Dialect) -> Result<String> {
    let is_plain = |text: &str| !text.contains('\\') || dialect.is_mysql();
    match token {
        Token::Word(word) if word.quote_style.is_some() => Ok("_".into()),
        // MySQL reads `1e1union` as two tokens. `@` makes a variable there, and a link in Oracle.
        Token::Word(word)
            if word.value.starts_with(|c: char| c.is_ascii() && !c.is_ascii_alphabetic() && c != '_')
                || word.value.contains('@') =>
        {
            refuse(format!("`{:.50}` is not allowed; if it is a name, quote it", word.value))
        }
        Token::SingleQuotedString(_) => Ok("_".into()),
        Token::DoubleQuotedString(_) if dialect.is_mysql() => Ok("_".into()),
        Token::EscapedStringLiteral(_) if dialect == Dialect::Postgres => Ok("_".into()),
        Token::NationalStringLiteral(text) if is_plain(text) => Ok("_".into()),
        Token::HexStringLiteral(text) | Token::SingleQuotedByteStringLiteral(text)
            if text.chars().all(|c| c.is_ascii_hexdigit()) =>
        {
            Ok("_".into())
        }
        Token::Placeholder(name) => {
            refuse(format!("`{name:.50}` is a parameter; write the value into the statement"))
        }
        Token::AtSign | Token::AtAt if dialect != Dialect::Postgres => refuse("variables are not allowed"),
        token => match token.to_string() {
            text if text.contains(['\'', '"']) || matches!(token, Token::DollarQuotedString(_)) => {
                refuse("that kind of string is not allowed; use plain single quotes")
            }
            text => Ok(text),
        },
    }
}
