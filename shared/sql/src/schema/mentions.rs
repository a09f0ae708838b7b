//! Works out what a view reads from the words of its definition. It errs on the side of hiding.

use std::collections::{HashMap, HashSet};

use sqlparser::{
    keywords::Keyword,
    tokenizer::{Token, Tokenizer},
};

use crate::{Column, Dialect, Table, TableKind};

/// After any other word, a name that ends a selected item is an alias.
const BEFORE_A_VALUE: &[&str] = &["select", "distinct", "all", "by", "as"];

/// A view's definition, as far as words tell it.
#[derive(Default)]
pub struct Mentions {
    /// How often each name occurs in the definition, other than as an alias or before a dot.
    pub names: HashMap<String, usize>,
    /// The names that the view gives to anything but a column of that name.
    renamed: HashSet<String>,
    /// Each `qualifier.column` that is an item of a list by itself.
    listed: Vec<(String, String)>,
    /// Each name, and one that follows it as an alias would.
    aliases: HashSet<(String, String)>,
    pub stars: usize,
    pub has_window: bool,
}

impl Mentions {
    pub fn of(table: &Table, dialect: Dialect) -> Self {
        let mut tokens = Tokenizer::new(dialect.parser(), &table.definition).tokenize().unwrap_or_default();
        tokens.retain(|token| !matches!(token, Token::Whitespace(_)));
        let name = |at: usize| match tokens.get(at)? {
            Token::Word(word) => Some(word.value.to_lowercase()),
            // SQLite takes a string for a name, and FTS5 names the table that it indexes so.
            Token::SingleQuotedString(text) if dialect == Dialect::Sqlite => Some(text.to_lowercase()),
            _ => None,
        };
        let keyword = |at: usize| {
            if let Some(Token::Word(word)) = tokens.get(at) { word.keyword } else { Keyword::NoKeyword }
        };
        let mut mentions = Self::default();
        for (at, token) in tokens.iter().enumerate() {
            let before = at.wrapping_sub(1);
            let earlier = at.wrapping_sub(2);
            match name(at) {
                Some(alias) if keyword(before) == Keyword::AS => {
                    let renames = name(earlier).as_ref() != Some(&alias);
                    if renames {
                        mentions.renamed.insert(alias);
                    }
                }
                Some(name) if tokens.get(at + 1) != Some(&Token::Period) => {
                    *mentions.names.entry(name).or_default() += 1
                }
                _ => {}
            }
            if let Some(own) = name(at) {
                let ends_item = tokens.get(at + 1) == Some(&Token::Comma) || keyword(at + 1) == Keyword::FROM;
                let follows_value = match name(before) {
                    Some(word) => word != own && !BEFORE_A_VALUE.contains(&&*word),
                    None => matches!(
                        tokens.get(before),
                        Some(Token::RParen | Token::Number(..) | Token::SingleQuotedString(_))
                    ),
                };
                // The other engines print a definition anew, with `AS` before every alias.
                if ends_item && follows_value && matches!(dialect, Dialect::Sqlite | Dialect::Oracle) {
                    mentions.renamed.insert(own.clone());
                }
                let keeps_name = keyword(at + 1) == Keyword::AS && name(at + 2).as_ref() == Some(&own);
                if (ends_item || keeps_name) && tokens.get(before) == Some(&Token::Period) {
                    mentions.listed.extend(name(earlier).zip(Some(own.clone())));
                }
                let named = if keyword(before) == Keyword::AS { earlier } else { before };
                mentions.aliases.extend(name(named).zip(Some(own)));
            }
            let starts_item = matches!(tokens.get(before), Some(Token::Period | Token::Comma))
                || matches!(keyword(before), Keyword::SELECT | Keyword::DISTINCT | Keyword::ALL);
            mentions.stars += usize::from(*token == Token::Mul && starts_item);
            mentions.has_window |= keyword(at) == Keyword::OVER;
        }
        // SQLite keeps `CREATE VIEW v (a, b) AS …` as it was written.
        if dialect == Dialect::Sqlite
            && tokens
                .iter()
                .take_while(|token| !matches!(token, Token::Word(word) if word.keyword == Keyword::AS))
                .any(|token| *token == Token::LParen)
            && table.kind == TableKind::View
        {
            mentions.renamed.extend(table.columns.iter().map(|column| column.name.to_lowercase()));
        }
        mentions
    }

    /// Whether the view's `column` is plainly that of `table`, where another table has one of that name too.
    pub fn takes_from(&self, table: &str, column: &str) -> bool {
        let table = table.to_lowercase();
        let column = column.to_lowercase();
        let mut qualifiers =
            self.listed.iter().filter(|(_, name)| *name == column).map(|(qualifier, _)| qualifier).peekable();
        self.stars == 0
            && qualifiers.peek().is_some()
            && qualifiers.all(|qualifier| {
                *qualifier == table || self.aliases.contains(&(table.clone(), qualifier.clone()))
            })
    }

    pub fn count(&self, name: &str) -> usize {
        self.names.get(&name.to_lowercase()).copied().unwrap_or(0)
    }

    /// Returns the view's column that passes the table's column `name` through unchanged.
    pub fn kept<'a>(&self, view: &'a Table, name: &str) -> Option<&'a Column> {
        let column = view.column(name)?;
        (!self.renamed.contains(&name.to_lowercase())).then_some(column)
    }
}
