//! How far a question to a datasource has got. It is the part of an ask's progress that only such questions have.

use askd_sql::{Miss, MissReason, Passage, Route, SourceKind};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Purpose, QueryPreview, ToolResult};

/// A failed query goes back to the model for correction, until this many have failed.
pub const MAX_QUERY_TRIES: u32 = 3;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct SqlAskState {
    pub stage: Stage,
    pub failed_queries: u32,
    pub route: Option<Route>,
    pub path: AnswerPath,
    pub fallback: Option<Miss>,
    pub planned_in_one_call: bool,
    /// What the model is shown: tables by their full names, and passages of the context and the code.
    pub tables: Vec<String>,
    pub passages: Vec<Passage>,
    /// The cache is skipped, because whoever retries wants a new answer.
    pub is_retry: bool,
    /// This is set if the answer may be cached.
    pub cache_key: Option<String>,
}

/// What the ask does next. It shows this as its `step`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Stage {
    #[default]
    Routing,
    Retrieving,
    WritingSql,
    Answering,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum AnswerPath {
    /// A model filled in an intent, and askd wrote the SQL.
    Grammar,
    /// A model wrote its own.
    #[default]
    Agent,
    /// The question was not about the data.
    Direct,
    Cache,
}

/// How an answer from a datasource came about.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Trace {
    /// Null if the question was not routed.
    pub route: Option<Route>,
    pub path: AnswerPath,
    /// Why the grammar left it to the agent.
    pub fallback: Option<Miss>,
    /// Whether the first call gave the query, as an intent or as SQL, and that query ran.
    #[serde(default)]
    pub planned_in_one_call: bool,
    pub sources: Vec<UsedSource>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct UsedSource {
    pub source: SourceKind,
    /// A table's full name, `context`, or a file's path.
    pub name: String,
    pub line: Option<usize>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct CachedAnswer {
    pub text: String,
    pub query: Option<Box<QueryPreview>>,
    pub trace: Trace,
}

impl SqlAskState {
    pub fn purpose(&self) -> Purpose {
        match self.stage {
            Stage::Routing | Stage::WritingSql => Purpose::Sql,
            Stage::Retrieving => Purpose::Embedding,
            Stage::Answering => Purpose::Answer,
        }
    }

    pub fn has_tries_left(&self) -> bool {
        self.failed_queries < MAX_QUERY_TRIES
    }

    pub fn fall_back(&mut self, miss: Miss) {
        self.stage = Stage::Retrieving;
        self.path = AnswerPath::Agent;
        self.fallback = Some(miss);
        self.planned_in_one_call = false;
    }

    /// Takes in the result of a query.
    pub(crate) fn record_result(&mut self, result: &ToolResult) {
        self.failed_queries += u32::from(result.is_error);
        self.stage =
            if result.is_error && self.has_tries_left() { Stage::WritingSql } else { Stage::Answering };
        if result.is_error && (self.path == AnswerPath::Grammar || self.planned_in_one_call) {
            self.fall_back(MissReason::SqlError.because(result.content.trim_start_matches("Error: ")));
        }
    }

    pub fn trace(&self) -> Trace {
        let tables = self.tables.iter().map(|name| UsedSource {
            source: SourceKind::Schema,
            name: name.clone(),
            line: None,
        });
        let passages = self.passages.iter().map(|passage| UsedSource {
            source: passage.source,
            name: passage.name.clone(),
            line: Some(passage.line),
        });
        Trace {
            route: self.route,
            path: self.path,
            fallback: self.fallback.clone(),
            planned_in_one_call: self.planned_in_one_call,
            sources: tables.chain(passages).collect(),
        }
    }
}
