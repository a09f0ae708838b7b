//! What is special about an ask whose chat has a datasource.
//!
//! It is looked for in the [`cache`], and then [`routing`] tries the grammar. Failing that, [`retrieving`] finds what the
//! agent needs. From there on its calls are made by [`crate::model_step`], like any other, with a [`Briefing`]. Its
//! queries, the grammar's too, are tool calls that [`crate::tools::database`] runs.

mod briefing;
mod cache;
mod judge;
mod retrieving;
mod routing;

use std::sync::Arc;

use askd_core::{
    Result, Source,
    model::{Inquiry, Message, Role, Stage},
    store::{Claimed, Ending, Outcome},
};
use askd_sql::{Knowledge, Question};
pub use briefing::Briefing;

use crate::{Worker, dispatcher::Ticket, patiently, running::Orders, wait_out};

/// What the first two stages work from.
struct Case {
    source: Arc<Source>,
    knowledge: Arc<Knowledge>,
    history: Vec<Message>,
    inquiry: Inquiry,
}

impl Case {
    fn questions(&self) -> impl Iterator<Item = &Message> {
        self.history.iter().rev().filter(|message| message.role == Role::User)
    }

    fn question(&self) -> Question<'_> {
        let mut texts = self.questions().map(|message| &*message.content);
        let (text, earlier) =
            (texts.next(), texts.next().filter(|_| self.source.spec.retrieval.history_turns > 0));
        Question { text: text.unwrap_or_default(), earlier: earlier.unwrap_or_default(), vector: None }
    }

    /// Ends the claim, and has the next one go on from here.
    fn hand_on(self, outcome: Outcome) -> Ending {
        Ending { inquiry: Some(self.inquiry.into()), ..outcome.into() }
    }
}

/// A stage that makes no call leaves the claim to the next, so that the limits count only calls.
enum Next {
    SameClaim(Box<Case>),
    End(Box<Ending>),
}

impl Next {
    fn end(ending: impl Into<Ending>) -> Self {
        Self::End(Box::new(ending.into()))
    }
}

impl Worker {
    /// `None` means that the ask is not ours any more.
    pub(crate) async fn inquire(
        &self,
        claimed: &mut Claimed,
        ticket: &mut Ticket,
        orders: &mut Orders<'_>,
    ) -> Result<Option<Ending>> {
        let mut case = tokio::select! {
            order = orders.stop() => return Ok(order.outcome().map(Ending::from)),
            case = patiently(|| self.open_case(claimed)) => case?,
        };
        while let Some(open) =
            case.take_if(|case| matches!(case.inquiry.stage, Stage::Routing | Stage::Retrieving))
        {
            let next = match open.inquiry.stage {
                Stage::Routing => self.route(open, claimed, ticket, orders).await?,
                _ => self.retrieve(open, claimed, ticket, orders).await?,
            };
            let moved_on = match next {
                Next::End(ending) => return Ok(Some(*ending)),
                Next::SameClaim(moved_on) => case.insert(*moved_on),
            };
            while let Err(error) = self.core.save_inquiry(claimed, &moved_on.inquiry).await {
                wait_out(error).await?;
            }
        }
        drop(case);
        self.call_model(claimed, ticket, orders).await
    }

    /// `None` if the chat has lost its datasource since the question was posted.
    async fn open_case(&self, claimed: &Claimed) -> Result<Option<Case>> {
        let tenant = self.core.directory.tenant(claimed.chat.key.tenant).await?;
        let Some(source) = self.core.chat_source(&tenant, &claimed.chat.spec).await? else { return Ok(None) };
        Ok(Some(Case {
            knowledge: self.core.knowledge(&source).await?,
            history: self.core.store.tenant(tenant.id).history(claimed.ask()).await?,
            inquiry: claimed.progress().inquiry.as_deref().cloned().unwrap_or_default(),
            source,
        }))
    }
}
