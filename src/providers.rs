//! The server's own providers, from its environment.

use anyhow::{Context, Result, bail};
use askd_core::{
    ServerProviders,
    model::{CallLimits, Definition, ProviderSpec},
};
use askd_llm::{Kind, Timeouts};

use crate::environment::Environment;

/// `with_echo` adds the built-in provider, last, so that it is the default only when there is no other.
pub fn from_environment(environment: &Environment, with_echo: bool) -> Result<ServerProviders> {
    let mut providers = Vec::new();
    if environment.text("LLM_BASE_URL").is_some() {
        providers.push(("llm".into(), read(environment, "LLM", Kind::OpenaiCompatible)?));
    } else if let Some(name) =
        ["LLM_API_KEY", "LLM_MODEL"].into_iter().find(|name| environment.text(name).is_some())
    {
        bail!("{name} is set, but LLM_BASE_URL, the server that it is for, is not");
    }
    for kind in Kind::HOSTED {
        let vendor = kind.vendor();
        let Some(variable) = vendor.key_variable else { continue };
        // AWS keys are often set for other reasons, so Bedrock needs one of its own variables: its key or its
        // region.
        let has_bedrock_region = kind == Kind::Bedrock && environment.text("BEDROCK_REGION").is_some();
        if environment.text(variable).is_some() || has_bedrock_region {
            let spec = read(environment, variable.trim_end_matches("_API_KEY"), kind)?;
            providers.push((vendor.name.into(), spec));
        }
    }
    if with_echo {
        providers.push(("echo".into(), ProviderSpec::of_kind(Kind::Echo)));
    }
    Ok(ServerProviders::new(providers))
}

fn read(environment: &Environment, prefix: &str, kind: Kind) -> Result<ProviderSpec> {
    let name = |suffix| format!("{prefix}_{suffix}");
    let text = |suffix| environment.text(&name(suffix)).map(String::from);
    let seconds =
        |suffix, default| environment.seconds(&name(suffix), 0.001, default).map(|time| time.as_secs_f64());
    let defaults = Timeouts::default();
    let uses_aws_keys = kind == Kind::Bedrock && text("API_KEY").is_none();
    let aws = |name| if uses_aws_keys { environment.text(name).map(Into::into) } else { None };
    let spec = ProviderSpec {
        stream: environment.parse(&name("STREAM"), "true or false")?,
        region: if kind == Kind::Bedrock { text("REGION") } else { None },
        access_key_id: aws("AWS_ACCESS_KEY_ID"),
        secret_access_key: aws("AWS_SECRET_ACCESS_KEY"),
        session_token: aws("AWS_SESSION_TOKEN"),
        api_key: text("API_KEY").map(Into::into),
        base_url: text("BASE_URL"),
        default_model: text("MODEL"),
        limits: CallLimits {
            concurrency: environment.count(&name("CONCURRENCY"))?,
            requests_per_minute: environment.count(&name("REQUESTS_PER_MINUTE"))?,
            tokens_per_minute: environment.count(&name("TOKENS_PER_MINUTE"))?,
        },
        timeouts: Timeouts {
            connect_seconds: seconds("CONNECT_SECONDS", defaults.connect_seconds)?,
            first_chunk_seconds: seconds("FIRST_CHUNK_SECONDS", defaults.first_chunk_seconds)?,
            idle_seconds: seconds("IDLE_SECONDS", defaults.idle_seconds)?,
            total_seconds: seconds("TOTAL_SECONDS", defaults.total_seconds)?,
        },
        ..ProviderSpec::of_kind(kind)
    };
    spec.check().with_context(|| format!("{} or {}", name("BASE_URL"), name("API_KEY")))?;
    Ok(spec)
}
