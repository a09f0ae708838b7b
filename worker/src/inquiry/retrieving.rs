//! Finds the tables and passages that the model is to be shown.

use askd_core::{
    Error, Result,
    model::{AnswerPath, Stage},
    store::{Claimed, Ending, Outcome},
};
use askd_sql::{Question, Route, SourceKind};

use super::{Case, Next};
use crate::{
    Worker, dispatcher::Ticket, model_step::ledger_entry, patiently, relay::Stop, running::Orders,
    sweeper::report,
};

const MAX_EMBEDDED_CHARS: usize = 4000;

impl Worker {
    /// If the question cannot be embedded, words alone decide.
    pub(super) async fn retrieve(
        &self,
        mut case: Case,
        claimed: &Claimed,
        ticket: &mut Ticket,
        orders: &mut Orders<'_>,
    ) -> Result<Next> {
        let is_small_talk = matches!(case.inquiry.route, Some(Route::Greeting | Route::OffTopic));
        let plan = match case.knowledge.vectors() > 0 && !is_small_talk {
            true => patiently(|| self.plan_call(claimed))
                .await
                .map(Some)
                .or_else(|error| if matches!(error, Error::Invalid(_)) { Ok(None) } else { Err(error) })?,
            false => None,
        };
        let Some((_, plan)) = plan else {
            case.gather(None);
            return Ok(Next::SameClaim(case.into()));
        };
        if !ticket.job.is_for(&plan.provider) {
            return Ok(Next::end(Outcome::HandedBack(Some(plan.provider))));
        }
        let text = format!("{:.MAX_EMBEDDED_CHARS$}", case.question().text);
        let (stop, usage, vectors) = self.call_embedder(&plan, &[text], None, ticket, orders).await?;
        let call = Some(ledger_entry(claimed, &plan, usage, &stop));
        let ending = match stop {
            Stop::Ordered(order) => order.outcome().unwrap_or(Outcome::HandedBack(None)).into(),
            Stop::Finished | Stop::Failed(_) => {
                if let Some(vector) = vectors.first() {
                    report(
                        Box::pin(self.core.renew_vectors_seldom(&case.source, &case.knowledge, vector)).await,
                    );
                }
                case.gather(vectors.first().map(Vec::as_slice));
                case.hand_on(Outcome::GoesOn)
            }
        };
        Ok(Next::end(Ending { call, ..ending }))
    }
}

impl Case {
    fn gather(&mut self, vector: Option<&[f32]>) {
        let (knowledge, question) = (&self.knowledge, Question { vector, ..self.question() });
        let is_direct = self.inquiry.path == AnswerPath::Direct;
        let found = if is_direct { knowledge.retrieve_prose(question) } else { knowledge.retrieve(question) };
        let mut tables: Vec<_> =
            found.tables.iter().map(|&place| knowledge.schema.tables[place].full_name()).collect();
        let mut passages = Vec::from_iter(
            (self.inquiry.route == Some(Route::Navigation))
                .then(|| knowledge.retrieve_pages(question.text))
                .flatten(),
        );
        for (passage, _) in found.passages {
            match passage.source {
                SourceKind::Schema => {
                    tables.extend((!tables.contains(&passage.name)).then(|| passage.name.clone()))
                }
                _ => passages.push(passage.clone()),
            }
        }
        (self.inquiry.tables, self.inquiry.passages) = (tables, passages);
        self.inquiry.stage = if is_direct { Stage::Answering } else { Stage::WritingSql };
    }
}
