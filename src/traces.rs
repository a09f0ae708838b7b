//! Sends traces to an OpenTelemetry collector, if the standard variables name one.

use std::time::Duration;

use anyhow::{Context, Result, bail};
use opentelemetry::{KeyValue, global};
use opentelemetry_otlp::{Protocol, SpanExporter, WithExportConfig};
use opentelemetry_sdk::{Resource, propagation::TraceContextPropagator, trace::SdkTracerProvider};

use crate::environment::Environment;

/// A stop waits no longer than this for a collector that does not answer.
const FLUSH_TIME: Duration = Duration::from_secs(1);

/// Dropping it sends the last spans.
pub struct Exporter(SdkTracerProvider);

/// The SDK reads the other `OTEL_` variables itself. It exports from a thread of its own, and drops spans when that
/// falls behind, so a dead collector delays nothing.
pub fn start(environment: &Environment) -> Result<Option<Exporter>> {
    let first_of =
        |names: [&'static str; 2]| names.into_iter().find_map(|name| Some((name, environment.text(name)?)));
    let is = |name, value: &str| environment.text(name).is_some_and(|text| text.eq_ignore_ascii_case(value));
    let Some((variable, endpoint)) =
        first_of(["OTEL_EXPORTER_OTLP_TRACES_ENDPOINT", "OTEL_EXPORTER_OTLP_ENDPOINT"])
    else {
        return Ok(None);
    };
    if is("OTEL_SDK_DISABLED", "true") || is("OTEL_TRACES_EXPORTER", "none") {
        return Ok(None);
    }
    if !endpoint.starts_with("http://") && !endpoint.starts_with("https://") {
        bail!("{variable} must start with http:// or https://, like http://localhost:4318");
    }
    // A platform may set this for every program on it, so it is no reason to refuse to start.
    if let Some((variable, protocol)) =
        first_of(["OTEL_EXPORTER_OTLP_TRACES_PROTOCOL", "OTEL_EXPORTER_OTLP_PROTOCOL"])
        && protocol != "http/protobuf"
    {
        tracing::warn!(
            "{variable} is `{protocol}`, but askd sends only http/protobuf, which collectors take on port 4318"
        );
    }
    let exporter =
        SpanExporter::builder().with_http().with_protocol(Protocol::HttpBinary).build().context(variable)?;

    let mut resource =
        Resource::builder().with_attribute(KeyValue::new("service.version", env!("CARGO_PKG_VERSION")));
    let is_named = environment.text("OTEL_SERVICE_NAME").is_some()
        || environment
            .text("OTEL_RESOURCE_ATTRIBUTES")
            .is_some_and(|attributes| attributes.contains("service.name="));
    if !is_named {
        resource = resource.with_service_name("askd");
    }
    let provider =
        SdkTracerProvider::builder().with_resource(resource.build()).with_batch_exporter(exporter).build();
    global::set_tracer_provider(provider.clone());
    global::set_text_map_propagator(TraceContextPropagator::new());
    askd_core::traces::enable(is("OTEL_INSTRUMENTATION_GENAI_CAPTURE_MESSAGE_CONTENT", "true"));
    Ok(Some(Exporter(provider)))
}

impl Drop for Exporter {
    fn drop(&mut self) {
        // The process is ending either way.
        let _ = self.0.shutdown_with_timeout(FLUSH_TIME);
    }
}
