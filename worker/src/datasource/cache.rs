//! The short-lived cache of answers.

use std::time::Duration;

use askd_core::{
    Core, Plan, Result, Source,
    model::{AnswerPath, CachedAnswer, Message, MessageDetails, Origin, Role, Run, SqlAskState, Trace, now},
    secrets,
    store::{Claimed, Ending, Outcome},
};
use askd_llm::FinishReason;
use base64::{Engine, prelude::BASE64_STANDARD};
use serde_json::{Value, json};

use super::prepare::RoutingInput;

/// Digests all that an answer depends on, but for the tenant and the datasource's name, which the store adds.
/// Returns `None` where nothing may be cached: a tool's call or a judge's verdict is not to be skipped.
pub fn key(input: &RoutingInput, claimed: &Claimed, plan: &Plan) -> Option<String> {
    let spec = &input.source.spec;
    if spec.cache_seconds == 0
        || plan.has_tools()
        || spec.models.judge.is_some()
        || claimed.schema().is_some()
    {
        return None;
    }
    // Tool rounds are left out, since each has ids of its own. What came of them is in the answers.
    let said = input
        .history
        .iter()
        .filter(|message| message.role != Role::Tool && message.details.tool_calls.is_empty());
    let said = said.map(|Message { role, content, details, .. }| {
        json!([role, content, details.attachments, details.query.as_ref().map(|query| &query.sql)])
    });
    let today = now().with_timezone(&spec.time_zone).date_naive();
    let settings = json!([
        input.source.changed_at(),
        today,
        plan.provider.name(),
        plan.model,
        plan.params,
        plan.instructions
    ]);
    Some(chat_mark(claimed, &input.history) + &digest(json!([settings, said.collect::<Vec<_>>()])))
}

/// This starts every key. It stands for what can be changed in a chat while its ask is under way.
pub fn chat_mark(claimed: &Claimed, history: &[Message]) -> String {
    let chat = &claimed.chat.spec;
    let system = history.iter().filter(|message| message.role == Role::System);
    digest(json!([
        chat.user,
        chat.settings,
        chat.assistant,
        system.map(|message| &message.content).collect::<Vec<_>>()
    ]))
}

fn digest(value: Value) -> String {
    BASE64_STANDARD.encode(secrets::hash(value.to_string().as_bytes()))
}

pub async fn look_up(core: &Core, input: &RoutingInput, claimed: &Claimed) -> Result<Option<Ending>> {
    if input.state.is_retry {
        return Ok(None);
    }
    let Some(key) = &input.state.cache_key else { return Ok(None) };
    let store = core.store.tenant(claimed.chat.key.tenant);
    let Some(CachedAnswer { text, mut query, trace }) = store.cached_answer(&input.source.name, key).await?
    else {
        return Ok(None);
    };
    // This chat gets a run of its own: for the audit, and so that its tokens may read the rows.
    if let Some(query) = &mut query {
        let run = Run::of_ask(claimed, &input.source.name, Origin::Cache, &query.sql, input.question().text);
        if !store.copy_run(query.run_id, &run).await? {
            return Ok(None);
        }
        query.run_id = run.run_id;
    }
    let trace = Some(Trace { path: AnswerPath::Cache, ..trace }.into());
    let details =
        MessageDetails { finish_reason: Some(FinishReason::Stop), query, trace, ..MessageDetails::default() };
    Ok(Some(Ending { text, details: Some(details), ..Outcome::Completed.into() }))
}

/// Caches the answer of an ask that has done nothing but read. A task's chat is gone too soon to keep it.
pub async fn keep(
    core: &Core,
    source: &Source,
    state: &SqlAskState,
    claimed: &Claimed,
    answer: CachedAnswer,
) {
    if let Some(key) = &state.cache_key
        && !claimed.chat.holds_task()
    {
        let chat = claimed.chat.key;
        let until = now() + Duration::from_secs(source.spec.cache_seconds.into());
        // The cache is only a saving, so the answer stands even if this fails.
        let _ =
            core.store.tenant(chat.tenant).cache_answer(&source.name, key, chat.chat, &answer, until).await;
    }
}
