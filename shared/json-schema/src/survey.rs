//! Measures a schema before it is compiled.
//!
//! Thirty definitions that each name the next one twice apply a billion subschemas to a single value, without ever
//! looking inside it. `metered.rs` cannot see that, so it is counted here.

use std::collections::{HashMap, HashSet};

use jsonschema::{Draft, Registry};
use serde_json::Value;

use crate::metered::bytes_of;

const ERROR_BYTES: usize = 500;
const MAX_STEPS_PER_VALUE: usize = 10_000;
const MAX_STEPS_IN_ALL: usize = 1_000_000;
const MAX_CHAIN: usize = 64;
const BASE_URI: &str = "json-schema:///";

/// The keywords whose subschemas apply to the same value as the schema that has them.
const IN_PLACE: [&str; 7] = ["allOf", "anyOf", "oneOf", "not", "if", "then", "else"];
const IN_PLACE_BY_NAME: [&str; 2] = ["dependentSchemas", "dependencies"];
/// The keywords whose subschemas apply to a part of the value, or to nothing until they are referred to.
const FOR_PARTS: [&str; 9] = [
    "items",
    "prefixItems",
    "additionalItems",
    "contains",
    "unevaluatedItems",
    "additionalProperties",
    "unevaluatedProperties",
    "propertyNames",
    "contentSchema",
];
const FOR_PARTS_BY_NAME: [&str; 2] = ["properties", "patternProperties"];

pub(crate) struct Survey {
    /// The most bytes of errors that one subschema, with those that it applies, can give for one value.
    pub error_bytes_per_value: usize,
    pub patterns: HashSet<String>,
    /// Compiling or running it may need more stack than an ordinary thread has.
    pub is_deep: bool,
}

type Graph = HashMap<*const Value, Subschema>;

#[derive(Default)]
struct Subschema {
    /// Those that it applies in place.
    applied: Vec<*const Value>,
    error_bytes: usize,
}

#[derive(Default)]
struct Count {
    steps: usize,
    error_bytes: usize,
}

pub(crate) fn of(schema: &Value) -> Result<Survey, String> {
    let mut survey = Survey { error_bytes_per_value: 0, patterns: HashSet::new(), is_deep: false };
    let graph = walk(schema, &mut survey).map_err(|error| error.to_string())?;
    let mut steps_in_all = 0;
    for &start in graph.keys() {
        let mut count = Count::default();
        let is_within_limits = count_steps(&graph, start, &mut Vec::new(), &mut count);
        steps_in_all += count.steps;
        if !is_within_limits || steps_in_all > MAX_STEPS_IN_ALL {
            return Err(format!(
                "it is too costly to check: with each $ref followed, it applies more than {MAX_STEPS_PER_VALUE} \
                 subschemas to one value, or a chain of more than {MAX_CHAIN}"
            ));
        }
        survey.error_bytes_per_value = survey.error_bytes_per_value.max(count.error_bytes);
    }
    Ok(survey)
}

