//! Tries the server's own providers.

use std::time::Duration;

use askd_core::{
    Core,
    model::ProviderSpec,
    outbound::{Outbound, Reach},
};
use askd_llm::{Connection, Error, ErrorKind, Kind, Message, Params, Request};
use futures_util::future::join_all;
use tokio::{net::TcpStream, time::timeout};

use super::Finding;

const TIME_LIMIT: Duration = Duration::from_secs(30);

/// Tries each provider in a way that costs nothing.
pub async fn warn_of_failures(core: Core) {
    let trials = core.server_providers.all().map(async |(name, spec)| {
        let outcome = match &spec.base_url {
            Some(url) => connect_to(url).await,
            None => list_models(&core.outbound, spec).await,
        };
        if let Err(error) = outcome {
            tracing::warn!("provider {name}: {}", with_cure(name, &error));
        }
    });
    join_all(trials).await;
}

/// A vendor's list of models tells whether it takes the key.
async fn list_models(outbound: &Outbound, spec: &ProviderSpec) -> Result<(), Error> {
    let endpoint = spec.endpoint();
    let client = outbound.client_for(Reach::Server, &endpoint).map_err(unreachable)?;
    let options = spec.options().map_err(unreachable)?;
    Connection { client: &client, endpoint: &endpoint, options: &options }.list_models().await.map(drop)
}

/// The operator's own server may have no list, so it is sent no request. Behind a proxy, even this says nothing.
async fn connect_to(url: &str) -> Result<(), Error> {
    let is_proxy = |name: &str| ["HTTP_PROXY", "HTTPS_PROXY", "ALL_PROXY"].contains(&&*name.to_uppercase());
    if std::env::vars_os().any(|(name, _)| name.to_str().is_some_and(is_proxy)) {
        return Ok(());
    }
    let url = reqwest::Url::parse(url).map_err(unreachable)?;
    let address =
        format!("{}:{}", url.host_str().unwrap_or_default(), url.port_or_known_default().unwrap_or(0));
    timeout(TIME_LIMIT, TcpStream::connect(address))
        .await
        .map_err(unreachable)?
        .map(drop)
        .map_err(unreachable)
}

fn unreachable(cause: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::Unavailable, format!("it cannot be reached: {cause}"))
}

/// Asks for a few tokens, which also tries the model's name and the account's credit.
pub async fn try_call(outbound: &Outbound, name: &str, spec: &ProviderSpec) -> Finding {
    if spec.kind == Kind::Echo {
        return Finding::Warning(
            "it only repeats each question; set OPENAI_API_KEY or LLM_BASE_URL for a model".into(),
        );
    }
    let endpoint = spec.endpoint();
    let request = Request {
        model: spec.model().map(String::from),
        streams: spec.stream.unwrap_or(true),
        messages: vec![Message::user("Say OK.".to_owned())],
        params: Params { max_tokens: Some(16), ..Params::default() },
        ..Request::default()
    };
    let calling = async {
        let client = outbound.client_for(Reach::Server, &endpoint).map_err(unreachable)?;
        let options = spec.options().map_err(unreachable)?;
        Connection { client: &client, endpoint: &endpoint, options: &options }
            .complete(request)
            .await
            .map(drop)
    };
    let too_slow =
        |_| Err(Error::new(ErrorKind::Timeout, format!("no answer in {} seconds", TIME_LIMIT.as_secs())));
    match timeout(TIME_LIMIT, calling).await.unwrap_or_else(too_slow) {
        Ok(()) => Finding::Ok(format!("{} answers", spec.model().unwrap_or("its model"))),
        Err(error) if error.kind == ErrorKind::RateLimited => Finding::Warning(with_cure(name, &error)),
        Err(error) => Finding::Failure(with_cure(name, &error)),
    }
}

fn with_cure(name: &str, error: &Error) -> String {
    let prefix = name.to_uppercase();
    let cure = match error.kind {
        ErrorKind::Auth if error.status.is_none() => format!("or set {prefix}_API_KEY"),
        _ if error.is_about_unknown_model() => format!("set {prefix}_MODEL to a model that it serves"),
        ErrorKind::Auth => format!("check {prefix}_API_KEY"),
        ErrorKind::Quota => "add credit to its account".into(),
        ErrorKind::RateLimited => format!("set {prefix}_REQUESTS_PER_MINUTE to stay within its limit"),
        ErrorKind::Rejected => format!("check {prefix}_MODEL and {prefix}_BASE_URL"),
        _ => format!("check {prefix}_BASE_URL, and HTTPS_PROXY if the way there needs one"),
    };
    format!("{error}; {cure}")
}
