//! Decides which step an ask takes next. `docs/architecture.md` draws them, and `worker/src/steps/` runs them.

use super::{Progress, Purpose, Stage, Task};
use crate::wire_name;

/// The one thing that a worker does with a claim. A step makes at most one call to a provider.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    /// Call the model, and stream its reply to the readers.
    CallModel,
    /// Run the tool calls that are ready.
    RunTools,
    /// Make vectors of the question's texts.
    Embed,
    /// Route a question to a datasource, and find what the model is to be shown of that datasource.
    PrepareSql,
    /// Have a second model look at a query before it runs.
    JudgeSql,
}

impl Step {
    /// Open tool calls come before anything else, because a model cannot be called until each has its result.
    pub(crate) fn of(progress: &Progress, task: Option<&Task>) -> Self {
        if progress.runs_tools {
            return Self::RunTools;
        }
        if progress.call_to_judge().is_some() {
            return Self::JudgeSql;
        }
        if task.is_some_and(|task| task.embeds) {
            return Self::Embed;
        }
        match progress.inquiry.as_ref().map(|state| state.stage) {
            Some(Stage::Routing | Stage::Retrieving) => Self::PrepareSql,
            Some(Stage::WritingSql | Stage::Answering) | None => Self::CallModel,
        }
    }
}

impl Progress {
    /// Says what the next call to a model is for. A datasource may name a model for each purpose.
    pub fn purpose(&self) -> Purpose {
        match self.call_to_judge() {
            Some(_) => Purpose::Judge,
            None => self.inquiry.as_ref().map_or(Purpose::Sql, |state| state.purpose()),
        }
    }

    /// Returns what the API shows as a running ask's `step`. That is finer than [`Step`], and its names are fixed.
    pub(crate) fn shown_step(&self) -> String {
        if self.ready_calls().any(|call| call.query.is_some()) {
            return "running_sql".into();
        }
        if self.call_to_judge().is_some() {
            return "judging".into();
        }
        if !self.open_calls.is_empty() {
            return "tools".into();
        }
        self.inquiry.as_ref().map_or_else(|| "answering".into(), |state| wire_name(&state.stage))
    }
}

impl Purpose {
    /// A chat's fallbacks cannot stand in for a judge, or for a model that embeds.
    pub(crate) fn may_fall_back(self) -> bool {
        matches!(self, Self::Sql | Self::Answer)
    }
}
