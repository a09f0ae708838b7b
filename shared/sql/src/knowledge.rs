//! All that is known of one database: its schema, its owner's notes, and the code of the app that uses it.

use std::{collections::BTreeMap, sync::Arc};

use chrono_tz::Tz;

use crate::{
    Dialect, ErrorKind, Result, Schema,
    code::{self, CodeFile, Page},
    examples::Examples,
    grammar::Entity,
    guard::parse,
    retrieval::{Passage, Passages, RetrievalSettings, SourceKind, TableIndex},
};

/// A `context` whose first line is this is left out altogether.
const IGNORE_MARK: &str = "--askd-ignore";
/// A schema that takes no more than this to describe goes to the model whole, and so does such a `context`.
const SMALL_BYTES: usize = 12 << 10;

/// What the owner has written about the database.
#[derive(Clone, Debug, Default)]
pub struct Notes {
    pub context: String,
    /// Maps a word to the table that it means.
    pub aliases: BTreeMap<String, String>,
    /// Maps `table.name` to a condition in SQL.
    pub scopes: BTreeMap<String, String>,
    pub time_zone: Tz,
    pub retrieval: RetrievalSettings,
}

impl Notes {
    /// Checks what can be checked with no database at hand.
    pub fn check(&self, dialect: Dialect) -> Result<()> {
        for (key, condition) in &self.scopes {
            let invalid = |why: &str| ErrorKind::Misconfigured.because(format!("scopes: `{key:.100}` {why}"));
            key.split_once('.').ok_or_else(|| invalid("must be like orders.large"))?;
            parse::expression(condition, dialect)
                .map_err(|error| invalid(&format!("needs a condition such as `total > 1000`: {error}")))?;
        }
        self.retrieval.check()
    }
}

pub struct Knowledge {
    pub schema: Arc<Schema>,
    /// The app's pages, from its `routes.rb`.
    pub(crate) pages: Vec<Page>,
    /// How many files of code it has.
    pub files: usize,
    /// Warnings about notes that name nothing in the schema.
    pub warnings: Vec<String>,
    pub(crate) notes: Notes,
    /// There is one entity for each of the schema's tables, in the same order.
    pub(crate) entities: Vec<Entity>,
    pub(crate) tables: TableIndex,
    pub(crate) passages: Passages,
    pub(crate) examples: Examples,
    is_small: bool,
}

impl Knowledge {
    /// Reads the code and builds the search indexes. It blocks the thread for up to a second or two.
    pub fn new(schema: Arc<Schema>, mut notes: Notes, files: &[CodeFile]) -> Self {
        let first_line = notes.context.trim_start_matches('\u{feff}').lines().next();
        if first_line.is_some_and(|line| line.trim() == IGNORE_MARK) {
            notes.context.clear();
        }
        let mut warnings = Vec::new();
        let entities = Entity::all(&schema, &notes, &code::models(files), &mut warnings);
        let mut knowledge = Self {
            tables: TableIndex::new(&schema, &entities),
            pages: code::pages(files),
            files: files.len(),
            passages: Passages::default(),
            examples: Examples::default(),
            is_small: false,
            schema,
            warnings,
            notes,
            entities,
        };
        let described = |index: usize| {
            Passage::whole(
                SourceKind::Schema,
                knowledge.schema.tables[index].full_name(),
                knowledge.describe(index),
            )
        };
        let mut passages: Vec<_> = knowledge.schema.listed().map(described).collect();
        knowledge.is_small = passages.iter().map(|passage| passage.text.len()).sum::<usize>() <= SMALL_BYTES;
        let settings = &knowledge.notes.retrieval;
        passages.extend(Passage::cut(SourceKind::Context, "context", &knowledge.notes.context, settings));
        passages.extend(
            files.iter().flat_map(|file| Passage::cut(SourceKind::Code, &file.path, &file.text, settings)),
        );
        knowledge.passages = Passages::new(passages);
        knowledge
    }

    pub fn is_small(&self) -> bool {
        self.is_small
    }

    /// Returns the owner's context, or `None` if there is none or it is so long that only passages of it are given.
    pub fn whole_context(&self) -> Option<&str> {
        Some(self.notes.context.trim()).filter(|context| (1..=SMALL_BYTES).contains(&context.len()))
    }

    /// Describes a table for a model that writes SQL, with what the code and the owner add to it.
    pub fn describe(&self, index: usize) -> String {
        self.schema.describe(index) + &self.entities[index].remarks(&self.schema, index)
    }
}
