//! A dry run: what a batch would ask, and about what it would cost.

use askd_llm::Usage;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Batches, intake::Checked, survey::Survey};
use crate::{
    Plan, Result,
    model::{BatchKind, BatchSpec, NewBatch, Tenant},
};

/// Nothing tells how long the answers will be. This is about two paragraphs.
const ASSUMED_ANSWER_TOKENS: u32 = 300;

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct BatchPreview {
    pub rows: i64,
    pub columns: Vec<String>,
    /// What the first row asks: one text for each prompt.
    pub first_prompts: Vec<String>,
    /// What was guessed about the file or left out of it, and how to choose otherwise.
    pub notes: Vec<String>,
    pub provider: String,
    pub model: Option<String>,
    pub estimate: BatchEstimate,
}

/// Tokens are estimated from the length of the texts. Tools, a datasource and reasoning come on top.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct BatchEstimate {
    /// The rows times the prompts, less those that have no question.
    pub questions: i64,
    pub input_tokens: i64,
    /// The length that is assumed of each answer: 300 tokens, or `max_tokens` if that is less.
    pub tokens_per_answer: u32,
    /// The cost of the questions alone. Null if the model's price is not known.
    pub input_cost_usd: Option<f64>,
    /// The cost with answers of that length.
    pub cost_usd: Option<f64>,
}

impl Batches {
    /// Checks all that [`Batches::create`] does, and stores nothing.
    pub async fn preview(&self, tenant: &Tenant, new: NewBatch) -> Result<BatchPreview> {
        let Checked { spec, plan, survey, .. } = self.check(tenant, new).await?;
        let first_row = survey.first_row.clone().unwrap_or_default();
        let asked = spec.prompts.iter().filter(|prompt| prompt.lack(&first_row).is_none());
        Ok(BatchPreview {
            rows: survey.rows,
            first_prompts: asked.map(|prompt| prompt.fill(&first_row)).collect(),
            estimate: estimate(&spec, &plan, &survey),
            columns: spec.columns,
            notes: spec.notes,
            provider: plan.provider.name().into(),
            model: plan.model,
        })
    }
}

/// Prices one average question, because a price may depend on the length of a call.
fn estimate(spec: &BatchSpec, plan: &Plan, survey: &Survey) -> BatchEstimate {
    let questions = survey.questions;
    let schema = spec.schema.as_ref().or(plan.schema.as_ref()).map(ToString::to_string);
    let shared_bytes: usize =
        [&plan.instructions, &spec.instructions, &schema].into_iter().flatten().map(String::len).sum();
    let (shared_bytes, tokens_per_answer) = match spec.kind {
        BatchKind::Ask => {
            (shared_bytes, plan.params.max_tokens.unwrap_or(u32::MAX).min(ASSUMED_ANSWER_TOKENS))
        }
        BatchKind::Embed => (0, 0),
    };
    let average_bytes = survey.question_bytes.div_ceil(questions.max(1) as u64) as usize;
    let question = Usage::estimate(shared_bytes + average_bytes, 0);
    let answered = Usage { output_tokens: tokens_per_answer, ..question };
    let cost_of_all = |usage| plan.cost(usage).map(|cost| cost * questions as f64);
    BatchEstimate {
        questions,
        input_tokens: i64::from(question.input_tokens) * questions,
        tokens_per_answer,
        input_cost_usd: cost_of_all(&question),
        cost_usd: cost_of_all(&answered),
    }
}
