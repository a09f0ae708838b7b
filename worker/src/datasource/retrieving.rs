//! Finds the tables and passages that the model is to be shown.

use askd_core::{
    Error, Plan, Result,
    model::{AnswerPath, Stage},
    store::{Ending, Outcome},
};
use askd_sql::{Question, Route, SourceKind};

use super::prepare::RoutingInput;
use crate::{
    steps::{
        StepContext,
        call::CallEnd,
        embed::{self, EmbedCall},
    },
    upkeep::log_failure,
};

const MAX_EMBEDDED_CHARS: usize = 4000;

/// If the question cannot be embedded, words alone decide, and the claim goes on.
pub(super) async fn retrieve(
    context: &mut StepContext<'_>,
    input: &mut RoutingInput,
) -> Result<Option<Ending>> {
    let Some(plan) = plan_embedding(context, input).await? else {
        input.gather(None);
        return Ok(None);
    };
    if let Some(ending) = context.requeue_for(&plan) {
        return Ok(Some(ending));
    }
    let text = format!("{:.MAX_EMBEDDED_CHARS$}", input.question().text);
    let EmbedCall { end, vectors, ledger_entry } = embed::call(context, &plan, &[text], None).await?;
    let ending = match end {
        CallEnd::Stopped(signal) => signal.during_call().into(),
        CallEnd::Finished | CallEnd::Failed(_) => {
            if let Some(vector) = vectors.first() {
                let datasources = &context.worker.core.datasources;
                log_failure(datasources.renew_vectors_seldom(&input.source, &input.knowledge, vector).await);
            }
            input.gather(vectors.first().map(Vec::as_slice));
            input.ending(Outcome::GoesOn)
        }
    };
    Ok(Some(Ending { call: Some(ledger_entry), ..ending }))
}

/// Returns `None` if a vector would be of no use, or the model that makes them is misconfigured.
async fn plan_embedding(context: &StepContext<'_>, input: &RoutingInput) -> Result<Option<Plan>> {
    let is_small_talk = matches!(input.state.route, Some(Route::Greeting | Route::OffTopic));
    if input.knowledge.vectors() == 0 || is_small_talk {
        return Ok(None);
    }
    match context.plan().await {
        Err(Error::Invalid(_)) => Ok(None),
        plan => plan.map(Some),
    }
}

impl RoutingInput {
    /// Puts the tables and passages that bear on the question in the state, and moves it to its next stage.
    fn gather(&mut self, vector: Option<&[f32]>) {
        let knowledge = &self.knowledge;
        let question = Question { vector, ..self.question() };
        let is_direct = self.state.path == AnswerPath::Direct;
        let found = if is_direct { knowledge.retrieve_prose(question) } else { knowledge.retrieve(question) };
        let mut tables: Vec<_> =
            found.tables.iter().map(|&place| knowledge.schema.tables[place].full_name()).collect();
        let mut passages = Vec::new();
        if self.state.route == Some(Route::Navigation) {
            passages.extend(knowledge.retrieve_pages(question.text));
        }
        for (passage, _) in found.passages {
            if passage.source != SourceKind::Schema {
                passages.push(passage.clone());
            } else if !tables.contains(&passage.name) {
                tables.push(passage.name.clone());
            }
        }
        self.state.tables = tables;
        self.state.passages = passages;
        self.state.stage = if is_direct { Stage::Answering } else { Stage::WritingSql };
    }
}
