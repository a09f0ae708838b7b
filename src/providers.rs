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
        // AWS keys are often set for other reasons, so Bedrock takes one of its own variables too.
        let is_wanted = |variable: &&str| {
            environment
                .text(variable)
                .or(environment.text("BEDROCK_REGION").filter(|_| kind == Kind::Bedrock))
                .is_some()
        };
        if let Some(variable) = vendor.key_variable.filter(is_wanted) {
            providers
                .push((vendor.name.into(), read(environment, variable.trim_end_matches("_API_KEY"), kind)?));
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
    let aws = |name| {
        environment.text(name).filter(|_| kind == Kind::Bedrock && text("API_KEY").is_none()).map(Into::into)
    };
    let spec = ProviderSpec {
        stream: environment.parse(&name("STREAM"), "true or false")?,
        region: text("REGION").filter(|_| kind == Kind::Bedrock),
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
