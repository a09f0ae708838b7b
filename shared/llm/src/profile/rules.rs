//! What each wire format, vendor and model takes. Every row that matches a call applies, from the top down.
//!
//! The facts are from the vendors' SDKs, Pydantic AI's model profiles and public bug reports. A row that is
//! missing costs one refused call, after which askd has learnt the same from the provider.

use super::{
    Caching,
    Fact::{self, *},
    Feature::*,
    Quirk::*,
    Thinking,
    selector::{ANY, Family, Selector},
};
use crate::{Kind::*, dialect::Format};

const CLAUDE: Selector = ANY.of(Family::Claude);
const GEMINI: Selector = ANY.of(Family::Gemini);
const GPT: Selector = ANY.of(Family::Gpt);
const GROK: Selector = ANY.of(Family::Grok);
const O_SERIES: Selector = ANY.of(Family::OSeries);

const NO_PENALTIES: Fact = Lacks(&[PresencePenalty, FrequencyPenalty]);
const NO_EFFORT: Fact = Lacks(&[ReasoningEffort]);
const LOW_TO_HIGH: Fact = Efforts(&["low", "medium", "high"]);
const LOW_TO_MAX: Fact = Efforts(&["low", "medium", "high", "xhigh", "max"]);

#[rustfmt::skip]
pub(super) const RULES: &[(Selector, &[Fact])] = &[
    // Wire formats.
    (ANY, &[Lacks(&[Verbosity])]),
    (ANY.speaking(Format::Responses), &[NO_PENALTIES, Lacks(&[Seed, Stop]), Takes(Verbosity)]),
    (ANY.speaking(Format::Gemini), &[NO_PENALTIES]),
    (ANY.speaking(Format::Anthropic), &[
        NO_PENALTIES, Lacks(&[Seed, JsonMode]), Has(NeedsMaxTokens), Has(ClosedSchemas),
        Thinks(Thinking::Budget), Caches(Caching::Marks),
    ]),
    (ANY.speaking(Format::Bedrock), &[
        NO_PENALTIES, NO_EFFORT, Lacks(&[Seed, JsonMode]), Has(NeedsMaxTokens), Has(ClosedSchemas),
    ]),

    // Vendors.
    (ANY.on(&[Openai, Azure]), &[Takes(Verbosity), Has(NewMaxTokensName), Caches(Caching::Key)]),
    (ANY.on(&[Openai, Azure, Ollama, Lmstudio, OpenaiCompatible]), &[Has(TakesPastReasoning)]),
    (ANY.on(&[Lmstudio]), &[Lacks(&[JsonMode])]),
    (ANY.on(&[Ollama]), &[Has(TakesPastReasoningField)]),
    (ANY.on(&[Bedrock]).named(&["amazon.nova"]), &[Caches(Caching::Marks)]),
    (ANY.on(&[Deepseek]), &[
        Lacks(&[Schema]),
        Has(NeedsPastReasoning), Has(ReasonsByDefault), Has(NoForcedToolWhileReasoning),
    ]),
    (ANY.on(&[Deepseek]).named(&["deepseek-chat"]), &[HasNot(ReasonsByDefault)]),
    (ANY.on(&[Groq]), &[NO_EFFORT]),
    (ANY.on(&[Groq]).named(&["gpt-oss"]), &[Takes(ReasoningEffort), LOW_TO_HIGH]),
    (ANY.on(&[Groq]).named(&["qwen3"]), &[Takes(ReasoningEffort), Efforts(&["none", "default"])]),
    (ANY.on(&[Mistral]), &[NO_EFFORT, Lacks(&[StreamOptions]), Has(MistralNames), Has(NeedsAnswerAfterTools)]),
    (ANY.on(&[Mistral]).named(&["mistral-small", "mistral-medium"]), &[
        Takes(ReasoningEffort), Efforts(&["none", "high"]),
    ]),

    // Anthropic's models.
    (CLAUDE, &[
        NO_PENALTIES, Takes(ReasoningEffort), Thinks(Thinking::Budget), Caches(Caching::Marks),
        Has(NoSamplingWhileReasoning), Has(NoForcedToolWhileReasoning),
    ]),
    (CLAUDE, &[Lacks(&[JsonMode])]),
    (CLAUDE.since(3, 0).before(3, 7), &[NO_EFFORT]),
    (CLAUDE.since(3, 0).before(3, 5).on(&[Bedrock]), &[Caches(Caching::Automatic)]),
    (CLAUDE.since(3, 0).before(4, 1), &[Lacks(&[Schema])]),
    (CLAUDE.since(4, 0), &[WritesUpTo(32_000)]),
    (CLAUDE.since(4, 1), &[Has(NoTopPWithTemperature)]),
    (CLAUDE.since(4, 5), &[WritesUpTo(64_000)]),
    (CLAUDE.since(4, 7), &[
        Lacks(&[Temperature, TopP]), Thinks(Thinking::Effort),
        Efforts(&["none", "low", "medium", "high", "xhigh", "max"]),
    ]),
    (CLAUDE.since(5, 0), &[LOW_TO_MAX]),
    (CLAUDE.since(5, 1).named(&["fable", "mythos"]), &[Lacks(&[ForcedTool]), Has(BindsReasoning)]),
    (CLAUDE.since(5, 5), &[Has(BindsReasoning)]),
    (CLAUDE.since(5, 5).named(&["opus", "sonnet"]), &[Lacks(&[ForcedTool])]),

    // Google's models.
    (GEMINI, &[LOW_TO_HIGH]),
    (GEMINI.before(3, 0), &[Thinks(Thinking::Budget), Efforts(&[]), Has(NoSchemaWithTools)]),
    (GEMINI.since(1, 0).before(2, 5), &[NO_EFFORT]),
    (GEMINI.before(3, 0).named(&["-pro"]), &[LOW_TO_HIGH]),
    (GEMINI.since(3, 0).before(3, 1).named(&["-pro"]), &[Efforts(&["low", "high"])]),
    (GEMINI.since(3, 0).before(3, 7).named(&["-flash"]), &[Efforts(&["minimal", "low", "medium", "high"])]),
    (ANY.on(&[Gemini, Vertex]).named(&["gemma-3"]), &[NO_EFFORT, Lacks(&[SystemRole, Schema, JsonMode])]),

    // OpenAI's models.
    (GPT.since(3, 0).before(5, 0), &[NO_EFFORT, Lacks(&[EncryptedReasoning, Verbosity])]),
    (GPT.since(5, 0), &[
        Lacks(&[Stop]), Takes(Verbosity), Has(ReasonsByDefault), Has(NoSamplingWhileReasoning),
        Efforts(&["minimal", "low", "medium", "high"]),
    ]),
    (GPT.since(5, 1), &[Efforts(&["none", "low", "medium", "high"])]),
    (GPT.since(5, 1).before(5, 5), &[HasNot(ReasonsByDefault)]),
    (GPT.since(5, 2), &[Efforts(&["none", "low", "medium", "high", "xhigh"])]),
    (GPT.since(5, 4).on(&[Openai, Azure]), &[Has(ToolsNeedResponses)]),
    (GPT.since(5, 6), &[Efforts(&["none", "low", "medium", "high", "xhigh", "max"])]),
    (GPT.since(5, 6).on(&[Openai]), &[Caches(Caching::KeyAndMarks)]),
    (GPT.since(6, 0).named(&["-astra"]), &[LOW_TO_MAX]),
    (GPT.since(6, 1).named(&["-sol"]), &[LOW_TO_MAX]),
    (GPT.since(5, 0).named(&["-pro"]), &[Has(ReasonsByDefault), Efforts(&["high"])]),
    (GPT.since(5, 2).named(&["-pro"]), &[Efforts(&["medium", "high", "xhigh"])]),
    (GPT.since(5, 0).named(&["-codex"]), &[Has(ReasonsByDefault), LOW_TO_HIGH]),
    (GPT.since(5, 2).named(&["-codex"]), &[Efforts(&["low", "medium", "high", "xhigh"])]),
    (GPT.since(5, 0).before(5, 1).named(&["-chat"]), &[NO_EFFORT, HasNot(ReasonsByDefault)]),
    (GPT.since(5, 1).named(&["-chat"]), &[Has(ReasonsByDefault), Efforts(&["medium"])]),
    (O_SERIES, &[Lacks(&[Stop, Verbosity]), Has(ReasonsByDefault), Has(NoSamplingWhileReasoning), LOW_TO_HIGH]),
    (GPT.on(&[Openai, Azure]).named(&["-pro", "-codex"]), &[Lacks(&[ChatApi])]),
    (O_SERIES.on(&[Openai, Azure]).named(&["-pro", "-deep-research"]), &[Lacks(&[ChatApi])]),
    (ANY.on(&[Openai]).named(&["codex-mini", "computer-use"]), &[Lacks(&[ChatApi])]),

    // xAI's models.
    (GROK.since(4, 0), &[NO_PENALTIES, Lacks(&[Stop])]),
    (GROK.since(4, 0).named(&["non-reasoning"]), &[NO_EFFORT, Takes(Stop)]),
    (GROK.since(4, 0).before(4, 2), &[NO_EFFORT]),
    (GROK.named(&["grok-3-mini"]), &[NO_PENALTIES, Lacks(&[Stop]), Efforts(&["low", "high"])]),
    (GROK.on(&[Xai]).named(&["multi-agent"]), &[Lacks(&[ChatApi])]),
];
