//! Reads the options that chat completions and Responses have in common.

use askd_core::{
    Result,
    model::{AskOverrides, MAX_TOOLS},
};
use askd_llm::{Params, Tool, ToolChoice};
use serde_json::{Map, Value, json};

use super::fields::Fields;

/// These fields are ignored, because they only steer OpenAI's own billing, caching and monitoring.
pub const WITHOUT_EFFECT: &[&str] =
    &["service_tier", "prompt_cache_key", "prompt_cache_retention", "prompt_cache_options"];
const MAX_METADATA_PAIRS: usize = 16;

/// Says where a tool or a response format keeps its own fields.
#[derive(Clone, Copy)]
pub enum Layout {
    /// The fields are in an object under the name of the type, as in chat completions.
    Nested,
    /// The fields are beside the type, as in Responses.
    Flat,
}

impl Layout {
    fn read<T>(
        self,
        mut outer: Fields,
        kind: &str,
        read: impl FnOnce(&mut Fields) -> Result<T>,
    ) -> Result<T> {
        outer.only("type", kind)?;
        let value = match self {
            Self::Flat => read(&mut outer)?,
            Self::Nested => {
                let mut inner = outer.require_object(kind)?;
                let value = read(&mut inner)?;
                inner.finish()?;
                value
            }
        };
        outer.finish()?;
        Ok(value)
    }
}

/// Reads the sampling settings and the tools.
pub fn overrides(body: &mut Fields, layout: Layout) -> Result<AskOverrides> {
    body.only("top_logprobs", 0)?;
    let mut overrides = AskOverrides::default();
    overrides.settings.params = Params {
        temperature: body.within("temperature", 0.0..=2.0)?,
        top_p: body.within("top_p", 0.0..=1.0)?,
        presence_penalty: body.within("presence_penalty", -2.0..=2.0)?,
        frequency_penalty: body.within("frequency_penalty", -2.0..=2.0)?,
        ..Params::default()
    };
    for declared in body.objects("tools", MAX_TOOLS)? {
        let (tool, is_strict) = layout.read(declared, "function", tool)?;
        if overrides.tools.iter().any(|other| other.name == tool.name) {
            return Err(body.error("tools", format!("two are called {}", tool.name)));
        }
        if is_strict {
            overrides.tool_use.strict.push(tool.name.clone());
        }
        overrides.tools.push(tool);
    }
    overrides.tool_use.choice = match body.peek("tool_choice") {
        Value::Object(_) => {
            let choice = body.require_object("tool_choice")?;
            ToolChoice::Named(layout.read(choice, "function", |named| named.require("name"))?)
        }
        _ => match body.take::<String>("tool_choice")?.as_deref() {
            None | Some("auto") => ToolChoice::Auto,
            Some("required") => ToolChoice::Required,
            Some("none") => {
                overrides.tools.clear();
                ToolChoice::Auto
            }
            Some(_) => return Err(body.error("tool_choice", "it must be none, auto, required or a function")),
        },
    };
    let is_possible = match &overrides.tool_use.choice {
        ToolChoice::Auto => true,
        ToolChoice::Required => !overrides.tools.is_empty(),
        ToolChoice::Named(name) => overrides.tools.iter().any(|tool| tool.name == *name),
    };
    if !is_possible {
        return Err(body.error("tool_choice", "it asks for a tool that is not in tools"));
    }
    overrides.tool_use.is_single =
        body.take("parallel_tool_calls")? == Some(false) && !overrides.tools.is_empty();
    Ok(overrides)
}

fn tool(function: &mut Fields) -> Result<(Tool, bool)> {
    let name: String = function.require("name")?;
    if !(1..=64).contains(&name.len()) || !name.chars().all(|c| c.is_ascii_alphanumeric() || "_-".contains(c))
    {
        return Err(function.error("name", "it must be 1 to 64 letters, digits, underscores and dashes"));
    }
    let parameters = function.take::<Map<_, _>>("parameters")?.filter(|schema| !schema.is_empty());
    let tool = Tool {
        name,
        description: function.take("description")?.unwrap_or_default(),
        parameters: parameters.map_or_else(|| json!({"type": "object", "properties": {}}), Value::from),
    };
    Ok((tool, function.take("strict")? == Some(true)))
}

/// Returns the schema that a `response_format` asks for. It is enforced whether or not it is `strict`.
pub fn schema(format: Option<Fields>, layout: Layout) -> Result<Option<Value>> {
    let Some(mut format) = format else { return Ok(None) };
    match &*format.require::<String>("type")? {
        "text" => {
            format.finish()?;
            Ok(None)
        }
        "json_object" => {
            format.finish()?;
            Ok(Some(json!({"type": "object"})))
        }
        "json_schema" => layout.read(format, "json_schema", |wanted| {
            wanted.ignore(&["name", "strict"]);
            let mut schema: Map<_, _> = wanted.require("schema")?;
            if let Some(description) = wanted.take::<String>("description")? {
                schema.entry("description").or_insert(description.into());
            }
            Ok(Some(schema.into()))
        }),
        _ => Err(format.error("type", "it must be text, json_object or json_schema")),
    }
}

pub fn metadata(body: &mut Fields) -> Result<Map<String, Value>> {
    let pairs: Map<_, _> = body.take("metadata")?.unwrap_or_default();
    let is_short = |text: &str, max_chars| text.chars().count() <= max_chars;
    let is_fine = |(key, value): (&String, &Value)| {
        is_short(key, 64) && value.as_str().is_some_and(|text| is_short(text, 512))
    };
    if pairs.len() > MAX_METADATA_PAIRS || !pairs.iter().all(is_fine) {
        return Err(
            body.error("metadata", "it takes 16 texts of up to 512 characters, under keys of up to 64")
        );
    }
    Ok(pairs)
}
