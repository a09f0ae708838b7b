//! The JSON that the model answers with.

use serde::{Deserialize, Deserializer, Serialize, de::DeserializeOwned};
use serde_json::{Value, json};
use utoipa::ToSchema;

/// What kind of question it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Route {
    Data,
    /// How the app works.
    Code,
    /// Where to find something in it.
    Navigation,
    Greeting,
    OffTopic,
}

#[derive(Debug, Deserialize)]
pub struct Reading {
    pub route: Route,
    pub confidence: f64,
    /// The model's own reply to a greeting, or to a question that is off topic.
    pub reply: Option<String>,
    /// This is `None` if the grammar cannot express the question.
    pub intent: Option<Intent>,
    /// The model's own query, where the grammar cannot express the question.
    pub sql: Option<String>,
    /// Whether the answer takes reading every row, as a summary of texts does.
    #[serde(default, deserialize_with = "or_default")]
    pub read_all: bool,
}

/// A query in the grammar's terms. An unknown slot is refused, because ignoring it would answer another question.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Intent {
    pub(super) primitive: Primitive,
    pub(super) entity: String,
    pub(super) field: Option<String>,
    pub(super) direction: Option<Direction>,
    pub(super) aggregate: Option<Aggregate>,
    #[serde(default, deserialize_with = "or_default")]
    pub(super) fields: Vec<String>,
    #[serde(default, deserialize_with = "or_default", rename = "where")]
    pub(super) conditions: Vec<Condition>,
    pub(super) time: Option<Time>,
    #[serde(default, deserialize_with = "or_default")]
    pub(super) join: Vec<String>,
    #[serde(default, deserialize_with = "or_default")]
    pub(super) group_by: Vec<String>,
    pub(super) having: Option<Having>,
    #[serde(default, deserialize_with = "or_default")]
    pub(super) order_by: Vec<Order>,
    pub(super) limit: Option<u32>,
    #[serde(default, deserialize_with = "or_default")]
    pub(super) distinct: bool,
    #[serde(default, deserialize_with = "or_default")]
    pub(super) scopes: Vec<String>,
    #[serde(default, deserialize_with = "or_default")]
    pub(super) include_deleted: bool,
}

fn or_default<'de, D: Deserializer<'de>, T: DeserializeOwned + Default>(
    deserializer: D,
) -> Result<T, D::Error> {
    Ok(Option::deserialize(deserializer)?.unwrap_or_default())
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
pub(super) enum Primitive {
    Count,
    List,
    Sum,
    Avg,
    MinMax,
    TopN,
    Rank,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Direction {
    Asc,
    Desc,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Aggregate {
    Count,
    Sum,
    Avg,
    Min,
    Max,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Operator {
    Eq,
    Neq,
    Lt,
    Lte,
    Gt,
    Gte,
    Like,
    In,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Condition {
    pub field: String,
    pub op: Operator,
    /// An empty list stands for null.
    pub values: Vec<Value>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Time {
    pub field: Option<String>,
    pub range: Range,
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Range {
    Today,
    Yesterday,
    #[serde(rename = "last_7_days")]
    Last7Days,
    #[serde(rename = "last_30_days")]
    Last30Days,
    ThisWeek,
    ThisMonth,
    ThisYear,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Having {
    pub of: Measure,
    pub op: Operator,
    pub number: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Measure {
    /// The group's aggregate.
    Value,
    Count,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Order {
    /// `None` means that the order is by the aggregate.
    pub field: Option<String>,
    pub direction: Direction,
}

impl Reading {
    /// Every property is required and no type is a mix, which is all that the strictest provider takes.
    pub fn json_schema() -> Value {
        let object = |properties: Value| {
            let required: Vec<_> =
                properties.as_object().into_iter().flatten().map(|(name, _)| name.clone()).collect();
            json!({"type": "object", "properties": properties, "required": required, "additionalProperties": false})
        };
        let one_of = |words: &str| json!({"type": "string", "enum": words.split(' ').collect::<Vec<_>>()});
        let optional = |schema: &Value| json!({"anyOf": [schema, {"type": "null"}]});
        let list = |items: &Value| json!({"type": "array", "items": items});
        let text = json!({"type": "string"});
        let number = json!({"type": "number"});
        let flag = json!({"type": "boolean"});
        let direction = one_of("asc desc");
        let range = one_of("today yesterday last_7_days last_30_days this_week this_month this_year");
        let intent = object(json!({
            "primitive": one_of("COUNT LIST SUM AVG MIN_MAX TOP_N RANK"),
            "entity": text,
            "field": optional(&text),
            "direction": optional(&direction),
            "aggregate": optional(&one_of("count sum avg min max")),
            "fields": list(&text),
            "where": list(&object(json!({"field": text, "op": one_of("eq neq lt lte gt gte like in"), "values": list(&text)}))),
            "time": optional(&object(json!({"field": optional(&text), "range": range}))),
            "join": list(&text),
            "group_by": list(&text),
            "having": optional(&object(json!({"of": one_of("value count"), "op": one_of("eq neq lt lte gt gte"), "number": number}))),
            "order_by": list(&object(json!({"field": optional(&text), "direction": direction}))),
            "limit": optional(&json!({"type": "integer"})),
            "distinct": flag,
            "scopes": list(&text),
            "include_deleted": flag,
        }));
        let route = one_of("data code navigation greeting off_topic");
        object(
            json!({"route": route, "intent": optional(&intent), "sql": optional(&text), "read_all": flag, "reply": optional(&text), "confidence": number}),
        )
    }
}
