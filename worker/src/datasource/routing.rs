//! One call tells what kind of question it is and, for one about the data, plans its query: it fills the
//! grammar's slots, or else gives SQL.

use askd_core::{
    Core, Plan, Result,
    model::{AnswerPath, CachedAnswer, MessageDetails, OpenCall, Origin, Role, Stage, now},
    schema,
    store::{Claimed, Ending, LedgerEntry, Outcome},
};
use askd_llm::{FinishReason, Message, Params, Request, ToolCall};
use askd_sql::{Asker, Candidates, Miss, MissReason, Reading, Route};
use serde_json::json;

use super::{
    cache,
    prepare::RoutingInput,
    prompt,
    side_call::{self, SideReply},
    tools::{EXECUTE_QUERY, READ_ALL},
};
use crate::{retry::retry_transient, steps::StepContext};

const EARLIER_MESSAGES: usize = 2;
const MAX_EARLIER_CHARS: usize = 2000;

enum Decision {
    Query(PlannedQuery),
    Reply(String),
    /// The question is about the app, and is answered from its code and the context.
    Explain,
}

struct PlannedQuery {
    sql: String,
    origin: Origin,
    read_all: bool,
}

/// Returns `None` if it made no call, and the claim goes on to retrieval.
pub(super) async fn route(context: &mut StepContext<'_>, input: &mut RoutingInput) -> Result<Option<Ending>> {
    let core = &context.worker.core;
    let plan = context.plan().await?;
    // A retry keeps its tool rounds, and those may have been writes.
    let has_begun = input.history.last().is_some_and(|last| last.role != Role::User);
    input.state.cache_key = if has_begun { None } else { cache::key(input, &context.claimed, &plan) };
    if let Some(ending) = retry_transient(|| cache::look_up(core, input, &context.claimed)).await? {
        context.permit.tokens = Some(0);
        return Ok(Some(ending));
    }
    let has_files = input.questions().next().is_some_and(|question| !question.details.attachments.is_empty());
    input.state.stage = Stage::Retrieving;
    match input.source.spec.grammar.threshold() {
        Some(threshold) if !has_begun && !has_files => {
            ask_router(context, input, &plan, threshold).await.map(Some)
        }
        _ => Ok(None),
    }
}

async fn ask_router(
    context: &mut StepContext<'_>,
    input: &mut RoutingInput,
    plan: &Plan,
    threshold: f64,
) -> Result<Ending> {
    if let Some(ending) = context.requeue_for(plan) {
        return Ok(ending);
    }
    let knowledge = input.knowledge.clone();
    let candidates = knowledge.candidates(input.question());
    let (request, shared_instructions) = request(input, plan, &candidates);
    let (reply, call) = side_call::call(context, plan, request, shared_instructions).await?;
    let reading = match reply {
        SideReply::Whole(reply) => read(&reply.text, threshold),
        // Tokens see the trace. The provider's own words are among the ask's calls.
        SideReply::Failed(error) => Err(MissReason::ModelError.because(error.code.plain_words())),
        SideReply::Stopped(signal) => return Ok(Ending { call: Some(call), ..signal.during_call().into() }),
    };
    input.state.route = reading.as_ref().ok().map(|reading| reading.route);
    let claimed = &context.claimed;
    // To the router, a question for one of the chat's own tools is off topic.
    let may_reply = !plan.has_tools() && claimed.schema().is_none();
    let ending = match reading.and_then(|reading| decide(reading, &candidates, may_reply)) {
        Ok(Decision::Query(planned)) => query(input, claimed, planned, &candidates, details(&call)).await,
        Ok(Decision::Reply(text)) => {
            reply_directly(&context.worker.core, input, claimed, text, details(&call)).await
        }
        Ok(Decision::Explain) => {
            input.state.path = AnswerPath::Direct;
            input.ending(Outcome::GoesOn)
        }
        Err(miss) => {
            input.state.fall_back(miss);
            input.ending(Outcome::GoesOn)
        }
    };
    Ok(Ending { call: Some(call), ..ending })
}

/// The router's own reply is the answer to a greeting, or to a question that is off topic.
async fn reply_directly(
    core: &Core,
    input: &mut RoutingInput,
    claimed: &Claimed,
    text: String,
    details: MessageDetails,
) -> Ending {
    input.state.path = AnswerPath::Direct;
    let trace = input.state.trace();
    let answer = CachedAnswer { text: text.clone(), query: None, trace: trace.clone() };
    cache::keep(core, &input.source, &input.state, claimed, answer).await;
    let details = MessageDetails { trace: Some(trace.into()), ..details };
    Ending { text, details: Some(details), ..Outcome::Completed.into() }
}

