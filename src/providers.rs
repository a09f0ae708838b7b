//! The server's own providers, from its environment.

use anyhow::{Context, Result, bail};
use askd_core::{
    ServerProviders,
    model::{CallLimits, Definition, ProviderSpec},
};
use askd_llm::{Api, Identity, Kind, Timeouts};

use crate::environment::Environment;

/// The names that Azure's own SDK reads, and those that they stand in for here.
const ALIASES: [(&str, &str); 2] =
    [("AZURE_OPENAI_ENDPOINT", "AZURE_BASE_URL"), ("AZURE_OPENAI_API_KEY", "AZURE_API_KEY")];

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
    for kind in Kind::hosted() {
        let vendor = kind.vendor();
        let Some(variable) = vendor.key_variable else { continue };
        // A cloud's credentials are often there for other reasons, so it takes a variable that is about models.
        let switches = match kind {
            Kind::Bedrock => &[variable, "BEDROCK_REGION"][..],
            Kind::Vertex => &[variable, "VERTEX_PROJECT"],
            Kind::Azure => &["AZURE_BASE_URL"],
            _ => &[variable],
        };
        if switches.iter().any(|name| text_of(environment, name).is_some()) {
            let spec = read(environment, variable.trim_end_matches("_API_KEY"), kind)?;
            providers.push((vendor.name.into(), spec));
        }
    }
    if with_echo {
        providers.push(("echo".into(), ProviderSpec::of_kind(Kind::Echo)));
    }
    Ok(ServerProviders::new(providers))
}

fn text_of<'a>(environment: &'a Environment, name: &str) -> Option<&'a str> {
    let alias = ALIASES.iter().find(|(_, own)| *own == name);
    environment.text(name).or_else(|| environment.text(alias?.0))
}

/// Returns the cloud's usual credentials, for a provider that has no others.
fn host_identity(environment: &Environment, spec: &ProviderSpec) -> Option<Identity> {
    let has_own_header = spec.options().is_ok_and(|options| options.headers.contains_key("authorization"));
    match spec.kind {
        _ if spec.api_key.is_some() || spec.access_key_id.is_some() || has_own_header => None,
        Kind::Bedrock => Some(Identity::of_aws_host(environment.variables(), spec.region())),
        Kind::Vertex => Some(Identity::of_google_host(environment.variables())),
        Kind::Azure => Some(Identity::of_azure_host(environment.variables())),
        _ => None,
    }
}

fn read(environment: &Environment, prefix: &str, kind: Kind) -> Result<ProviderSpec> {
    let name = |suffix| format!("{prefix}_{suffix}");
    let text = |suffix| text_of(environment, &name(suffix)).map(String::from);
    let seconds =
        |suffix, default| environment.seconds(&name(suffix), 0.001, default).map(|time| time.as_secs_f64());
    let defaults = Timeouts::default();
    let uses_aws_keys = kind == Kind::Bedrock && text("API_KEY").is_none();
    let aws = |name| if uses_aws_keys { environment.text(name).map(Into::into) } else { None };
    let api = match text("API").as_deref() {
        None => None,
        Some("responses") => Some(Api::Responses),
        Some("chat_completions") => Some(Api::ChatCompletions),
        Some(other) => bail!("{} must be responses or chat_completions, not `{other}`", name("API")),
    };
    let mut spec = ProviderSpec {
        api,
        headers: text("HEADERS").map(Into::into),
        prompt_cache: environment.parse(&name("PROMPT_CACHE"), "true or false")?,
        project: if kind == Kind::Vertex { text("PROJECT") } else { None },
        stream: environment.parse(&name("STREAM"), "true or false")?,
        region: if matches!(kind, Kind::Bedrock | Kind::Vertex) { text("REGION") } else { None },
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
    spec.options().with_context(|| name("HEADERS"))?;
    spec.host_identity = host_identity(environment, &spec);
    spec.check().with_context(|| format!("{} or {}", name("BASE_URL"), name("API_KEY")))?;
    Ok(spec)
}
