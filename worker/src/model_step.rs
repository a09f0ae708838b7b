//! A claim that makes one call to a model.

use std::sync::Arc;

use askd_core::{
    Plan, Result,
    model::{Approach, AskError, AskErrorCode, Echo, MessageDetails, Tenant},
    store::{Claimed, Ending, LedgerEntry, Outcome},
    word,
};
use askd_llm::{Call, ErrorKind, FinishReason, Message, Reply, ToolCall, Usage};

use crate::{
    Worker,
    dispatcher::Ticket,
    history::{self, Prompt, Sent},
    inquiry::Briefing,
    patiently,
    relay::{Relay, Stop},
    running::{Order, Orders},
    tools::Toolbox,
    verdict,
};

/// What is settled before the call.
struct Setup {
    plan: Plan,
    toolbox: Toolbox,
    /// There if the chat has a datasource.
    briefing: Option<Box<Briefing>>,
    sent: Sent,
    /// The ids of the tool calls in the history.
    call_ids: Vec<String>,
    input_bytes: usize,
    details: MessageDetails,
}

impl Worker {
    /// `None` means that the ask is not ours any more.
    pub(crate) async fn call_model(
        &self,
        claimed: &mut Claimed,
        ticket: &mut Ticket,
        orders: &mut Orders<'_>,
    ) -> Result<Option<Ending>> {
        let (setup, prompt) = tokio::select! {
            order = orders.stop() => return Ok(order.outcome().map(Ending::from)),
            prepared = patiently(|| self.prepare(claimed)) => prepared?,
        };
        if !ticket.job.is_for(&setup.plan.provider) {
            return Ok(Some(Outcome::HandedBack(Some(setup.plan.provider)).into()));
        }
        let client = self.core.outbound.client_for(setup.plan.reach, &setup.plan.endpoint)?;

        ticket.tokens = Some(0);
        let relay = Relay::new(&self.core, claimed, &setup.details);
        let (reply, stop) = tokio::select! {
            order = orders.stop() => (Reply::default(), Stop::Ordered(order)),
            call = Box::pin(async { let Prompt { request, _memory, .. } = *prompt; Call::start(&client, &setup.plan.endpoint, request).await.map(Box::new) }) => match call {
                Ok(call) => relay.run(call, orders).await,
                Err(error) => (Reply::default(), Stop::Failed(error)),
            },
        };
        Box::pin(async { Ok(Some(self.conclude(claimed, ticket, *setup, reply, stop).await)) }).await
    }

    pub(crate) async fn plan_call(&self, claimed: &Claimed) -> Result<(Arc<Tenant>, Plan)> {
        let tenant = self.core.directory.tenant(claimed.chat.key.tenant).await?;
        self.core.check_budget(&tenant).await?;
        let plan = self.core.plan_claim(&tenant, claimed).await?;
        Ok((tenant, plan))
    }

    async fn prepare(&self, claimed: &Claimed) -> Result<(Box<Setup>, Box<Prompt>)> {
        let (tenant, plan) = self.plan_call(claimed).await?;
        let mut toolbox = Toolbox::load(&self.core, &tenant, &plan.tools).await?;
        let history = self.core.store.tenant(tenant.id).history(claimed.ask()).await?;
        let mut briefing: Option<Box<Briefing>> = match &plan.datasource {
            Some(source) => {
                Some(Box::pin(Briefing::new(&self.core, source.clone(), claimed, &history)).await?.into())
            }
            None => None,
        };
        toolbox.add_database_tools(plan.datasource.as_ref());
        let instructions =
            briefing.as_mut().map(|briefing| std::mem::take(&mut briefing.instructions)).unwrap_or_default();
        if claimed.chat.holds_task() {
            toolbox.drop_tools_that_wait();
        }
        let prompt = history::prompt(
            &self.core,
            &plan,
            claimed,
            history,
            instructions,
            claimed.terms().map_or_else(|| toolbox.declarations(), |terms| terms.tools.clone()),
            &self.file_memory,
        )
        .await?;
        let Prompt { request, sent, .. } = &prompt;
        let call_ids = request.messages.iter().filter_map(|said| {
            if let Message::Tool { call_id, .. } = said { Some(call_id.clone()) } else { None }
        });
        let details = MessageDetails {
            provider: Some(plan.provider.name().into()),
            model: plan.model.clone(),
            trimmed_turns: Some(sent.trimmed_turns).filter(|&turns| turns > 0),
            ..MessageDetails::default()
        };
        Ok((
            Box::new(Setup {
                plan,
                toolbox,
                briefing,
                sent: *sent,
                call_ids: call_ids.collect(),
                input_bytes: request.size(),
                details,
            }),
            Box::new(prompt),
        ))
    }

