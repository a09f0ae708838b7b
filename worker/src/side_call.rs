//! A call to a model whose reply is for askd, and which no reader sees.

use askd_core::{
    Plan, Result,
    model::AskError,
    store::{Claimed, LedgerEntry},
};
use askd_llm::{Call, Progress, Reply, Request};

use crate::{
    Worker,
    dispatcher::Ticket,
    model_step::{ledger_entry, usage_of},
    relay::Stop,
    running::{Order, Orders},
    verdict,
};

pub enum Heard {
    Reply(Reply),
    Failure(AskError),
    Order(Order),
}

impl Worker {
    /// It is tried once, because each of its callers has another way to go on.
    pub(crate) async fn side_call(
        &self,
        claimed: &Claimed,
        ticket: &mut Ticket,
        orders: &mut Orders<'_>,
        plan: &Plan,
        request: Request,
    ) -> Result<(Heard, LedgerEntry)> {
        let client = self.core.outbound.client_for(plan.reach, &plan.endpoint)?;
        let request = Request {
            model: plan.model.clone(),
            streams: plan.streams,
            max_output_tokens: plan.facts.max_output_tokens,
            ..request
        };
        let input_bytes = request.size();
        let whole_reply = async {
            let mut call = Call::start(&client, &plan.endpoint, request).await?;
            while matches!(call.advance().await?, Progress::More) {}
            Ok(call.into_reply())
        };
        let (reply, stop) = tokio::select! {
            order = orders.stop() => (Reply::default(), Stop::Ordered(order)),
            reply = whole_reply => match reply {
                Ok(reply) => (reply, Stop::Finished),
                Err(error) => (Reply::default(), Stop::Failed(error)),
            },
        };
        let usage = usage_of(&reply, &stop, input_bytes);
        ticket.tokens = Some(usage.total());
        let call = ledger_entry(claimed, plan, usage, &stop);
        let heard = match stop {
            Stop::Finished => Heard::Reply(reply),
            Stop::Ordered(order) => Heard::Order(order),
            Stop::Failed(error) => {
                ticket.cool_for = verdict::cooling(&error, verdict::FIRST_BACKOFF);
                Heard::Failure(error.into())
            }
        };
        Ok((heard, call))
    }
}
