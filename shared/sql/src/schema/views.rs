//! Keeps a view, or a partition, from showing what its tables hide.
//!
//! What a view reads is judged from the words of its definition, which errs on the side of hiding.

use std::collections::{HashMap, HashSet};

use sqlparser::{
    keywords::Keyword,
    tokenizer::{Token, Tokenizer},
};

use super::Restriction;
use crate::{Catalog, Column, Dialect, Table, TableKind};

/// A view's definition, as far as words tell it.
#[derive(Default)]
struct Mentions {
    /// How often each name stands in it, other than as an alias or before a dot.
    names: HashMap<String, usize>,
    /// The names that it gives with `AS` to anything but a column of that name.
    renamed: HashSet<String>,
    stars: usize,
    has_window: bool,
}

impl Mentions {
    fn of(table: &Table, dialect: Dialect) -> Self {
        let mut tokens = Tokenizer::new(dialect.parser(), &table.definition).tokenize().unwrap_or_default();
        tokens.retain(|token| !matches!(token, Token::Whitespace(_)));
        let name = |place: usize| match tokens.get(place)? {
            Token::Word(word) => Some(word.value.to_lowercase()),
            // SQLite takes a string for a name, and FTS5 names the table that it indexes so.
            Token::SingleQuotedString(text) if dialect == Dialect::Sqlite => Some(text.to_lowercase()),
            _ => None,
        };
        let keyword = |place: usize| {
            if let Some(Token::Word(word)) = tokens.get(place) { word.keyword } else { Keyword::NoKeyword }
        };
        let mut mentions = Self::default();
        for (place, token) in tokens.iter().enumerate() {
            let (before, earlier) = (place.wrapping_sub(1), place.wrapping_sub(2));
            match name(place) {
                Some(alias) if keyword(before) == Keyword::AS => {
                    mentions.renamed.extend(Some(alias).filter(|alias| name(earlier).as_ref() != Some(alias)))
                }
                Some(name) if tokens.get(place + 1) != Some(&Token::Period) => {
                    *mentions.names.entry(name).or_default() += 1
                }
                _ => {}
            }
            let starts_item = matches!(tokens.get(before), Some(Token::Period | Token::Comma))
                || matches!(keyword(before), Keyword::SELECT | Keyword::DISTINCT | Keyword::ALL);
            mentions.stars += usize::from(*token == Token::Mul && starts_item);
            mentions.has_window |= keyword(place) == Keyword::OVER;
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

    fn count(&self, name: &str) -> usize {
        self.names.get(&name.to_lowercase()).copied().unwrap_or(0)
    }

    /// The view's column that is the table's `name`, passed through.
    fn kept<'a>(&self, view: &'a Table, name: &str) -> Option<&'a Column> {
        view.column(name).filter(|_| !self.renamed.contains(&name.to_lowercase()))
    }
}

/// Passes restrictions on by column name, and withholds a view where that cannot be done. Gives the warnings.
pub fn inherit(
    catalog: &Catalog,
    restrictions: &mut [Restriction],
    is_trusted: impl Fn(&Table) -> bool,
) -> Vec<String> {
    // SQLite gives every table's CREATE statement, which names the tables that it only refers to.
    let is_derived = |table: &Table| {
        table.kind == TableKind::View
            || match catalog.dialect {
                Dialect::Sqlite => table.definition.to_lowercase().starts_with("create virtual"),
                _ => !table.definition.is_empty(),
            }
    };
    let mut warnings = Vec::new();
    let mut withhold = |view: &Table, restriction: &mut Restriction, why: String| {
        restriction.is_withheld = true;
        warnings.push(format!(
            "{} is hidden, because {why}. Name it in `unhidden` to show it as it is.",
            view.full_name()
        ));
    };
    let has_user_filter =
        restrictions.iter().flat_map(|restriction| &restriction.filters).any(super::Filter::binds_user);
    let is_anything_restricted = restrictions.iter().any(Restriction::applies);
    let mut views = Vec::new();
    for (place, view) in
        catalog.tables.iter().enumerate().filter(|(_, table)| is_derived(table) && !is_trusted(table))
    {
        let mentions = Mentions::of(view, catalog.dialect);
        if mentions.names.is_empty() && has_user_filter && restrictions[place].filters.is_empty() {
            withhold(view, &mut restrictions[place], "the login may not see which tables it reads".into());
        }
        let calls_routine = view.kind == TableKind::View
            && catalog.routines.iter().any(|routine| routine.gives_rows && mentions.count(&routine.name) > 0);
        if calls_routine && is_anything_restricted {
            withhold(
                view,
                &mut restrictions[place],
                "it reads a function, which could return anything".into(),
            );
        }
        views.push((place, view, mentions, restrictions[place].filters.iter().any(|filter| filter.is_named)));
    }

    // Each table's restriction is passed on again whenever it grows, for views of views.
    let mut changed: Vec<_> =
        (0..restrictions.len()).filter(|&place| restrictions[place].applies()).collect();
    while let Some(from) = changed.pop() {
        let (source, mut inherited) = (&catalog.tables[from], restrictions[from].clone());
        inherited.is_withheld |= inherited.hidden_columns.len() == source.columns.len();
        for (place, view, mentions, has_own_filter) in &views {
            let own = &mut restrictions[*place];
            if *place == from || own.is_withheld || mentions.count(&source.name) == 0 {
                continue;
            }
            let size = own.hidden_columns.len() + own.filters.len();
            if let Err(why) = pass_on(&inherited, &source.name, view, mentions, *has_own_filter, own) {
                withhold(view, own, format!("it reads {why} {}", source.full_name()));
            }
            if own.is_withheld || own.hidden_columns.len() + own.filters.len() > size {
                changed.push(*place);
            }
        }
    }
    warnings
}

fn pass_on(
    from: &Restriction,
    table: &str,
    view: &Table,
    mentions: &Mentions,
    has_own_filter: bool,
    own: &mut Restriction,
) -> Result<(), &'static str> {
    if from.is_withheld {
        return Err("the hidden table");
    }
    for name in &from.hidden_columns {
        let kept = mentions.kept(view, name);
        if mentions.count(name) + mentions.stars > usize::from(kept.is_some()) {
            return Err("a hidden column of");
        }
        own.hidden_columns
            .extend(kept.map(|column| column.name.clone()).filter(|name| !own.hidden_columns.contains(name)));
    }
    for filter in &from.filters {
        // With a window, or the table read twice, a row that passes could carry values of one that does not.
        let is_row_by_row = !mentions.has_window && mentions.count(table) == 1;
        match mentions
            .kept(view, &filter.column)
            .filter(|_| is_row_by_row)
            .map(|column| filter.moved_to(column))
        {
            Some(filter) if !own.filters.contains(&filter) => own.filters.push(filter),
            None if !has_own_filter
                || filter.binds_user() && !own.filters.iter().any(super::Filter::binds_user) =>
            {
                return Err("without its filter the table");
            }
            _ => {}
        }
    }
    Ok(())
}
