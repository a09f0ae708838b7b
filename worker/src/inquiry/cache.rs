//! The short-lived cache of answers.

use std::time::Duration;

use askd_core::{
    Core, Plan, Result, Source,
    model::{AnswerPath, CachedAnswer, Inquiry, Message, MessageDetails, Origin, Role, Run, Trace, now},
    secrets,
    store::{Claimed, Ending, Outcome},
};
use askd_llm::FinishReason;
use base64::{Engine, prelude::BASE64_STANDARD};
use serde_json::{Value, json};

use super::Case;

/// All that an answer depends on, but for the tenant and the datasource's name, which the store adds. `None` where
/// nothing may be cached: a tool's call or a judge's verdict is not to be skipped.
pub fn key(case: &Case, claimed: &Claimed, plan: &Plan) -> Option<String> {
    let spec = &case.source.spec;
    if spec.cache_seconds == 0
        || !plan.tools.is_empty()
        || spec.models.judge.is_some()
        || claimed.schema().is_some()
    {
        return None;
    }
    // Tool rounds are left out, since each has ids of its own. What came of them is in the answers.
    let said = case
        .history
        .iter()
        .filter(|message| message.role != Role::Tool && message.details.tool_calls.is_empty());
    let said = said.map(|Message { role, content, details, .. }| {
        json!([role, content, details.attachments, details.query.as_ref().map(|query| &query.sql)])
    });
    let today = now().with_timezone(&spec.time_zone).date_naive();
    let settings = json!([
        case.source.changed_at(),
        today,
        plan.provider.name(),
        plan.model,
        plan.params,
        plan.instructions
    ]);
    Some(chat_mark(claimed, &case.history) + &digest(json!([settings, said.collect::<Vec<_>>()])))
}

/// Starts every key. It stands for what can be changed in a chat while its ask is under way.
pub fn chat_mark(claimed: &Claimed, history: &[Message]) -> String {
    let (chat, system) = (&claimed.chat.spec, history.iter().filter(|message| message.role == Role::System));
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

pub async fn recall(core: &Core, case: &Case, claimed: &Claimed) -> Result<Option<Ending>> {
    let Some(key) = case.inquiry.cache_key.as_ref().filter(|_| !case.inquiry.is_retry) else {
        return Ok(None);
    };
    let store = core.store.tenant(claimed.chat.key.tenant);
    let Some(CachedAnswer { text, mut query, trace }) = store.cached_answer(&case.source.name, key).await?
    else {
        return Ok(None);
    };
    // This chat gets a run of its own: for the audit, and so that its tokens may read the rows.
    if let Some(query) = &mut query {
        let run = Run::of_ask(claimed, &case.source.name, Origin::Cache, &query.sql, case.question().text);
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

/// For the answer of an ask that has done nothing but read. A task's chat is gone too soon to keep it.
pub async fn keep(core: &Core, source: &Source, inquiry: &Inquiry, claimed: &Claimed, answer: CachedAnswer) {
    if let Some(key) = inquiry.cache_key.as_ref().filter(|_| !claimed.chat.holds_task()) {
        let (chat, until) = (claimed.chat.key, now() + Duration::from_secs(source.spec.cache_seconds.into()));
        let _only_a_saving =
            core.store.tenant(chat.tenant).cache_answer(&source.name, key, chat.chat, &answer, until).await;
    }
}
