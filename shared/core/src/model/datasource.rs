//! Datasources: a tenant's own databases, which its chats can ask.

use std::{collections::BTreeMap, time::Duration};

use askd_sql::{Dialect, Limits, Notes, Policy, RetrievalSettings, Target};
use chrono_tz::Tz;
use secrecy::{ExposeSecret, SecretString};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Definition, Fallback, Tenant, Timestamp, check_label, write_only};
use crate::{Error, FileId, Result};

const MAX_ROWS: u32 = 100_000;
const MAX_RESULT_BYTES: usize = 8 << 20;
/// This leaves room for the column names within the limit on a tool's output.
const MAX_READ_BYTES: usize = 90_000;
const MAX_TIMEOUT_SECONDS: f64 = 600.0;
const MAX_TEXT_BYTES: usize = 512 << 10;
const MAX_CACHE_SECONDS: u32 = 3600;
const MAX_CODE_SOURCES: usize = 2000;

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct DatasourceSpec {
    /// `postgres://`, `mysql://`, `mariadb://`, `sqlite://` or `oracle://`. It is stored encrypted and never shown.
    #[serde(skip_serializing_if = "write_only::always", serialize_with = "write_only::null")]
    #[schema(value_type = String, write_only, required, default = json!(null))]
    pub url: Option<SecretString>,
    /// Where reads go, if it is given.
    #[serde(skip_serializing_if = "write_only::always", serialize_with = "write_only::null")]
    #[schema(value_type = Option<String>, write_only, default = json!(null))]
    pub replica_url: Option<SecretString>,
    pub mode: Mode,
    /// Whether a user token may ask it.
    pub end_users: bool,
    pub max_rows: u32,
    /// How much of a result the model may read when it asks for all of it. It is 90,000 by default, and at most.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_read_bytes: Option<usize>,
    pub statement_timeout_seconds: f64,
    /// Replaces the built-in instructions for the model.
    pub instructions: Option<String>,
    /// Markdown: what the model should know about the data.
    pub context: Option<String>,
    /// A condition for each of some columns, such as `{"orders.customer_id": "= :user"}`. Every read is held to them.
    pub default_filters: BTreeMap<String, String>,
    /// Columns and tables that nothing may read, such as `users.email`, `*.notes` or `payroll`.
    pub hidden: Vec<String>,
    /// Columns and views that askd would hide by itself, and is not to. `*` stands for all.
    pub unhidden: Vec<String>,
    /// Functions that a read may call, beside the built-in list.
    pub functions: Vec<String>,
    pub models: DatasourceModels,
    /// From a word that people use to the table that it means, such as `{"client": "customers"}`.
    pub aliases: BTreeMap<String, String>,
    /// Named conditions, such as `{"orders.large": "total > 1000"}`.
    pub scopes: BTreeMap<String, String>,
    /// Where "today" is. A time with no zone of its own is taken to be stored in UTC.
    #[schema(value_type = String, example = "Europe/Oslo")]
    pub time_zone: Tz,
    /// Folders on the worker's machine that hold the app's code. Only for a trusted tenant.
    pub code_paths: Vec<String>,
    /// Uploaded files of the app's code, or zip archives of it.
    pub code_files: Vec<FileId>,
    /// Goes before the paths of the app's pages, to make links of them.
    pub app_url: Option<String>,
    pub grammar: Grammar,
    pub retrieval: RetrievalSettings,
    /// How long an answer is given again to the same question. 0 turns that off.
    pub cache_seconds: u32,
    /// Questions that the web app offers in an empty chat.
    pub examples: Vec<String>,
    /// Makes the web app's "Open in" link, such as `https://example.com/blazer/queries/new?statement={sql}`.
    pub open_in_url: Option<String>,
}