/// Visits every subschema that validation can reach, and resolves references as the validator will.
fn walk(root: &Value, survey: &mut Survey) -> Result<Graph, jsonschema::ReferencingError> {
    let draft = Draft::default().detect(root);
    let registry = Registry::new().draft(draft).add(BASE_URI, draft.create_resource_ref(root))?.prepare()?;
    let resolver = registry.resolver(jsonschema::uri::from_str(BASE_URI)?);
    let mut unvisited = vec![(root, resolver.in_subresource(draft.create_resource_ref(root))?, draft, 0)];
    let mut graph = Graph::new();
    let (mut dynamic_references, mut dynamic_anchors) = (Vec::new(), Vec::new());
    while let Some((schema, resolver, draft, depth)) = unvisited.pop() {
        if graph.contains_key(&(schema as _)) {
            continue;
        }
        survey.is_deep |= depth > 16;
        survey.patterns.extend(patterns_of(schema));
        let mut applied: Vec<*const Value> =
            subschemas(schema, &IN_PLACE, &IN_PLACE_BY_NAME).map(|inner| inner as _).collect();
        let named =
            subschemas(schema, &[], &["$defs", "definitions"]).filter(|inner| is_dynamic_anchor(inner));
        let inside = subschemas(schema, &IN_PLACE, &IN_PLACE_BY_NAME).chain(subschemas(
            schema,
            &FOR_PARTS,
            &FOR_PARTS_BY_NAME,
        ));
        for inner in inside.chain(named) {
            let draft = draft.detect(inner);
            unvisited.push((
                inner,
                resolver.in_subresource(draft.create_resource_ref(inner))?,
                draft,
                depth + 1,
            ));
        }
        for keyword in ["$ref", "$dynamicRef", "$recursiveRef"] {
            let Some(reference) = schema[keyword].as_str() else { continue };
            survey.is_deep = true;
            // The validator reports a reference that leads nowhere, unless its draft ignores that one.
            let Ok(resolved) = resolver.lookup(reference) else { continue };
            let (target, resolver, draft) = resolved.into_inner();
            applied.push(target);
            unvisited.push((target, resolver, draft, 0));
            if keyword != "$ref" {
                dynamic_references.push(schema as _);
            }
        }
        if is_dynamic_anchor(schema) {
            dynamic_anchors.push(schema as *const Value);
        }
        // These two keywords run the others a second time, to learn what those have looked at.
        if ["unevaluatedProperties", "unevaluatedItems"].iter().any(|keyword| schema.get(keyword).is_some()) {
            applied.extend_from_within(..);
        }
        graph.insert(schema, Subschema { applied, error_bytes: error_bytes_of(schema) });
    }
    // Where a dynamic reference leads depends on the way to it, so it counts as leading to every anchor.
    for reference in dynamic_references {
        graph.entry(reference).or_default().applied.extend(&dynamic_anchors);
    }
    Ok(graph)
}

fn subschemas<'a>(
    schema: &'a Value,
    keywords: &'static [&str],
    keywords_by_name: &'static [&str],
) -> impl Iterator<Item = &'a Value> {
    let given = keywords.iter().filter_map(|keyword| schema.get(keyword));
    let listed = given.flat_map(|inner| inner.as_array().map_or(std::slice::from_ref(inner), Vec::as_slice));
    let named = keywords_by_name.iter().filter_map(|keyword| schema[keyword].as_object());
    listed.chain(named.flat_map(|by_name| by_name.values()))
}

fn patterns_of(schema: &Value) -> impl Iterator<Item = String> {
    let for_names =
        schema["patternProperties"].as_object().into_iter().flat_map(|by_pattern| by_pattern.keys());
    for_names.cloned().chain(schema["pattern"].as_str().map(String::from))
}

/// Each missing name is an error of its own, and some errors hold a copy of their keyword's value.
fn error_bytes_of(schema: &Value) -> usize {
    let lists =
        ["dependencies", "dependentRequired"].into_iter().filter_map(|keyword| schema[keyword].as_object());
    let lists = lists.flat_map(|by_name| by_name.values()).chain([&schema["required"]]);
    let names: usize = lists.filter_map(Value::as_array).map(Vec::len).sum();
    let copied =
        ["const", "enum", "not", "pattern", "required"].into_iter().filter_map(|keyword| schema.get(keyword));
    (1 + names) * ERROR_BYTES + copied.map(bytes_of).sum::<usize>()
}

fn is_dynamic_anchor(schema: &Value) -> bool {
    schema.get("$dynamicAnchor").is_some() || schema["$recursiveAnchor"] == true
}

/// Returns false at either limit. Like the validator, it does not enter a subschema that it is already in.
fn count_steps(
    graph: &Graph,
    schema: *const Value,
    chain: &mut Vec<*const Value>,
    count: &mut Count,
) -> bool {
    count.steps += 1;
    if count.steps > MAX_STEPS_PER_VALUE || chain.len() > MAX_CHAIN {
        return false;
    }
    if chain.contains(&schema) {
        return true;
    }
    let Some(Subschema { applied, error_bytes }) = graph.get(&schema) else { return true };
    count.error_bytes += error_bytes;
    chain.push(schema);
    let is_within_limits = applied.iter().all(|&inner| count_steps(graph, inner, chain, count));
    chain.pop();
    is_within_limits
}
