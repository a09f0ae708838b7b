//! Fits a request's parameters: its effort, its choice of tool, its sampling and its length.

use super::Fitted;
use crate::{
    Feature, ToolChoice, Usage, WarningCode,
    dialect::{Format, thinking_budget},
    profile::{Quirk, Thinking},
};

/// Every effort that a vendor has a name for, from the least to the most.
const EFFORTS: [&str; 8] = ["none", "minimal", "low", "medium", "default", "high", "xhigh", "max"];
/// The length limit for a model of which nothing is known. It is also the least that a long prompt leaves.
const DEFAULT_MAX_TOKENS: u32 = 4096;
/// Claude takes no smaller budget, and the length limit must be above the budget.
const MIN_BUDGET: u32 = 1024;
const MIN_RESPONSES_TOKENS: u32 = 16;

impl Fitted {
    /// The order matters, because whether the model reasons decides what else it takes.
    pub(super) fn fit_settings(&mut self) {
        self.fit_effort();
        self.fit_max_tokens();
        self.fit_budget();
        self.fit_tool_use();
        self.fit_sampling();
    }

    pub fn is_reasoning(&self) -> bool {
        match self.request.params.reasoning_effort.as_deref() {
            Some(effort) => effort != "none",
            None => self.profile.has(Quirk::ReasonsByDefault),
        }
    }

    fn fit_effort(&mut self) {
        let Some(wanted) = self.request.params.reasoning_effort.take() else { return };
        let known = self.profile.efforts;
        if !self.profile.takes(Feature::ReasoningEffort) {
            return self.warn_left_out("reasoning_effort", "does not take it");
        }
        if known.is_empty() || known.contains(&&*wanted) {
            self.request.params.reasoning_effort = Some(wanted);
            return;
        }
        let Some(nearest) = nearest_effort(&wanted, known) else {
            return self.warn_left_out("reasoning_effort", &format!("takes only {}", known.join(", ")));
        };
        self.warn_changed("reasoning_effort", &wanted, nearest);
        self.request.params.reasoning_effort = Some(nearest.into());
    }

    fn fit_max_tokens(&mut self) {
        let given = self.request.params.max_tokens;
        if !self.profile.takes(Feature::MaxTokens) && !self.has_other_name_for_max_tokens() {
            if self.request.params.max_tokens.take().is_some() {
                self.warn_left_out("max_tokens", "does not take it");
            }
            return;
        }
        let Some(wanted) = given.or_else(|| self.default_max_tokens()) else { return };
        let refused = self.request.refusals.iter().filter_map(|refusal| refusal.limit);
        let least = if self.format == Format::Responses { MIN_RESPONSES_TOKENS } else { 0 };
        let sent = refused.fold(wanted, u32::min).max(least);
        if given.is_some_and(|given| given != sent) {
            self.warn_changed("max_tokens", &wanted.to_string(), &sent.to_string());
        }
        self.request.params.max_tokens = Some(sent);
    }

    fn has_other_name_for_max_tokens(&self) -> bool {
        self.format == Format::Chat && self.profile.takes(Feature::MaxCompletionTokens)
    }

    /// Returns the model's own limit, or what the prompt leaves of the context window if that is less.
    fn default_max_tokens(&self) -> Option<u32> {
        if !self.profile.has(Quirk::NeedsMaxTokens) {
            return None;
        }
        let budget = self.request.params.reasoning_effort.as_deref().map_or(0, thinking_budget);
        let Some(most) = self.request.max_output_tokens.or(self.profile.max_output_tokens) else {
            // Some of Bedrock's models write less than the default, and would refuse it.
            return (self.format == Format::Anthropic || budget > 0).then_some(DEFAULT_MAX_TOKENS + budget);
        };
        let estimate = Usage::estimate(self.request.size(), 0).input_tokens;
        let prompt = estimate.saturating_add(estimate / 3);
        let room = self.request.context_window.map_or(most, |window| window.saturating_sub(prompt));
        Some(most.min(room.max(DEFAULT_MAX_TOKENS)))
    }

    fn fit_budget(&mut self) {
        let is_claudes = matches!(self.format, Format::Anthropic | Format::Bedrock);
        if !is_claudes || self.profile.thinking != Thinking::Budget || !self.is_reasoning() {
            return;
        }
        if self.request.params.max_tokens.is_some_and(|most| most <= MIN_BUDGET) {
            self.stop_reasoning(&format!("needs a max_tokens above {MIN_BUDGET} to think"));
        }
    }

