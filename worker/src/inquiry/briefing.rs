//! What a model is told of a datasource, and what becomes of the queries that it then asks for.

use std::{sync::Arc, time::Duration};

use askd_core::{
    Result, Source,
    model::{
        APPROVAL_SECONDS, Approver, AskError, AskErrorCode, Inquiry, MAX_QUERY_TRIES, Message,
        MessageDetails, Mode, OpenCall, Origin, QueryCall, QueryPreview, Role, Run, now,
    },
    store::{CallStart, Claimed, Outcome},
};
use askd_sql::{Asker, ErrorKind, Schema};

use crate::tools::database::EXECUTE_QUERY;

const INSTRUCTIONS: &str = include_str!("instructions.md");
/// A schema that takes no more than this to describe goes in whole.
const SMALL_SCHEMA_BYTES: usize = 12 << 10;

pub struct Briefing {
    pub instructions: Vec<String>,
    source: Arc<Source>,
    question: String,
    /// Of this ask so far.
    last_query: Option<Box<QueryPreview>>,
    last_error: String,
}

impl Briefing {
    pub async fn new(source: Arc<Source>, claimed: &Claimed, history: &[Message]) -> Result<Self> {
        let (schema, spec) = (source.schema().await?, &source.spec);
        let mut instructions = vec![
            spec.instructions.clone().unwrap_or_else(|| INSTRUCTIONS.into()),
            facts(&schema, spec.mode),
            tables(&schema),
        ];
        instructions.extend(spec.context.clone().filter(|context| !context.trim().is_empty()));
        if !has_tries_left(claimed) {
            instructions.push(format!("{MAX_QUERY_TRIES} queries have failed, and no more will be run. Tell the user what went wrong."));
        }
        let own = || history.iter().filter(|message| message.turn == claimed.ask().turn);
        Ok(Self {
            instructions,
            source,
            question: own()
                .find(|message| message.role == Role::User)
                .map(|message| message.content.clone())
                .unwrap_or_default(),
            last_query: own().rev().find_map(|message| message.details.query.clone()),
            last_error: own()
                .rfind(|message| message.details.is_error == Some(true))
                .map(|message| message.content.clone())
                .unwrap_or_default(),
        })
    }

    /// Gives an answer its query, and each new query its place in the audit.
    pub async fn review(self, outcome: Outcome, claimed: &Claimed, details: &mut MessageDetails) -> Outcome {
        let Outcome::CallsTools(calls) = outcome else {
            details.query = self.last_query;
            return outcome;
        };
        let mut reviewed = Vec::new();
        for call in calls {
            reviewed.push(match call {
                CallStart::Open(open) if open.call.name == EXECUTE_QUERY && !has_tries_left(claimed) => {
                    let why = self.last_error.trim_start_matches("Error: ");
                    let why =
                        format!("the model's SQL failed {MAX_QUERY_TRIES} times; the last error was: {why}");
                    return Outcome::Failed(AskError::new(AskErrorCode::QueryFailed, why));
                }
                CallStart::Open(open) if open.call.name == EXECUTE_QUERY => {
                    open_query(&self.source, claimed, &self.question, open, Origin::Model).await
                }
                other => other,
            });
        }
        Outcome::CallsTools(reviewed)
    }
}

fn has_tries_left(claimed: &Claimed) -> bool {
    claimed.progress().inquiry.as_deref().is_none_or(Inquiry::has_tries_left)
}

/// Settles who must see a query before it runs. What the guard refuses needs nobody: it fails when it is run.
pub async fn open_query(
    source: &Source,
    claimed: &Claimed,
    question: &str,
    mut open: OpenCall,
    origin: Origin,
) -> CallStart {
    let (sql, user) =
        (open.call.arguments["sql"].as_str().unwrap_or_default(), claimed.chat.spec.user.clone());
    let run = Run {
        user,
        chat_id: Some(claimed.chat.key.chat),
        ask_id: Some(claimed.ask().id),
        ..Run::new(&source.name, origin, sql).asked_by(question)
    };
    let mut awaits_judge = false;
    if source.spec.mode == Mode::Ask {
        match source.check(&run.sql, Asker { user: run.user.as_deref(), may_write: true }).await {
            // In a batch nobody could say yes, so the write goes on to be refused.
            Ok(checked) if checked.access.writes() && claimed.chat.is_hidden => {}
            Ok(checked) if checked.access.writes() => {
                (open.approver, open.expires_at) =
                    (Some(Approver::Tenant), now() + Duration::from_secs_f64(APPROVAL_SECONDS));
            }
            Err(error) if matches!(error.kind, ErrorKind::Unsafe | ErrorKind::UnknownTable) => {}
            _ => awaits_judge = source.spec.models.judge.is_some(),
        }
    }
    open.query = Some(QueryCall { run: run.run_id, awaits_judge, is_approved: false });
    CallStart::Query(open, run.into())
}

/// The time of day is left out, or no provider could cache the prompt.
fn facts(schema: &Schema, mode: Mode) -> String {
    let writes = match mode {
        Mode::ReadOnly => "You can only read.",
        Mode::Ask => "You may change data when asked to. A person approves each change before it runs.",
        Mode::Full => "You may change data when asked to. A change takes effect at once.",
    };
    let (product, today) = (schema.dialect.product(), now().format("%A, %Y-%m-%d"));
    format!(
        "The database is {product} {}. Write SQL for exactly that. {writes} Today is {today}.",
        schema.version.split(['-', ' ']).next().unwrap_or_default()
    )
}

fn tables(schema: &Schema) -> String {
    let mut text = String::from("Its tables:");
    for place in schema.listed() {
        text += &format!("\n\n{}", schema.describe(place));
        if text.len() > SMALL_SCHEMA_BYTES {
            return format!(
                "It has {} tables. Find the ones that you need with list_tables.",
                schema.listed().count()
            );
        }
    }
    text
}
