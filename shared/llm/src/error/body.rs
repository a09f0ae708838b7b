//! Reads an error's body, in whichever of the many shapes it comes.

use std::time::Duration;

use serde_json::Value;

/// A gateway wraps the error of the provider behind it, which may be a gateway too.
const MAX_WRAPPINGS: usize = 3;
const REASONS: [&str; 8] =
    ["message", "Message", "msg", "status_msg", "detail", "error_message", "error_msg", "title"];
const MAX_PARAMETER_BYTES: usize = 200;

#[derive(Default)]
pub(super) struct Report {
    pub reason: String,
    /// The error's codes and types, in lower case, with spaces between them.
    pub labels: String,
    pub status: Option<u16>,
    pub parameter: Option<String>,
    pub wait_hint: Option<Duration>,
}

impl Report {
    pub fn read(label: &str, body: &[u8]) -> Self {
        let mut report = Self { labels: label.into(), ..Self::default() };
        report.reason = report.read_text(&String::from_utf8_lossy(body), MAX_WRAPPINGS).replace('\0', "");
        report.labels.make_ascii_lowercase();
        report
    }

    /// Returns the reason, and keeps whatever else the text has to say.
    fn read_text(&mut self, text: &str, wrappings: usize) -> String {
        let json = crate::text::parse_json(text).unwrap_or_default();
        self.read_json(&json, wrappings).unwrap_or_else(|| json.as_str().unwrap_or(text.trim()).into())
    }

    fn read_json(&mut self, json: &Value, wrappings: usize) -> Option<String> {
        if let Some(faults) = field_faults(json) {
            return Some(faults);
        }
        let json = json.get(0).unwrap_or(json);
        let places =
            ["/error", "/response/error", "/choices/0/error", "/x_groq/error", "/base_resp", "/errors/0"];
        let found = || places.into_iter().filter_map(|place| json.pointer(place));
        let details = found().find(|details| details.is_object()).unwrap_or(json);
        self.read_labels(details);

        let named = REASONS.map(|name| &details[name]);
        let reason = named.into_iter().chain(found()).find(|reason| is_set(reason))?;
        let reason = self.unwrapped(reason, wrappings);
        let cause = &details["metadata"]["raw"];
        Some(if is_set(cause) { format!("{reason}: {}", self.unwrapped(cause, wrappings)) } else { reason })
    }

    fn unwrapped(&mut self, inner: &Value, wrappings: usize) -> String {
        let text = inner.as_str().map_or_else(|| inner.to_string(), String::from);
        match wrappings.checked_sub(1) {
            Some(left) => self.read_text(&text, left),
            None => text,
        }
    }

    fn read_labels(&mut self, details: &Value) {
        let notes = || details["details"].as_array().into_iter().flatten();
        let labels =
            [&details["code"], &details["type"]].into_iter().chain(notes().map(|note| &note["reason"]));
        for label in labels.filter_map(Value::as_str) {
            self.labels += " ";
            self.labels += label;
        }
        let status = ["status_code", "statusCode", "code", "status"]
            .into_iter()
            .find_map(|field| status_in(&details[field]));
        self.status = self.status.or(status);
        let parameter = details["param"].as_str().filter(|name| name.len() <= MAX_PARAMETER_BYTES);
        self.parameter = parameter.map(String::from).or(self.parameter.take());
        let delay = notes().find_map(|note| note["retryDelay"].as_str()?.strip_suffix('s')?.parse().ok());
        self.wait_hint =
            self.wait_hint.or(delay.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok()));
    }
}

fn status_in(code: &Value) -> Option<u16> {
    let number = code.as_u64().or_else(|| code.as_str()?.parse().ok())?;
    u16::try_from(number).ok().filter(|status| (400..600).contains(status))
}

/// Reads the list of faulty fields that servers written with Pydantic give. Each entry also quotes the value
/// that was sent, which is left out: it can be a whole prompt.
fn field_faults(json: &Value) -> Option<String> {
    let fault = |fault: &Value| {
        let steps =
            fault["loc"].as_array()?.iter().map(|step| step.as_str().map_or(step.to_string(), String::from));
        Some(format!("{}: {}", steps.collect::<Vec<_>>().join("."), fault["msg"].as_str()?))
    };
    let faults = json.as_array().map_or(std::slice::from_ref(json), Vec::as_slice);
    let faults: Vec<_> = faults.iter().filter_map(fault).collect();
    (!faults.is_empty()).then(|| faults.join("; "))
}

/// Some servers put an empty `error` in every chunk.
pub(crate) fn is_set(value: &Value) -> bool {
    match value {
        Value::Null => false,
        Value::Bool(is_set) => *is_set,
        Value::Number(number) => number.as_i64() != Some(0),
        Value::String(text) => !text.is_empty(),
        Value::Array(items) => !items.is_empty(),
        Value::Object(fields) => fields.values().any(is_set),
    }
}

/// Whether a document or an event that came under status 200 is an error.
pub(crate) fn is_reported(json: &Value) -> bool {
    let is_labelled = ["object", "type"]
        .iter()
        .any(|name| json[name].as_str().is_some_and(|kind| kind.eq_ignore_ascii_case("error")));
    let has_code = ["code", "status_code", "statusCode", "error_code", "status"]
        .iter()
        .any(|name| json[name].as_u64().is_some_and(|code| code != 0 && code != 200));
    let has_reason = REASONS.iter().any(|name| json[name].is_string());
    // A keep-alive may have a message too, so a message alone is an error only if it says so.
    let says_so = |text: &str| {
        super::has_any(&text.to_lowercase(), &["error", "fail", "time", "unavailable", "exceed", "denied"])
    };
    let is_complaint = json["message"].as_str().is_some_and(|text| json["code"].is_string() || says_so(text));
    let has_answer = is_set(&json["choices"]) || is_set(&json["data"]);
    is_labelled
        || is_set(&json["error"])
        || is_set(&json["x_groq"]["error"])
        || is_set(&json["choices"][0]["error"])
        || is_set(&json["base_resp"]["status_code"])
        || (!has_answer
            && ((has_code && has_reason)
                || is_complaint
                || is_set(&json["detail"])
                || is_set(&json["errors"])))
}
