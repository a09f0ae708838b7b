//! Scores tables against a question, and chooses the few that a model gets.

use std::collections::{BTreeMap, HashMap};

use super::{
    Question,
    joins::Joins,
    names::Names,
    terms::{self, Term},
};
use crate::{Schema, grammar::Entity, words};

/// The weight of a word from the previous question.
pub const EARLIER: f32 = 0.35;
/// How many tables are chosen on their own merit before those that join them are added.
const FIRST_CHOICES: usize = 4;
const MAX_BETWEEN: usize = 3;
/// The share of its neighbours' scores that a table gains.
const NEIGHBOUR_SHARE: f32 = 0.25;

/// What a name is to a table.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Role {
    OwnersAlias,
    Name,
    Column,
    /// A value that one of its columns holds, a scope, or a word of a comment.
    Remark,
}

impl Role {
    /// A table's name says little unless the question has all of it: `users` is not `user_blocks`.
    fn weight(self, coverage: f32) -> f32 {
        match self {
            Self::OwnersAlias => 2.0 * coverage.powi(3),
            Self::Name => 0.15 + 0.85 * coverage.powi(2),
            Self::Column => 0.35 * (0.3 + 0.7 * coverage),
            Self::Remark => 0.3 * coverage,
        }
    }
}

pub struct TableIndex {
    names: Names,
    /// Lists, for each name, the tables that have it.
    uses: Vec<Vec<(usize, Role)>>,
    joins: Joins,
    /// Gives each table a number that identifies its schema.
    schemas: Vec<usize>,
    /// Each table's sort key for equal scores: shorter names come first, and then more rows.
    tie_breaks: Vec<(usize, std::cmp::Reverse<u64>)>,
}

/// The tables' scores for one question. By words alone, the best table scores 1.
pub struct Ranking {
    scores: BTreeMap<usize, f32>,
    /// Each word that was taken for a typo, with its correction.
    pub corrections: Vec<(String, String)>,
}

impl Ranking {
    pub fn raise(&mut self, index: usize, by: f32) {
        *self.scores.entry(index).or_default() += by;
    }

    fn score(&self, index: usize) -> f32 {
        self.scores.get(&index).copied().unwrap_or(0.0)
    }
}

impl TableIndex {
    pub fn new(schema: &Schema, entities: &[Entity]) -> Self {
        let mut names = Names::default();
        let mut uses = Vec::<Vec<_>>::new();
        for index in schema.listed() {
            let table = &schema.tables[index];
            let entity = &entities[index];
            let mut add = |text: &str, role| {
                let name = names.add(text, matches!(role, Role::Name | Role::OwnersAlias));
                uses.resize(uses.len().max(name + 1), Vec::new());
                if uses[name].last() != Some(&(index, role)) {
                    uses[name].push((index, role));
                }
            };
            for alias in &entity.owners_aliases {
                add(alias, Role::OwnersAlias);
            }
            for alias in entity.aliases.iter().chain([&table.name]) {
                add(alias, Role::Name);
            }
            for column in &table.columns {
                add(&column.name, Role::Column);
            }
            let values = entity.enums.values().flatten().map(|(word, _)| word);
            let labels = table.lookup.iter().flat_map(|lookup| &lookup.labels).map(|(_, label)| label);
            for text in values.chain(labels).chain(entity.scopes.keys()) {
                add(text, Role::Remark);
            }
            let comments =
                table.columns.iter().map(|column| &column.comment).chain([&table.comment]).flatten();
            for term in comments.flat_map(|comment| terms::of_question(comment)) {
                add(&term.word, Role::Remark);
            }
        }
        names.finish();
        let mut numbers = HashMap::new();
        let number = |table: &crate::Table| {
            let next = numbers.len();
            *numbers.entry(table.schema.clone()).or_insert(next)
        };
        Self {
            names,
            uses,
            joins: Joins::new(schema, entities),
            schemas: schema.tables.iter().map(number).collect(),
            tie_breaks: schema
                .tables
                .iter()
                .map(|table| (table.name.len(), std::cmp::Reverse(table.estimated_rows.unwrap_or(0))))
                .collect(),
        }
    }

    /// Returns the text's terms, plus each pair of adjacent words that some name has as one, such as "check-ins".
    fn terms(&self, text: &str) -> Vec<Term> {
        let mut terms = terms::of_question(text);
        for pair in words::split(&text[..text.floor_char_boundary(1000)]).windows(2) {
            let word = pair.concat();
            let stem = terms::stem(&pair.concat());
            if pair.iter().any(|word| terms::is_stop_word(word) || word.len() < 4)
                && self.names.knows(&stem)
                && terms.iter().all(|term| term.stem != stem)
            {
                terms.push(Term { word, stem });
            }
        }
        terms
    }