/// Also returns how many of the instructions are the same for every question.
fn request(input: &RoutingInput, plan: &Plan, candidates: &Candidates) -> (Request, usize) {
    let mut instructions = candidates.shared_instructions();
    instructions.push(prompt::engine_and_date(&input.knowledge.schema, &input.source.spec));
    let shared_instructions = instructions.len();
    let own = input
        .history
        .iter()
        .filter(|message| message.role == Role::System)
        .map(|message| message.content.clone());
    let own: Vec<_> =
        input.source.spec.instructions.iter().chain(&plan.instructions).cloned().chain(own).collect();
    if !own.is_empty() {
        instructions.push(format!(
            "The assistant has these instructions. Heed what bears on the query or on your reply:\n\n{}",
            own.join("\n\n")
        ));
    }

    instructions.extend(candidates.own_instructions());

    let said = input.history.iter().rev().filter(|message| {
        matches!(message.role, Role::User | Role::Assistant) && message.details.tool_calls.is_empty()
    });
    let wanted = if input.source.spec.retrieval.history_turns > 0 { EARLIER_MESSAGES } else { 0 };
    let mut text = String::new();
    for message in said.skip(1).take(wanted) {
        let sql = message
            .details
            .query
            .as_ref()
            .map(|query| format!("\n(From this SQL: {:.MAX_EARLIER_CHARS$})", query.sql))
            .unwrap_or_default();
        let role = askd_core::wire_name(&message.role);
        let line = format!("Earlier, the {role} said: {:.MAX_EARLIER_CHARS$}{sql}\n\n", message.content);
        text.insert_str(0, &line);
    }
    text += &format!("The question: {}", input.question().text);
    // The chat's limit on tokens and its stop words are meant for an answer, and would cut the JSON short.
    let params = Params { max_tokens: None, stop: None, ..plan.params.clone() };
    let request = Request {
        instructions,
        messages: vec![Message::user(text)],
        schema: Some(Reading::json_schema()),
        params,
        ..Request::default()
    };
    (request, shared_instructions)
}

fn read(text: &str, threshold: f64) -> Result<Reading, Miss> {
    let value = schema::parse_answer(text).map_err(|why| MissReason::MalformedJson.because(why))?;
    let reading: Reading =
        serde_json::from_value(value).map_err(|why| MissReason::MalformedJson.because(why))?;
    match reading.confidence {
        sure if sure > 1.0 => {
            Err(MissReason::MalformedJson.because(format!("the confidence {sure} is above 1")))
        }
        sure if sure < threshold => {
            Err(MissReason::LowConfidence.because(format!("{sure} is under {threshold}")))
        }
        _ => Ok(reading),
    }
}

fn decide(reading: Reading, candidates: &Candidates, may_reply: bool) -> Result<Decision, Miss> {
    let Reading { route, intent, sql, read_all, reply, .. } = reading;
    match (route, reply.filter(|reply| may_reply && !reply.trim().is_empty())) {
        (Route::Data, _) => {
            let compiled = match intent {
                Some(intent) => candidates.compile(&intent, now()),
                None => Err(MissReason::Unmatched.because("the model gave neither an intent nor SQL")),
            };
            let (sql, origin) = match (compiled, sql.filter(|sql| !sql.trim().is_empty())) {
                (Ok(compiled), _) => (compiled.sql, Origin::Grammar),
                (Err(_), Some(sql)) => (sql, Origin::Model),
                (Err(miss), None) => return Err(miss),
            };
            Ok(Decision::Query(PlannedQuery { sql, origin, read_all }))
        }
        (Route::Greeting | Route::OffTopic, Some(reply)) => Ok(Decision::Reply(reply)),
        _ => Ok(Decision::Explain),
    }
}

fn details(call: &LedgerEntry) -> MessageDetails {
    MessageDetails {
        finish_reason: Some(FinishReason::Stop),
        provider: Some(call.provider.clone()),
        model: call.model.clone(),
        usage: Some(call.usage),
        cost_usd: call.cost_usd,
        ..MessageDetails::default()
    }
}

/// The SQL goes in as a tool call, and so takes the same way as the agent's: the guard, the judge and the audit.
async fn query(
    input: &mut RoutingInput,
    claimed: &Claimed,
    PlannedQuery { sql, origin, read_all }: PlannedQuery,
    candidates: &Candidates<'_>,
    details: MessageDetails,
) -> Ending {
    // If the guard refuses the SQL, that is noted when it is run.
    let tables =
        input.source.check(&sql, Asker::default()).await.map(|checked| checked.tables).unwrap_or_default();
    let mut call =
        ToolCall { id: ToolCall::new_id(), name: EXECUTE_QUERY.into(), arguments: json!({"sql": sql}) };
    if read_all {
        call.arguments[READ_ALL] = true.into();
    }
    let start = prompt::open_query(
        &input.source,
        claimed,
        input.question().text,
        OpenCall::ready(call.clone()),
        origin,
    )
    .await;
    input.state.tables =
        tables.iter().map(|&place| input.knowledge.schema.tables[place].full_name()).collect();
    input.state.passages = candidates.passages.iter().copied().cloned().collect();
    input.state.path = if origin == Origin::Grammar { AnswerPath::Grammar } else { AnswerPath::Agent };
    input.state.planned_in_one_call = true;
    input.state.stage = Stage::Answering;
    let details =
        MessageDetails { tool_calls: vec![call], finish_reason: Some(FinishReason::ToolCalls), ..details };
    Ending { details: Some(details), ..input.ending(Outcome::CallsTools(vec![start])) }
}
