//! Parses SQL text into a syntax tree, within limits on its size and depth.

use sqlparser::{
    ast::{Expr, Statement},
    keywords::Keyword,
    parser::{Parser, ParserError, ParserOptions},
    tokenizer::{Token, TokenWithSpan, Tokenizer},
};

use super::spelling;
use crate::{Dialect, Error, ErrorKind, Result, error::refuse};

pub const MAX_SQL_BYTES: usize = 64 << 10;
/// This counts words and operators. Literals, commas and parentheses add no depth by themselves, so a long
/// list is fine.
const MAX_TERMS: usize = 6000;
const BRACKET_TERMS: usize = 6;
const MAX_NESTING: usize = 30;
/// Joins need a limit of their own, because the parser recurses for them without counting.
const MAX_JOINS: usize = 100;
/// This limit is on the parser's own count, in which one pair of parentheses can be several levels.
const MAX_RECURSION: usize = 80;

/// Literals stay as they were written. Unescaping them and printing them back can move a quote.
pub fn tokens(text: &str, dialect: Dialect) -> Result<Vec<TokenWithSpan>> {
    let tokens = Tokenizer::new(dialect.parser(), text).with_unescape(false).tokenize_with_location();
    tokens.map_err(|error| unreadable(error.into()))
}

pub fn parser(tokens: Vec<TokenWithSpan>, dialect: Dialect) -> Parser<'static> {
    let options = ParserOptions::new().with_unescape(false);
    Parser::new(dialect.parser())
        .with_options(options)
        .with_recursion_limit(MAX_RECURSION)
        .with_tokens_with_locations(tokens)
}

pub fn unreadable(error: ParserError) -> Error {
    ErrorKind::Unsafe.because(match error {
        ParserError::RecursionLimitExceeded => "the statement is nested too deeply".into(),
        ParserError::TokenizerError(why) | ParserError::ParserError(why) => {
            format!("the statement cannot be read: {why:.300}")
        }
    })
}

fn bounded_tokens(text: &str, dialect: Dialect) -> Result<Vec<TokenWithSpan>> {
    if text.len() > MAX_SQL_BYTES {
        return refuse(format!("the statement is past the limit of {MAX_SQL_BYTES} bytes"));
    }
    if text.contains('\0') {
        return refuse("the statement holds a NUL");
    }
    let tokens = spelling::respell(tokens(text, dialect)?, dialect)?;
    let mut depth = 0usize;
    let mut terms = 0;
    let mut joins = 0;
    for TokenWithSpan { token, .. } in &tokens {
        match token {
            Token::LParen => depth += 1,
            // Each `[]` after a type is a level of the tree.
            Token::LBracket => {
                depth += 1;
                terms += BRACKET_TERMS;
            }
            Token::Word(word) if [Keyword::JOIN, Keyword::STRAIGHT_JOIN].contains(&word.keyword) => {
                joins += 1
            }
            Token::RParen | Token::RBracket => depth = depth.saturating_sub(1),
            Token::Whitespace(_) | Token::Comma | Token::Number(..) | Token::SingleQuotedString(_) => {}
            _ => terms += 1,
        }
        if depth > MAX_NESTING {
            return refuse(format!("the statement is nested past the limit of {MAX_NESTING} levels"));
        }
    }
    if joins > MAX_JOINS {
        return refuse(format!("the statement is past the limit of {MAX_JOINS} joins"));
    }
    if terms > MAX_TERMS {
        return refuse(format!("the statement is past the limit of {MAX_TERMS} words and operators"));
    }
    Ok(tokens)
}

pub fn statement(text: &str, dialect: Dialect) -> Result<Statement> {
    let mut parser = parser(bounded_tokens(text, dialect)?, dialect);
    if parser.peek_token() == Token::EOF {
        return refuse("there is no statement");
    }
    let statement = parser.parse_statement().map_err(unreadable)?;
    if parser.consume_token(&Token::SemiColon) {
        while parser.consume_token(&Token::SemiColon) {}
        if parser.peek_token() != Token::EOF {
            return refuse("only one statement can be run at a time");
        }
    }
    parser.expect_token(&Token::EOF).map_err(unreadable)?;
    Ok(statement)
}

pub fn expression(text: &str, dialect: Dialect) -> Result<Expr> {
    let mut parser = parser(bounded_tokens(text, dialect)?, dialect);
    let expr = parser.parse_expr().map_err(unreadable)?;
    parser.expect_token(&Token::EOF).map_err(unreadable)?;
    Ok(expr)
}

/// Parses text that askd has put together. It has no size limit, since it may be as long as a table is wide.
pub fn own<T>(
    text: &str,
    dialect: Dialect,
    part: impl FnOnce(&mut Parser<'static>) -> Result<T, ParserError>,
) -> Result<T> {
    part(&mut parser(tokens(text, dialect)?, dialect)).map_err(unreadable)
}
