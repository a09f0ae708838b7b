//! The names in the text of a definition. Whatever a definition reads, it must name.

use sqlparser::{
    keywords::Keyword,
    tokenizer::{Token, Tokenizer},
};

use crate::{Catalog, Dialect};

/// Built-in functions with one of these in their name run a query that is given as text, or read a file or statistics.
const READING_FUNCTIONS: &[&str] =
    &["_to_xml", "ts_stat", "ts_rewrite", "pg_read_", "pg_stat_get", "lo_get", "load_file", "dbms_"];

pub struct Definition {
    tokens: Vec<Token>,
    dialect: Dialect,
}

impl Definition {
    /// A text that cannot be split into tokens gives an empty definition, like one that the login may not see.
    pub fn new(text: &str, dialect: Dialect) -> Self {
        let mut tokens = Tokenizer::new(dialect.parser(), text).tokenize().unwrap_or_default();
        tokens.retain(|token| !matches!(token, Token::Whitespace(_)));
        Self { tokens, dialect }
    }

    pub fn is_empty(&self) -> bool {
        self.tokens.is_empty()
    }

    fn name_at(&self, at: usize) -> Option<&str> {
        match self.tokens.get(at)? {
            Token::Word(word) => Some(&word.value),
            // SQLite takes a string for a name, and FTS5 names the table that it indexes so.
            Token::SingleQuotedString(text) if self.dialect == Dialect::Sqlite => Some(text),
            _ => None,
        }
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        (0..self.tokens.len()).filter_map(|at| self.name_at(at))
    }

    /// Returns the value of an option such as `content = 'posts'`.
    pub fn option(&self, name: &str) -> Option<&str> {
        let is_option = |&at: &usize| {
            self.name_at(at).is_some_and(|found| found.eq_ignore_ascii_case(name))
                && self.tokens.get(at + 1) == Some(&Token::Eq)
        };
        self.name_at((0..self.tokens.len()).find(is_option)? + 2)
    }

    /// Yields the functions that it calls and that could read any table.
    pub fn unknown_functions<'a>(&'a self, catalog: &'a Catalog) -> impl Iterator<Item = &'a str> {
        self.tokens.iter().enumerate().filter_map(move |(at, token)| {
            let Token::Word(word) = token else { return None };
            // Oracle calls a function with no parentheses too.
            if self.tokens.get(at + 1) != Some(&Token::LParen) && self.dialect != Dialect::Oracle {
                return None;
            }
            let name = word.value.to_lowercase();
            let is_unknown = READING_FUNCTIONS.iter().any(|part| name.contains(part))
                || catalog.routines.iter().any(|routine| routine.name == name)
                // MySQL quotes the name of a stored function, also of one that the login cannot see.
                || self.dialect.is_mysql() && word.quote_style.is_some();
            (is_unknown && !self.starts_a_cte(at)).then_some(&*word.value)
        })
    }

    /// Whether the name at `at` is followed by `(a, b) AS (`.
    fn starts_a_cte(&self, at: usize) -> bool {
        let rest = self.tokens.iter().skip(at + 2);
        let after: Vec<_> =
            rest.skip_while(|token| matches!(token, Token::Word(_) | Token::Comma)).take(3).collect();
        matches!(after[..], [Token::RParen, Token::Word(word), Token::LParen] if word.keyword == Keyword::AS)
    }

    /// Returns the part of a `CREATE TABLE` that follows this column's name.
    pub fn of_column(&self, column: &str) -> Option<Self> {
        let mut depth = 0;
        let mut parts = self.tokens.split(|token| {
            depth += i32::from(*token == Token::LParen) - i32::from(*token == Token::RParen);
            depth == 1 && matches!(token, Token::LParen | Token::Comma)
        });
        parts.next();
        let parts = parts.map(|tokens| Self { tokens: tokens.into(), dialect: self.dialect });
        let own = parts.filter(|part| part.name_at(0).is_some_and(|name| name.eq_ignore_ascii_case(column)));
        let tokens: Vec<_> = own.flat_map(|part| part.tokens.into_iter().skip(1)).collect();
        (!tokens.is_empty()).then_some(Self { tokens, dialect: self.dialect })
    }
}
