//! An ask's calls: those to models from the ledger, and those to tools from a table of their own.

use std::time::Duration;

use askd_llm::Usage;

use super::{Outcome, TenantStore, asks::AskRow, chat_tx::ChatTx, ledger::dollars};
use crate::{
    ClaimId, Result,
    db::{FromRow, Json, Row, sql},
    model::{Ask, AskErrorCode, Call, CallError, CallTimes, OpenCall, ToolResult},
    wire_name,
};

const MAX_CALLS: i64 = 1000;
const MAX_ERROR_CHARS: usize = 1000;

/// Reads a row of the ledger.
impl FromRow for Call {
    fn from_row(row: &Row) -> Result<Self> {
        let times = match row.get::<Option<Json<_>>>("times")? {
            Some(Json(times)) => times,
            None => CallTimes {
                finished_at: row.get("created_at")?,
                ..CallTimes::starting_at(row.get::<ClaimId>("id")?.time())
            },
        };
        let usage = Usage {
            input_tokens: row.get("input_tokens")?,
            output_tokens: row.get("output_tokens")?,
            cached_tokens: row.get("cached_tokens")?,
            cache_write_tokens: row.get::<Option<u32>>("cache_write_tokens")?.unwrap_or(0),
            reasoning_tokens: row.get("reasoning_tokens")?,
            estimated: row.get("estimated")?,
        };
        Ok(Self {
            provider: row.get("provider")?,
            model: row.get("model")?,
            usage: Some(usage),
            cost_usd: row.get::<Option<i64>>("cost")?.map(dollars),
            error: error_of(row.get("outcome")?, row.get("error")?),
            ..Self::new(row.get("attempt")?, row.get("worker_id")?, times)
        })
    }
}

pub(super) fn error_of(outcome: String, said: Option<String>) -> Option<CallError> {
    let otherwise = match &*outcome {
        "completed" => return None,
        "cancelled" => "the ask was cancelled",
        "interrupted" => "its worker was told to stop, or the chat was deleted",
        "worker_lost" => "the worker that made the call died or went silent",
        _ => "the provider's words were not kept",
    };
    Some(CallError { code: outcome, message: said.unwrap_or_else(|| otherwise.into()) })
}

impl AskRow {
    /// Returns the record of a tool's call that is under way, or `None` if nobody has been running it.
    pub(super) fn tool_run(&self, open: &OpenCall) -> Option<Call> {
        let (worker, started_at) = match (open.approver, open.client_seconds, self.claim) {
            (None, Some(seconds), _) => (None, open.expires_at - Duration::from_secs_f64(seconds)),
            (None, None, Some((claim, worker))) if self.progress.runs_tools && open.runs > 0 => {
                (Some(worker), claim.time())
            }
            _ => return None,
        };
        Some(Call {
            tool: Some(open.call.name.clone()),
            ..Call::new(Some(self.ask.attempt), worker, CallTimes::starting_at(started_at))
        })
    }
}

impl ChatTx<'_> {
    pub(super) fn record_tool_result(&mut self, row: &AskRow, open: &OpenCall, result: &ToolResult) {
        let error = result.is_error.then(|| CallError {
            code: "tool_error".into(),
            message: format!("{:.MAX_ERROR_CHARS$}", result.content),
        });
        self.record_tool_run(row, open, error);
    }

    /// Records the calls that a claim was running, and that have no result as it ends.
    pub(super) fn record_unfinished_tools(&mut self, row: &AskRow, outcome: &Outcome) {
        for open in row.progress.ready_calls() {
            let code = match outcome {
                Outcome::Cancelled => "cancelled".into(),
                Outcome::Retry { error, .. } | Outcome::Failed(error)
                    if error.code == AskErrorCode::WorkerLost =>
                {
                    wire_name(&error.code)
                }
                _ => "interrupted".into(),
            };
            self.record_tool_run(row, open, error_of(code, None));
        }
    }

    fn record_tool_run(&mut self, row: &AskRow, open: &OpenCall, error: Option<CallError>) {
        let Some(run) = row.tool_run(open) else { return };
        let run = Call { error, times: run.times.finished(), ..run };
        let insert = sql("INSERT INTO tool_runs (chat_id, ask_id, body) SELECT $1, $2, $3 WHERE TRUE");
        self.write(insert.bind(row.ask.chat_id).bind(row.ask.id).bind(Json(&run)));
    }
}

impl TenantStore<'_> {
    /// Returns the calls that have ended and the tools that are under way, in no order.
    pub(crate) async fn recorded_calls(&self, ask: &Ask) -> Result<Vec<Call>> {
        let of_models = sql("SELECT * FROM ledger WHERE tenant_id = $1 AND ask_id = $2 LIMIT $3");
        let mut calls: Vec<Call> =
            of_models.bind(self.tenant).bind(ask.id).bind(MAX_CALLS).all(self.db).await?;
        let of_tools = sql("SELECT body FROM tool_runs WHERE chat_id = $1 AND ask_id = $2 LIMIT $3");
        let of_tools: Vec<(Json<Call>,)> =
            of_tools.bind(ask.chat_id).bind(ask.id).bind(MAX_CALLS).all(self.db).await?;
        calls.extend(of_tools.into_iter().map(|(Json(call),)| call));
        let row: Option<AskRow> =
            sql("SELECT * FROM asks WHERE id = $1").bind(ask.id).optional(self.db).await?;
        calls.extend(
            row.iter().flat_map(|row| row.progress.open_calls.iter().filter_map(|open| row.tool_run(open))),
        );
        Ok(calls)
    }
}