    pub(super) fn stop_reasoning(&mut self, why: &str) {
        self.request.params.reasoning_effort = None;
        self.warn_left_out("reasoning_effort", why);
    }

    fn fit_tool_use(&mut self) {
        if !self.profile.takes(Feature::StrictTools) {
            self.request.tool_use.strict.clear();
        }
        let instruction = match &self.request.tool_use.choice {
            ToolChoice::Auto => return,
            ToolChoice::Required => "Answer by calling one of your tools.".into(),
            ToolChoice::Named(name) => format!("Answer by calling the tool `{name}`."),
        };
        let clashes = self.profile.has(Quirk::NoForcedToolWhileReasoning) && self.is_reasoning();
        let must_reason = clashes && self.profile.has(Quirk::ReasonsByDefault);
        if must_reason || !self.profile.takes(Feature::ForcedTool) {
            self.request.tool_use.choice = ToolChoice::Auto;
            self.request.instructions.push(instruction);
            self.warn_left_out("tool_choice", "cannot be made to call a tool, and was asked to in words");
        } else if clashes {
            // The caller's program depends on the call, and not on the thinking.
            self.stop_reasoning("cannot think when it is made to call a tool");
        }
    }

    fn fit_sampling(&mut self) {
        let is_barred = self.profile.has(Quirk::NoSamplingWhileReasoning) && self.is_reasoning();
        let profile = &self.profile;
        let params = &mut self.request.params;
        let mut left_out = Vec::new();
        for (feature, name, value, neutral) in [
            (Feature::Temperature, "temperature", &mut params.temperature, None),
            (Feature::TopP, "top_p", &mut params.top_p, None),
            (Feature::PresencePenalty, "presence_penalty", &mut params.presence_penalty, Some(0.0)),
            (Feature::FrequencyPenalty, "frequency_penalty", &mut params.frequency_penalty, Some(0.0)),
        ] {
            let why = match profile.takes(feature) {
                false => "does not take it",
                true if is_barred => "does not take it while it reasons",
                true => continue,
            };
            // A penalty of 0 is what the model does anyway, and many clients send one with every request.
            if value.take().is_some_and(|value| Some(value) != neutral) {
                left_out.push((name, why));
            }
        }
        if profile.has(Quirk::NoTopPWithTemperature)
            && params.temperature.is_some()
            && params.top_p.take().is_some()
        {
            left_out.push(("top_p", "does not take it together with temperature"));
        }
        if !profile.takes(Feature::Stop) && params.stop.take().is_some_and(|stop| !stop.is_empty()) {
            left_out.push(("stop", "does not take it"));
        }
        if !profile.takes(Feature::Verbosity)
            && params.verbosity.take().is_some_and(|wanted| wanted != "medium")
        {
            left_out.push(("verbosity", "does not take it"));
        }
        let takes_summary = self.format == Format::Responses
            && profile.takes(Feature::ReasoningSummary)
            && profile.takes(Feature::ReasoningEffort);
        if !takes_summary && params.reasoning_summary.take().is_some_and(|wanted| wanted != "auto") {
            left_out.push(("reasoning_summary", "does not take it over this API"));
        }
        if !profile.takes(Feature::Seed) && params.seed.take().is_some() {
            left_out.push(("seed", "does not take it"));
        }
        if params.extra.as_mut().and_then(|extra| extra.shift_remove("n")).is_some_and(|count| count != 1) {
            left_out.push(("extra.n", "would be paid for answers that askd does not keep"));
        }
        left_out.into_iter().for_each(|(name, why)| self.warn_left_out(name, why));
    }

    /// `why` finishes the sentence "The model …".
    fn warn_left_out(&mut self, parameter: &str, why: &str) {
        self.warn(WarningCode::ParameterLeftOut, format!("`{parameter}` was left out: the model {why}."));
    }

    fn warn_changed(&mut self, parameter: &str, wanted: &str, sent: &str) {
        let message = format!("`{parameter}` was sent as {sent}: the model does not take {wanted}.");
        self.warn(WarningCode::ParameterChanged, message);
    }
}

/// Returns `None` for a word that is no effort. A wish for some thinking never becomes none at all.
fn nearest_effort(wanted: &str, known: &[&'static str]) -> Option<&'static str> {
    let rank = |effort: &str| EFFORTS.iter().position(|&named| named == effort);
    let wanted = rank(wanted)?;
    let thinking = known.iter().copied().filter(|&effort| effort != "none");
    thinking.min_by_key(|effort| rank(effort).map_or(usize::MAX, |rank| rank.abs_diff(wanted)))
}