    async fn conclude(
        &self,
        claimed: &Claimed,
        ticket: &mut Ticket,
        setup: Setup,
        mut reply: Reply,
        stop: Stop,
    ) -> Ending {
        let Setup { plan, toolbox, mut briefing, sent, call_ids, input_bytes, mut details } = setup;
        // Some servers number each reply's calls afresh. A repeated approval would then approve a new call.
        for call in reply.tool_calls.iter_mut().filter(|call| call_ids.contains(&call.id)) {
            call.id = ToolCall::new_id();
        }
        if claimed.terms().is_some_and(|terms| terms.tool_use.is_single) {
            reply.tool_calls.truncate(1);
        }
        let usage = usage_of(&reply, &stop, input_bytes);
        ticket.tokens = Some(usage.total());
        let call = ledger_entry(claimed, &plan, usage, &stop);
        let outcome = match stop {
            Stop::Finished => {
                let (outcome, output) = verdict::of_reply(&reply, claimed, &toolbox);
                details.output = output;
                match &mut briefing {
                    Some(briefing) => {
                        briefing.review(&self.core, outcome, claimed, &reply, &mut details).await
                    }
                    None => outcome,
                }
            }
            // An ask that is not ours refuses any ending, and then only the call is recorded.
            Stop::Ordered(order) => order.outcome().unwrap_or(Outcome::HandedBack(None)),
            Stop::Failed(error) => {
                let (outcome, cool_for) = verdict::of_error(error, claimed, sent, self.settings.max_attempts);
                ticket.cool_for = cool_for;
                match outcome {
                    Outcome::Failed(error) => self.fall_back(claimed, &plan, error).await,
                    outcome => outcome,
                }
            }
        };

        let Reply { text, reasoning, tool_calls, echo, finish_reason, model, .. } = reply;
        let calls_tools = finish_reason == Some(FinishReason::ToolCalls)
            && matches!(outcome, Outcome::CallsTools(_) | Outcome::Completed);
        details.tool_calls = if calls_tools { tool_calls } else { Vec::new() };
        (details.finish_reason, details.model) =
            (finish_reason.or(Some(FinishReason::Stop)), model.or(details.model));
        (details.usage, details.cost_usd) = (Some(usage), call.cost_usd);
        let is_echoed = calls_tools || (!echo.is_empty() && finish_reason == Some(FinishReason::Stop));
        let echo =
            is_echoed.then(|| Echo { provider: call.provider.clone(), model: plan.model, items: echo });
        let inquiry = briefing.map(|briefing| briefing.inquiry.into());
        Ending { outcome, text, reasoning, details: Some(details), echo, call: Some(call), inquiry }
    }

    /// Moves on to the next fallback that can be used, or fails with `error` if there is none.
    async fn fall_back(&self, claimed: &Claimed, plan: &Plan, error: AskError) -> Outcome {
        for choice in (claimed.progress().approach.choice + 1..plan.choices)
            .filter(|_| error.code != AskErrorCode::AnswerTooLarge)
        {
            let next = patiently(|| async {
                let tenant = self.core.directory.tenant(claimed.chat.key.tenant).await?;
                self.core.plan_call(&tenant, &claimed.chat.spec, choice, claimed.progress().purpose()).await
            });
            if let Ok(next) = next.await {
                let approach =
                    Approach { choice, earlier_attempts: claimed.ask().attempt, ..Approach::default() };
                return Outcome::FallsBack { error, approach, provider: next.provider };
            }
        }
        Outcome::Failed(error)
    }
}

pub fn usage_of(reply: &Reply, stop: &Stop, input_bytes: usize) -> Usage {
    let arguments: usize = reply.tool_calls.iter().map(|call| call.arguments.to_string().len()).sum();
    let estimate = Usage::estimate(input_bytes, reply.text.len() + reply.reasoning.len() + arguments);
    match (reply.usage, stop) {
        (Some(counted), Stop::Finished) => counted,
        // Some providers count the input at the start, and the output only at an end that never came.
        (Some(counted), _) => Usage {
            output_tokens: counted.output_tokens.max(estimate.output_tokens),
            estimated: true,
            ..counted
        },
        // A call that was stopped or timed out has still made the provider read its prompt. A refused one has not.
        (None, Stop::Failed(error)) if error.kind != ErrorKind::Timeout && !reply.has_output() => {
            Usage::default()
        }
        (None, _) => estimate,
    }
}

pub fn ledger_entry(claimed: &Claimed, plan: &Plan, usage: Usage, stop: &Stop) -> LedgerEntry {
    LedgerEntry {
        id: claimed.claim.id,
        ask: Some(claimed.claim.ask),
        batch: claimed.batch(),
        user: claimed.chat.spec.user.clone(),
        provider: plan.provider.name().into(),
        model: plan.model.clone(),
        outcome: count(&usage, stop),
        cost_usd: plan.cost(&usage),
        usage,
    }
}

/// Updates the metrics, and gives the ledger's word for how the call ended.
fn count(usage: &Usage, stop: &Stop) -> String {
    metrics::counter!("askd_tokens_total", "kind" => "input").increment(usage.input_tokens.into());
    metrics::counter!("askd_tokens_total", "kind" => "output").increment(usage.output_tokens.into());
    match stop {
        Stop::Finished => "completed".into(),
        Stop::Ordered(Order::Cancel) => "cancelled".into(),
        Stop::Ordered(_) => "interrupted".into(),
        Stop::Failed(error) => {
            let code = word(&AskError::from(error.clone()).code);
            metrics::counter!("askd_provider_errors_total", "code" => code.clone()).increment(1);
            code
        }
    }
}
