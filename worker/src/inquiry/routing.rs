//! One call tells what kind of question it is and, for one about the data, fills the grammar's slots.

use askd_core::{
    Plan, Result,
    model::{AnswerPath, CachedAnswer, MessageDetails, OpenCall, Origin, Role, Stage, now},
    schema,
    store::{Claimed, Ending, LedgerEntry, Outcome},
};
use askd_llm::{FinishReason, Message, Params, Request, ToolCall};
use askd_sql::{Candidates, Compiled, Miss, MissReason, Reading, Route};
use serde_json::json;

use super::{Case, Next, briefing, cache};
use crate::{
    Worker, dispatcher::Ticket, patiently, running::Orders, side_call::Heard, tools::database::EXECUTE_QUERY,
};

const EARLIER_MESSAGES: usize = 2;
const MAX_EARLIER_CHARS: usize = 2000;

enum Decision {
    Query(Compiled),
    Reply(String),
    /// It is about the app, and is answered from its code and the context.
    Explain,
}

impl Worker {
    pub(super) async fn route(
        &self,
        mut case: Case,
        claimed: &Claimed,
        ticket: &mut Ticket,
        orders: &mut Orders<'_>,
    ) -> Result<Next> {
        let (_, plan) = patiently(|| self.plan_call(claimed)).await?;
        // A retry keeps its tool rounds, and those may have been writes.
        let has_begun = case.history.last().is_some_and(|last| last.role != Role::User);
        case.inquiry.cache_key = cache::key(&case, claimed, &plan).filter(|_| !has_begun);
        if let Some(ending) = patiently(|| cache::recall(&self.core, &case, claimed)).await? {
            ticket.tokens = Some(0);
            return Ok(Next::end(ending));
        }
        let has_files =
            case.questions().next().is_some_and(|question| !question.details.attachments.is_empty());
        case.inquiry.stage = Stage::Retrieving;
        let Some(threshold) = case.source.spec.grammar.threshold().filter(|_| !has_begun && !has_files)
        else {
            return Ok(Next::SameClaim(case.into()));
        };
        if !ticket.job.is_for(&plan.provider) {
            return Ok(Next::end(Outcome::HandedBack(Some(plan.provider))));
        }

        let knowledge = case.knowledge.clone();
        let candidates = knowledge.candidates(case.question());
        let (heard, call) =
            self.side_call(claimed, ticket, orders, &plan, request(&case, &plan, &candidates)).await?;
        let reading = match heard {
            Heard::Reply(reply) => read(&reply.text, threshold),
            Heard::Failure(error) => Err(MissReason::ModelError.because(error.message)),
            Heard::Order(order) => {
                return Ok(Next::end(Ending {
                    call: Some(call),
                    ..order.outcome().unwrap_or(Outcome::HandedBack(None)).into()
                }));
            }
        };
        case.inquiry.route = reading.as_ref().ok().map(|reading| reading.route);
        // To the router, a question for one of the chat's own tools is off topic.
        let may_reply = plan.tools.is_empty() && claimed.schema().is_none();
        let ending = match reading.and_then(|reading| decide(reading, &candidates, may_reply)) {
            Ok(Decision::Query(compiled)) => {
                query(case, claimed, compiled, &candidates, details(&call)).await
            }
            Ok(Decision::Reply(text)) => {
                case.inquiry.path = AnswerPath::Direct;
                let trace = case.inquiry.trace();
                cache::keep(
                    &self.core,
                    &case.source,
                    &case.inquiry,
                    claimed,
                    CachedAnswer { text: text.clone(), query: None, trace: trace.clone() },
                )
                .await;
                Ending {
                    text,
                    details: Some(MessageDetails { trace: Some(trace.into()), ..details(&call) }),
                    ..Outcome::Completed.into()
                }
            }
            Ok(Decision::Explain) => {
                case.inquiry.path = AnswerPath::Direct;
                case.hand_on(Outcome::GoesOn)
            }
            Err(miss) => {
                case.inquiry.fall_back(miss);
                case.hand_on(Outcome::GoesOn)
            }
        };
        Ok(Next::end(Ending { call: Some(call), ..ending }))
    }
}

fn request(case: &Case, plan: &Plan, candidates: &Candidates) -> Request {
    let mut instructions = candidates.instructions();
    instructions.push(briefing::today(&case.source.spec));
    let own = case
        .history
        .iter()
        .filter(|message| message.role == Role::System)
        .map(|message| message.content.clone());
    let own: Vec<_> =
        case.source.spec.instructions.iter().chain(&plan.instructions).cloned().chain(own).collect();
    if !own.is_empty() {
        instructions.push(format!(
            "The assistant has these instructions. Heed what bears on the intent or on your reply:\n\n{}",
            own.join("\n\n")
        ));
    }

    let said = case.history.iter().rev().filter(|message| {
        matches!(message.role, Role::User | Role::Assistant) && message.details.tool_calls.is_empty()
    });
    let wanted = if case.source.spec.retrieval.history_turns > 0 { EARLIER_MESSAGES } else { 0 };
    let mut text = String::new();
    for message in said.skip(1).take(wanted) {
        let sql = message
            .details
            .query
            .as_ref()
            .map(|query| format!("\n(From this SQL: {:.MAX_EARLIER_CHARS$})", query.sql))
            .unwrap_or_default();
        text.insert_str(
            0,
            &format!(
                "Earlier, the {} said: {:.MAX_EARLIER_CHARS$}{sql}\n\n",
                askd_core::word(&message.role),
                message.content
            ),
        );
    }
    text += &format!("The question: {}", case.question().text);
    // The chat's limit on tokens and its stop words are meant for an answer, and would cut the JSON short.
    let params = Params { max_tokens: None, stop: None, ..plan.params.clone() };
    Request {
        instructions,
        messages: vec![Message::user(text)],
        schema: Some(Reading::json_schema()),
        params,
        ..Request::default()
    }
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
    match (reading.route, reading.intent, reading.reply.filter(|reply| may_reply && !reply.trim().is_empty()))
    {
        (Route::Data, Some(intent), _) => candidates.compile(&intent, now()).map(Decision::Query),
        (Route::Data, None, _) => {
            Err(MissReason::Unmatched.because("the model found no intent that says it"))
        }
        (Route::Greeting | Route::OffTopic, _, Some(reply)) => Ok(Decision::Reply(reply)),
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

/// The compiled SQL goes in as a tool call, and so takes the same way as a model's own: the guard, the judge and the audit.
async fn query(
    mut case: Case,
    claimed: &Claimed,
    compiled: Compiled,
    candidates: &Candidates<'_>,
    details: MessageDetails,
) -> Ending {
    let call = ToolCall {
        id: ToolCall::new_id(),
        name: EXECUTE_QUERY.into(),
        arguments: json!({"sql": compiled.sql}),
    };
    let start = briefing::open_query(
        &case.source,
        claimed,
        case.question().text,
        OpenCall::ready(call.clone()),
        Origin::Grammar,
    )
    .await;
    case.inquiry.tables =
        compiled.tables.iter().map(|&place| case.knowledge.schema.tables[place].full_name()).collect();
    case.inquiry.passages = candidates.passages.iter().copied().cloned().collect();
    (case.inquiry.path, case.inquiry.stage) = (AnswerPath::Grammar, Stage::Answering);
    let details =
        MessageDetails { tool_calls: vec![call], finish_reason: Some(FinishReason::ToolCalls), ..details };
    Ending { details: Some(details), ..case.hand_on(Outcome::CallsTools(vec![start])) }
}
