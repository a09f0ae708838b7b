//! What a model is told of a datasource, and what becomes of the queries that it then asks for.

use std::{collections::BTreeSet, sync::Arc, time::Duration};

use askd_core::{
    Core, Result, Source,
    model::{
        APPROVAL_SECONDS, AnswerPath, Approver, AskError, AskErrorCode, CachedAnswer, DatasourceSpec,
        MAX_QUERY_TRIES, Message, MessageDetails, Mode, OpenCall, Origin, QueryCall, QueryPreview, Role, Run,
        SqlAskState, Stage, now,
    },
    store::{CallStart, Claimed, Ending, Outcome},
};
use askd_llm::{FinishReason, Reply};
use askd_sql::{Asker, ErrorKind, Knowledge, Schema, SourceKind};

use futures_util::{FutureExt, future::BoxFuture};

use super::{cache, tools::EXECUTE_QUERY};
use crate::steps::model::{CallHook, PromptAdditions};

const INSTRUCTIONS: &str = include_str!("instructions.md");

pub struct SqlPromptContext {
    instructions: Vec<String>,
    /// How many of the first instructions are the same for every question.
    shared_instructions: usize,
    state: SqlAskState,
    source: Arc<Source>,
    question: String,
    /// This and `last_error` are from the ask's own tool rounds so far.
    last_query: Option<Box<QueryPreview>>,
    last_error: String,
}

impl SqlPromptContext {
    pub async fn new(
        core: &Core,
        source: Arc<Source>,
        claimed: &Claimed,
        history: &[Message],
    ) -> Result<Self> {
        let knowledge = core.datasources.knowledge(&source).await?;
        let spec = &source.spec;
        // The chat may have been given its datasource after the question was posted.
        let unrouted = || SqlAskState { stage: Stage::WritingSql, ..SqlAskState::default() };
        let mut state = claimed.progress().inquiry.as_deref().cloned().unwrap_or_else(unrouted);
        let mut instructions = vec![
            spec.instructions.clone().unwrap_or_else(|| INSTRUCTIONS.into()),
            facts(&knowledge.schema, spec),
        ];
        instructions.extend(knowledge.whole_context().map(Into::into));
        // A choice of tables differs between questions, so it comes after all that a provider can cache.
        let shows_every_table = state.tables.len() >= knowledge.schema.listed().count();
        let shared_instructions = instructions.len() + usize::from(shows_every_table);
        let place = if shows_every_table { 2 } else { instructions.len() };
        instructions.insert(place, tables(&knowledge, &state));
        let passages = state
            .passages
            .iter()
            .filter(|passage| passage.source == SourceKind::Code || knowledge.whole_context().is_none());
        instructions
            .extend(passages.map(|passage| {
                format!("From {}, at line {}:\n{}", passage.name, passage.line, passage.text)
            }));
        let own = || history.iter().filter(|message| message.turn == claimed.ask().turn);
        let question = own()
            .find(|message| message.role == Role::User)
            .map(|message| message.content.clone())
            .unwrap_or_default();
        if state.path == AnswerPath::Agent && !state.planned_in_one_call {
            instructions.extend(knowledge.describe_examples(&question));
        }
        if !state.has_tries_left() {
            instructions.push(format!("{MAX_QUERY_TRIES} queries have failed, and no more will be run. Tell the user what went wrong."));
        }

        // A write that was refused or denied counts too: its answer must not stand in for another try.
        let has_only_read = own().all(|message| {
            message.details.is_error != Some(true)
                && message.details.query.iter().all(|query| query.affected_rows.is_none())
        });
        let chat_is_unchanged = |key: &String| key.starts_with(&cache::chat_mark(claimed, history));
        state.cache_key.take_if(|key| !has_only_read || !chat_is_unchanged(key));
        Ok(Self {
            instructions,
            shared_instructions,
            state,
            source,
            question,
            last_query: own().rev().find_map(|message| message.details.query.clone()),
            last_error: own()
                .rfind(|message| message.details.is_error == Some(true))
                .map(|message| message.content.clone())
                .unwrap_or_default(),
        })
    }

