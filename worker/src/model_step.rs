//! A claim that makes one call to a model.

use askd_core::{
    Error, Plan, Result,
    model::{Approach, AskError, AskErrorCode, Echo, MessageDetails},
    store::{Claimed, Ending, LedgerEntry, Outcome},
    word,
};
use askd_llm::{Call, ErrorKind, FinishReason, Reply, Usage};

use crate::{
    Worker,
    dispatcher::Ticket,
    history::{self, Prompt, Sent},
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
    sent: Sent,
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
        let (setup, request) = tokio::select! {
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
            call = Box::pin(Call::start(&client, &setup.plan.endpoint, *request)) => match call {
                Ok(call) => relay.run(call, orders).await,
                Err(error) => (Reply::default(), Stop::Failed(error)),
            },
        };
        Box::pin(self.conclude(claimed, ticket, *setup, reply, stop)).await.map(Some)
    }

    async fn prepare(&self, claimed: &Claimed) -> Result<(Box<Setup>, Box<askd_llm::Request>)> {
        let tenant = self.core.directory.tenant(claimed.chat.key.tenant).await?;
        self.core.check_budget(&tenant).await?;
        let plan = self.core.plan(&tenant, &claimed.chat.spec, claimed.progress().approach.choice).await?;
        let toolbox = Toolbox::load(&self.core, &tenant, &plan.tools).await?;
        let Prompt { request, sent } =
            history::prompt(&self.core, &plan, claimed, toolbox.declarations()).await?;
        let details = MessageDetails {
            provider: Some(plan.provider.name().into()),
            model: plan.model.clone(),
            trimmed_turns: Some(sent.trimmed_turns).filter(|&turns| turns > 0),
            ..MessageDetails::default()
        };
        Ok((Box::new(Setup { plan, toolbox, sent, input_bytes: request.size(), details }), Box::new(request)))
    }

    async fn conclude(
        &self,
        claimed: &Claimed,
        ticket: &mut Ticket,
        setup: Setup,
        reply: Reply,
        stop: Stop,
    ) -> Result<Ending> {
        let Setup { plan, toolbox, sent, input_bytes, mut details } = setup;
        let usage = usage_of(&reply, &stop, input_bytes);
        ticket.tokens = Some(usage.total());
        let call = LedgerEntry {
            id: claimed.claim.id,
            ask: Some(claimed.claim.ask),
            user: claimed.chat.spec.user.clone(),
            provider: plan.provider.name().into(),
            model: plan.model.clone(),
            outcome: count(&usage, &stop),
            cost_usd: plan.cost(&usage),
            usage,
        };
        let outcome = match stop {
            Stop::Finished => {
                let (outcome, output) = verdict::of_reply(&reply, claimed, &toolbox);
                details.output = output;
                outcome
            }
            // An ask that is not ours refuses any ending, and then only the call is recorded.
            Stop::Ordered(order) => order.outcome().unwrap_or(Outcome::HandedBack(None)),
            Stop::Failed(error) => {
                let (outcome, cool_for) = verdict::of_error(error, claimed, sent, self.settings.max_attempts);
                ticket.cool_for = cool_for;
                match outcome {
                    Outcome::Failed(error) => self.fall_back(claimed, &plan, error).await?,
                    outcome => outcome,
                }
            }
        };

        let Reply { text, reasoning, tool_calls, echo, finish_reason, model, .. } = reply;
        let calls_tools = matches!(outcome, Outcome::CallsTools(_));
        details.tool_calls = if calls_tools { tool_calls } else { Vec::new() };
        (details.finish_reason, details.model) =
            (finish_reason.or(Some(FinishReason::Stop)), model.or(details.model));
        (details.usage, details.cost_usd) = (Some(usage), call.cost_usd);
        let is_echoed = calls_tools || (!echo.is_empty() && finish_reason == Some(FinishReason::Stop));
        let echo =
            is_echoed.then(|| Echo { provider: call.provider.clone(), model: plan.model, items: echo });
        Ok(Ending { outcome, text, reasoning, details: Some(details), echo, call: Some(call) })
    }

    /// Moves on to the next fallback that can be used, or fails with `error` if there is none.
    async fn fall_back(&self, claimed: &Claimed, plan: &Plan, error: AskError) -> Result<Outcome> {
        for choice in (claimed.progress().approach.choice + 1..plan.choices)
            .filter(|_| error.code != AskErrorCode::AnswerTooLarge)
        {
            let next = patiently(|| async {
                self.core
                    .plan(
                        &*self.core.directory.tenant(claimed.chat.key.tenant).await?,
                        &claimed.chat.spec,
                        choice,
                    )
                    .await
            });
            match next.await {
                Ok(next) => {
                    let approach =
                        Approach { choice, earlier_attempts: claimed.ask().attempt, ..Approach::default() };
                    return Ok(Outcome::FallsBack { error, approach, provider: next.provider });
                }
                Err(Error::Invalid(_) | Error::NotFound(_)) => {}
                Err(other) => return Err(other),
            }
        }
        Ok(Outcome::Failed(error))
    }
}

fn usage_of(reply: &Reply, stop: &Stop, input_bytes: usize) -> Usage {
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