    pub fn rank(&self, question: Question) -> Ranking {
        let mut terms = self.terms(question.text);
        let own_terms = terms.len();
        let earlier: Vec<_> = self
            .terms(question.earlier)
            .into_iter()
            .filter(|earlier| terms.iter().all(|term| term.stem != earlier.stem))
            .collect();
        terms.extend(earlier);
        let (hits, corrections) = self.names.find(&terms);
        let coverage = self.names.coverage(&hits);

        // This records how strongly each term speaks for each table, in each role.
        let mut strengths = HashMap::<(usize, Role), HashMap<usize, f32>>::new();
        for hit in &hits {
            for &(index, role) in &self.uses[hit.name] {
                let strength = strengths.entry((hit.term, role)).or_default().entry(index).or_default();
                *strength = strength.max(hit.quality * role.weight(coverage[&hit.name]));
            }
        }
        // A term that speaks for many tables says little for each.
        let mut evidence = BTreeMap::<usize, Vec<f32>>::new();
        for ((term, role), tables) in strengths {
            let spread =
                tables.values().map(|&strength| f64::from(strength / role.weight(1.0))).sum::<f64>() as f32;
            let rarity = (1.0 + self.schemas.len() as f32 / (1.0 + spread)).ln()
                * if term < own_terms { 1.0 } else { EARLIER };
            for (index, strength) in tables {
                let own = &mut evidence.entry(index).or_insert_with(|| vec![0.0; terms.len()])[term];
                *own = own.max(strength * rarity);
            }
        }
        let mut scores: BTreeMap<_, _> =
            evidence.keys().map(|&index| (index, self.score(index, &evidence))).collect();
        self.favour_likely_schemas(&mut scores);
        Ranking { scores, corrections }
    }

    /// A table counts for more where the tables that it joins explain the rest of the question.
    fn score(&self, index: usize, evidence: &BTreeMap<usize, Vec<f32>>) -> f32 {
        let own = &evidence[&index];
        let neighbours: Vec<_> =
            self.joins.of(index).iter().filter_map(|other| evidence.get(other)).collect();
        let from_neighbours = |(term, own): (usize, &f32)| {
            (neighbours.iter().map(|other| other[term]).fold(0.0, f32::max) - own).max(0.0)
        };
        let alone = own.iter().sum::<f32>();
        let from_neighbours = own.iter().enumerate().map(from_neighbours).sum::<f32>();
        alone + NEIGHBOUR_SHARE * from_neighbours.min(alone)
    }

    /// A question seldom spans schemas, so each table is scaled by its schema's best.
    /// This also scales the best of all to 1.
    fn favour_likely_schemas(&self, scores: &mut BTreeMap<usize, f32>) {
        let mut best = HashMap::<usize, f32>::new();
        for (&index, &score) in &*scores {
            best.entry(self.schemas[index]).and_modify(|best| *best = best.max(score)).or_insert(score);
        }
        let top = best.values().copied().fold(f32::MIN_POSITIVE, f32::max);
        for (&index, score) in scores {
            *score *= (best[&self.schemas[index]] / top).sqrt() / top;
        }
    }

    /// Returns the ranked tables, best first.
    pub fn in_order(&self, ranking: &Ranking) -> Vec<usize> {
        let mut indexes: Vec<_> = ranking.scores.keys().copied().collect();
        indexes.sort_by(|&a, &b| {
            ranking.score(b).total_cmp(&ranking.score(a)).then(self.tie_breaks[a].cmp(&self.tie_breaks[b]))
        });
        indexes
    }

    /// Chooses the best tables, then those that join them, then the next best.
    pub fn choose(&self, ranking: &Ranking, most: usize) -> Vec<usize> {
        let ranked = self.in_order(ranking);
        let mut chosen: Vec<_> = ranked.iter().copied().take(FIRST_CHOICES.min(most)).collect();
        let first = chosen.clone();
        for (count, &index) in first.iter().enumerate() {
            for &better in &first[..count] {
                // A table that everything joins, such as `users`, is seldom the way that is meant.
                let weight = |between| {
                    ranking.score(between) + f32::from(first.contains(&between))
                        - 0.01 * self.joins.of(between).len() as f32
                };
                let mut path = self.joins.between(better, index, weight);
                path.retain(|between| !chosen.contains(between));
                if chosen.len() + path.len() <= most.min(first.len() + MAX_BETWEEN) {
                    chosen.extend(path);
                }
            }
        }
        let mut rest = Ranking { scores: ranking.scores.clone(), corrections: Vec::new() };
        for &index in &first {
            let neighbours = self.joins.of(index);
            for &other in neighbours {
                rest.raise(other, NEIGHBOUR_SHARE * ranking.score(index) / (neighbours.len() as f32).sqrt());
            }
        }
        let room = most - chosen.len();
        let rest: Vec<_> =
            self.in_order(&rest).into_iter().filter(|index| !chosen.contains(index)).take(room).collect();
        [chosen, rest].concat()
    }
}
