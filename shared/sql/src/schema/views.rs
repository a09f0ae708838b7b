//! Keeps a view, or a partition, from showing what its tables hide.
//!
//! What a view reads is judged from the words of its definition, which errs on the side of hiding.

use std::collections::HashMap;

use sqlparser::{
    keywords::Keyword,
    tokenizer::{Token, Tokenizer},
};

use super::Restriction;
use crate::{Catalog, Dialect, Table, TableKind};

/// How often each name stands in a definition, other than as an alias.
#[derive(Default)]
struct Mentions {
    names: HashMap<String, usize>,
    stars: usize,
}

impl Mentions {
    fn of(table: &Table, dialect: Dialect) -> Self {
        let mut mentions = Self::default();
        let mut before = &Token::EOF;
        let tokens = Tokenizer::new(dialect.parser(), &table.definition).tokenize().unwrap_or_default();
        for token in tokens.iter().filter(|token| !matches!(token, Token::Whitespace(_))) {
            let keyword = if let Token::Word(word) = before { word.keyword } else { Keyword::NoKeyword };
            match token {
                Token::Word(word) if keyword != Keyword::AS => {
                    *mentions.names.entry(word.value.to_lowercase()).or_default() += 1
                }
                Token::Mul
                    if matches!(before, Token::Period | Token::Comma)
                        || matches!(keyword, Keyword::SELECT | Keyword::DISTINCT | Keyword::ALL) =>
                {
                    mentions.stars += 1
                }
                _ => {}
            }
            before = token;
        }
        mentions
    }

    fn count(&self, name: &str) -> usize {
        self.names.get(&name.to_lowercase()).copied().unwrap_or(0)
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
        table.kind == TableKind::View || catalog.dialect == Dialect::Postgres && !table.definition.is_empty()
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
    let mut views = Vec::new();
    for (place, view) in
        catalog.tables.iter().enumerate().filter(|(_, table)| is_derived(table) && !is_trusted(table))
    {
        let mentions = Mentions::of(view, catalog.dialect);
        if mentions.names.is_empty() && has_user_filter && restrictions[place].filters.is_empty() {
            withhold(view, &mut restrictions[place], "the login may not see which tables it reads".into());
        }
        views.push((place, view, mentions, !restrictions[place].filters.is_empty()));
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
            if let Err(why) = pass_on(&inherited, view, mentions, *has_own_filter, own) {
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
    view: &Table,
    mentions: &Mentions,
    has_own_filter: bool,
    own: &mut Restriction,
) -> Result<(), &'static str> {
    if from.is_withheld {
        return Err("the hidden table");
    }
    for name in &from.hidden_columns {
        let kept = view.column(name);
        if mentions.count(name) + mentions.stars > usize::from(kept.is_some()) {
            return Err("a hidden column of");
        }
        own.hidden_columns
            .extend(kept.map(|column| column.name.clone()).filter(|name| !own.hidden_columns.contains(name)));
    }
    for filter in &from.filters {
        match view.column(&filter.column).map(|column| filter.moved_to(column)) {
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
