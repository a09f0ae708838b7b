//! The step that runs the tool calls which are ready, all together.

use askd_core::{
    Core, Result,
    model::{OpenCall, ToolResult},
    store::{Claimed, Ending, Outcome},
    traces::{self, Span},
};
use futures_util::{StreamExt, stream::FuturesUnordered};
use tokio::sync::mpsc;

use super::StepContext;
use crate::{
    observe::{self, spans},
    retry::{pause_if_transient, retry_transient},
    running::{Signal, StopSignals},
    tools::{CallContext, Toolbox},
};

pub async fn run(context: &mut StepContext<'_>) -> Result<Ending> {
    let core = &context.worker.core;
    let chat = context.claimed.chat.clone();
    let calls: Vec<_> = context.claimed.progress().ready_calls().cloned().collect();
    let spans: Vec<_> = calls.iter().map(|open| spans::tool_started(&context.claimed, open)).collect();
    let tenant = retry_transient(|| core.directory.tenant(chat.key.tenant)).await?;
    let toolbox = retry_transient(|| Toolbox::for_calls(core, &tenant, &chat, &calls)).await?;

    // Results are stored beside the running calls, so that a slow database does not run out their time.
    // A signal stops only the calls. What has finished by then is still stored, and so is not run again.
    let (finished, results) = mpsc::unbounded_channel();
    let call_context = CallContext { core, tenant: &tenant, chat: &chat };
    let running = async {
        Ok(run_calls(&toolbox, call_context, calls.iter().zip(spans), &mut context.signals, finished).await)
    };
    let storing = store_results(core, &mut context.claimed, results);
    match tokio::try_join!(running, storing)? {
        (Some(signal), ()) => signal.before_call(),
        (None, ()) => Ok(Outcome::GoesOn.into()),
    }
}

/// Returns the signal that stopped the calls, if one did.
async fn run_calls(
    toolbox: &Toolbox,
    context: CallContext<'_>,
    calls: impl Iterator<Item = (&OpenCall, Option<Span>)>,
    signals: &mut StopSignals,
    finished: mpsc::UnboundedSender<(String, ToolResult)>,
) -> Option<Signal> {
    let mut running = FuturesUnordered::new();
    for (open, span) in calls {
        running.push(async move {
            let result = traces::within(span.as_ref(), toolbox.run(context, open)).await;
            spans::tool_ended(span, &result);
            if result.is_error {
                observe::tool_failed(context.chat, &open.call.name);
            }
            (open.call.id.clone(), result)
        });
    }
    loop {
        tokio::select! {
            biased;
            result = running.next() => match result {
                Some(result) => {
                    let _ = finished.send(result);
                }
                None => return None,
            },
            signal = signals.stop() => return Some(signal),
        }
    }
}

async fn store_results(
    core: &Core,
    claimed: &mut Claimed,
    mut results: mpsc::UnboundedReceiver<(String, ToolResult)>,
) -> Result<()> {
    while let Some((call_id, result)) = results.recv().await {
        while let Err(error) = core.asks.add_result(claimed, &call_id, &result).await {
            if !error.is_transient() {
                core.files.remove_unused(claimed.chat.key.tenant, &result.files).await;
            }
            pause_if_transient(error).await?;
        }
    }
    Ok(())
}