    /// Gives an answer its query and its trace, and each new query its place in the audit.
    async fn review_reply(
        &mut self,
        core: &Core,
        outcome: Outcome,
        claimed: &Claimed,
        reply: &Reply,
        details: &mut MessageDetails,
    ) -> Outcome {
        let Outcome::CallsTools(calls) = outcome else {
            let answer = CachedAnswer {
                text: reply.text.clone(),
                query: self.last_query.take(),
                trace: self.state.trace(),
            };
            details.query = answer.query.clone();
            details.trace = Some(answer.trace.clone().into());
            if matches!(outcome, Outcome::Completed) && reply.finish_reason == Some(FinishReason::Stop) {
                cache::keep(core, &self.source, &self.state, claimed, answer).await;
            }
            return outcome;
        };
        let mut reviewed = Vec::new();
        for call in calls {
            reviewed.push(match call {
                CallStart::Open(open) if open.call.name == EXECUTE_QUERY && !self.state.has_tries_left() => {
                    let why = self.last_error.trim_start_matches("Error: ");
                    let why =
                        format!("the model's SQL failed {MAX_QUERY_TRIES} times; the last error was: {why}");
                    return Outcome::Failed(AskError::new(AskErrorCode::QueryFailed, why));
                }
                CallStart::Open(open) if open.call.name == EXECUTE_QUERY => {
                    self.state.path = AnswerPath::Agent;
                    self.state.planned_in_one_call = false;
                    open_query(&self.source, claimed, &self.question, open, Origin::Model).await
                }
                other => other,
            });
        }
        Outcome::CallsTools(reviewed)
    }
}

impl CallHook for SqlPromptContext {
    fn add_to_prompt(&mut self, additions: &mut PromptAdditions) {
        additions.shared_instructions = Some(additions.instructions.len() + self.shared_instructions);
        additions.expects_tool_round = true;
        additions.instructions.append(&mut self.instructions);
        additions.max_turns = Some(self.source.spec.retrieval.history_turns);
    }

    fn review<'a>(
        &'a mut self,
        core: &'a Core,
        claimed: &'a Claimed,
        reply: &'a Reply,
        details: &'a mut MessageDetails,
        outcome: Outcome,
    ) -> BoxFuture<'a, Outcome> {
        self.review_reply(core, outcome, claimed, reply, details).boxed()
    }

    fn save_state(self: Box<Self>, ending: &mut Ending) {
        ending.inquiry = Some(self.state.into());
    }
}

/// Settles who must see a query before it runs. What the guard refuses needs nobody: it fails when it is run.
pub async fn open_query(
    source: &Source,
    claimed: &Claimed,
    question: &str,
    mut open: OpenCall,
    origin: Origin,
) -> CallStart {
    let run = Run::of_ask(
        claimed,
        &source.name,
        origin,
        open.call.arguments["sql"].as_str().unwrap_or_default(),
        question,
    );
    let mut awaits_judge = false;
    if source.spec.mode == Mode::Ask {
        match source.check(&run.sql, Asker { user: run.user.as_deref(), may_write: true }).await {
            // In a batch nobody could say yes, so the write goes on to be refused.
            Ok(checked) if checked.access.writes() && !claimed.policy().tools_may_wait => {}
            Ok(checked) if checked.access.writes() => {
                open.approver = Some(Approver::Tenant);
                open.expires_at = now() + Duration::from_secs_f64(APPROVAL_SECONDS);
            }
            Err(error) if matches!(error.kind, ErrorKind::Unsafe | ErrorKind::UnknownTable) => {}
            _ => awaits_judge = source.spec.models.judge.is_some(),
        }
    }
    open.query = Some(QueryCall { run: run.run_id, awaits_judge, is_approved: false });
    CallStart::Query(open, run.into())
}

/// The time of day is left out, or no provider could cache the prompt.
pub fn engine_and_date(schema: &Schema, spec: &DatasourceSpec) -> String {
    let product = schema.dialect.product();
    let version = schema.version.split(['-', ' ']).next().unwrap_or_default();
    let today = now().with_timezone(&spec.time_zone).format("%A, %Y-%m-%d");
    format!(
        "The database is {product} {version}, and its clock is in UTC. Write SQL for exactly that. Today is {today} in {}.",
        spec.time_zone
    )
}

fn facts(schema: &Schema, spec: &DatasourceSpec) -> String {
    let writes = match spec.mode {
        Mode::ReadOnly => "You can only read.",
        Mode::Ask => "You may change data when asked to. A person approves each change before it runs.",
        Mode::Full => "You may change data when asked to. A change takes effect at once.",
    };
    let app =
        spec.app_url.as_ref().map(|url| format!(" The app's pages are under {url}")).unwrap_or_default();
    format!("{} {writes}{app}", engine_and_date(schema, spec))
}

/// The tables are in the schema's order and not the ranking's, so that a small schema is the same text for every question.
fn tables(knowledge: &Knowledge, state: &SqlAskState) -> String {
    let shown: BTreeSet<_> = state.tables.iter().filter_map(|name| knowledge.schema.find(name)).collect();
    let heading = match knowledge.schema.listed().count() {
        all if all == shown.len() => "Its tables:".into(),
        all if shown.is_empty() => format!("It has {all} tables, which list_tables gives."),
        all => format!("It has {all} tables, which list_tables gives. These seem to bear on the question:"),
    };
    shown.into_iter().fold(heading, |text, place| format!("{text}\n\n{}", knowledge.describe(place)))
}