impl Default for DatasourceSpec {
    fn default() -> Self {
        Self {
            url: None,
            replica_url: None,
            mode: Mode::ReadOnly,
            end_users: false,
            max_rows: 500,
            max_read_bytes: None,
            statement_timeout_seconds: 30.0,
            instructions: None,
            context: None,
            default_filters: BTreeMap::new(),
            hidden: Vec::new(),
            unhidden: Vec::new(),
            functions: Vec::new(),
            models: DatasourceModels::default(),
            aliases: BTreeMap::new(),
            scopes: BTreeMap::new(),
            time_zone: Tz::UTC,
            code_paths: Vec::new(),
            code_files: Vec::new(),
            app_url: None,
            grammar: Grammar::Switch(true),
            retrieval: RetrievalSettings::default(),
            cache_seconds: 60,
            examples: Vec::new(),
            open_in_url: None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Mode {
    ReadOnly,
    /// Whatever is not proven to be a read waits for the tenant's approval.
    Ask,
    /// A model's writes run unasked.
    Full,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct DatasourceModels {
    /// Writes the SQL. The chat's own model by default.
    pub sql: Option<Fallback>,
    /// Puts the result into words. The chat's own model by default.
    pub answer: Option<Fallback>,
    /// Without one, retrieval goes by words alone.
    pub embedding: Option<Fallback>,
    /// In the mode `ask`, looks at each read, and may send it for approval too.
    pub judge: Option<Fallback>,
}

/// False leaves every question to the agent. A number is the least confidence that is acted on, and true stands for 0.7.
#[derive(Clone, Copy, Debug, Serialize, Deserialize, ToSchema)]
#[serde(untagged, expecting = "it must be true, false, or a threshold from 0 to 1")]
pub enum Grammar {
    Switch(bool),
    Threshold(f64),
}

impl Grammar {
    /// Returns the least confidence that is acted on, or `None` if the grammar is off.
    pub fn threshold(self) -> Option<f64> {
        match self {
            Self::Switch(is_on) => is_on.then_some(0.7),
            Self::Threshold(threshold) => Some(threshold),
        }
    }
}

/// The indexing of a datasource: the job under way, or else the last.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(default)]
pub struct IndexReport {
    pub state: IndexState,
    /// How many chunks had no vector when the job began.
    pub to_embed: usize,
    pub embedded: usize,
    pub error: Option<String>,
    /// About files that were left out.
    pub warnings: Vec<String>,
    #[schema(value_type = Option<String>, format = DateTime)]
    pub finished_at: Option<Timestamp>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum IndexState {
    Queued,
    Running,
    #[default]
    Ready,
    Failed,
}

/// What a model is called for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Purpose {
    Sql,
    Answer,
    Embedding,
    Judge,
}

impl DatasourceModels {
    pub(crate) fn all(&self) -> impl Iterator<Item = (Purpose, &Fallback)> {
        let Self { sql, answer, embedding, judge } = self;
        [
            (Purpose::Sql, sql),
            (Purpose::Answer, answer),
            (Purpose::Embedding, embedding),
            (Purpose::Judge, judge),
        ]
        .into_iter()
        .filter_map(|(purpose, choice)| Some((purpose, choice.as_ref()?)))
    }
}

impl DatasourceSpec {
    /// Parses the primary's URL and then any replica's, and returns each with the name of its field.
    pub(crate) fn targets(&self) -> Result<Vec<(&'static str, Target)>> {
        let url = self.url.as_ref().ok_or_else(|| Error::invalid("url is missing"))?;
        let urls =
            [("url", url)].into_iter().chain(self.replica_url.as_ref().map(|url| ("replica_url", url)));
        urls.map(|(field, url)| match Target::parse(url.expose_secret()) {
            Ok(target) => Ok((field, target)),
            Err(error) => Err(Error::Invalid(format!("{field}: {error}"))),
        })
        .collect()
    }

    pub(crate) fn policy(&self) -> Policy {
        Policy {
            hidden: self.hidden.clone(),
            unhidden: self.unhidden.clone(),
            default_filters: self.default_filters.clone(),
            functions: self.functions.clone(),
            allows_writes: self.mode != Mode::ReadOnly,
        }
    }

    /// Says in sentences which protections `earlier` had that this has not.
    pub fn protections_dropped_since(&self, earlier: &Self) -> Vec<String> {
        self.policy().dropped_since(&earlier.policy())
    }

    pub(crate) fn notes(&self) -> Notes {
        Notes {
            context: self.context.clone().unwrap_or_default(),
            aliases: self.aliases.clone(),
            scopes: self.scopes.clone(),
            time_zone: self.time_zone,
            retrieval: self.retrieval.clone(),
        }
    }

    pub(crate) fn check_code_paths(&self, tenant: &Tenant) -> Result<()> {
        if self.code_paths.is_empty() || tenant.spec.trusted {
            return Ok(());
        }
        Err(Error::invalid(
            "code_paths: only a trusted tenant may name a folder on the server; upload code_files instead",
        ))
    }

    pub fn read_limit(&self) -> usize {
        self.max_read_bytes.unwrap_or(MAX_READ_BYTES)
    }

    pub(crate) fn limits(&self) -> Limits {
        let time = Duration::from_secs_f64(self.statement_timeout_seconds);
        Limits { rows: self.max_rows as usize, bytes: MAX_RESULT_BYTES, time }
    }
}

impl Definition for DatasourceSpec {
    const NOUN: &'static str = "datasource";

    fn check(&self) -> Result<()> {
        let dialects: Vec<Dialect> = self.targets()?.iter().map(|(_, target)| target.dialect()).collect();
        let problems = [
            (
                dialects.iter().any(|dialect| *dialect != dialects[0]),
                "replica_url must be of the same kind as url".into(),
            ),
            (!(1..=MAX_ROWS).contains(&self.max_rows), format!("max_rows must be from 1 to {MAX_ROWS}")),
            (
                !(1000..=MAX_READ_BYTES).contains(&self.read_limit()),
                format!("max_read_bytes must be from 1000 to {MAX_READ_BYTES}"),
            ),
            (
                !(0.01..=MAX_TIMEOUT_SECONDS).contains(&self.statement_timeout_seconds),
                format!("statement_timeout_seconds must be from 0.01 to {MAX_TIMEOUT_SECONDS}"),
            ),
            (
                self.models.all().any(|(_, choice)| *choice == Fallback::default()),
                "models: each needs a provider, a model or both".into(),
            ),
            (
                self.grammar.threshold().is_some_and(|least| !(0.0..=1.0).contains(&least)),
                "grammar: a threshold must be from 0 to 1".into(),
            ),
            (
                self.cache_seconds > MAX_CACHE_SECONDS,
                format!("cache_seconds must be at most {MAX_CACHE_SECONDS}"),
            ),
            (
                self.code_paths.iter().any(|path| !std::path::Path::new(path).is_absolute()),
                "code_paths: each must be a full path".into(),
            ),
            (
                self.code_paths.len() + self.code_files.len() > MAX_CODE_SOURCES,
                format!("code_paths and code_files are past the limit of {MAX_CODE_SOURCES}"),
            ),
        ];
        if let Some((_, problem)) = problems.into_iter().find(|(is_there, _)| *is_there) {
            return Err(Error::Invalid(problem));
        }
        check_label("instructions", self.instructions.as_deref(), MAX_TEXT_BYTES)?;
        check_label(
            "context",
            self.context.as_deref().filter(|text| !text.trim().is_empty()),
            MAX_TEXT_BYTES,
        )?;
        for (field, url) in [("app_url", &self.app_url), ("open_in_url", &self.open_in_url)] {
            if let Some(url) = url {
                crate::outbound::parse_url(field, url)?;
            }
        }
        self.notes().check(dialects[0])?;
        Ok(self.policy().check(dialects[0])?)
    }

    fn secrets(&mut self) -> Vec<(&'static str, &mut Option<SecretString>)> {
        vec![("url", &mut self.url), ("replica_url", &mut self.replica_url)]
    }
}
