//! OpenTelemetry spans. Until [`enable`] is called there is no tracer, and a span costs one look at that.
//!
//! An ask outlives its request and moves between processes, so it stores its parent span in its progress.

use std::{borrow::Cow, collections::HashMap, sync::OnceLock};

use futures_util::future::Either;
pub use opentelemetry::trace::SpanKind;
use opentelemetry::{
    Context, KeyValue, Value,
    global::{self, BoxedTracer},
    trace::{FutureExt, Status, TraceContextExt, Tracer},
};

use crate::model::Timestamp;

/// The W3C headers that name a span: `traceparent`, and perhaps `tracestate`.
pub type Parent = HashMap<String, String>;

struct Settings {
    tracer: BoxedTracer,
    has_text: bool,
}

static SETTINGS: OnceLock<Settings> = OnceLock::new();

/// Call this once the global provider and propagator are set. With `has_text`, spans hold what was said.
pub fn enable(has_text: bool) {
    SETTINGS.get_or_init(|| Settings { tracer: global::tracer("askd"), has_text });
}

pub fn are_enabled() -> bool {
    SETTINGS.get().is_some()
}

pub fn hold_text() -> bool {
    SETTINGS.get().is_some_and(|settings| settings.has_text)
}

/// Returns the span within which the caller runs.
pub(crate) fn current() -> Option<Box<Parent>> {
    SETTINGS.get()?;
    let mut parent = Parent::new();
    global::get_text_map_propagator(|propagator| propagator.inject(&mut parent));
    parent.retain(|_, value| !value.is_empty());
    (!parent.is_empty()).then(|| parent.into())
}

/// It ends when it is dropped.
pub struct Span(Context);

impl Span {
    /// Without `parent`, it goes under the span within which the caller runs. It is `None` if traces are off.
    pub fn start(
        kind: SpanKind,
        parent: Option<&Parent>,
        at: Timestamp,
        name: impl FnOnce() -> String,
    ) -> Option<Self> {
        let tracer = &SETTINGS.get()?.tracer;
        let parent = match parent {
            Some(parent) => global::get_text_map_propagator(|propagator| propagator.extract(parent)),
            None => Context::current(),
        };
        let span = tracer
            .span_builder(name())
            .with_kind(kind)
            .with_start_time(at)
            .start_with_context(tracer, &parent);
        Some(Self(parent.with_span(span)))
    }

    pub fn set(&self, key: &'static str, value: impl Into<Value>) {
        self.0.span().set_attribute(KeyValue::new(key, value));
    }

    pub fn set_if(&self, key: &'static str, value: Option<impl Into<Value>>) {
        if let Some(value) = value {
            self.set(key, value);
        }
    }

    pub fn set_list(&self, key: &'static str, values: Vec<String>) {
        self.set(
            key,
            Value::Array(opentelemetry::Array::String(values.into_iter().map(Into::into).collect())),
        );
    }

    /// Takes a code and no message, since that may quote what was said.
    pub fn fail(&self, code: impl Into<Cow<'static, str>>) {
        let code = code.into();
        self.set("error.type", code.clone());
        self.0.span().set_status(Status::error(code));
    }
}

/// Makes `span` the parent of the spans that `work` starts, and of the asks that it posts.
pub fn within<Work: Future>(
    span: Option<&Span>,
    work: Work,
) -> impl Future<Output = Work::Output> + use<Work> {
    match span {
        Some(span) => Either::Left(work.with_context(span.0.clone())),
        None => Either::Right(work),
    }
}
