//! Puts a key, a cloud's token or a signature on a request.

use std::time::SystemTime;

use askd_identity::{Credential, Identity};
use aws_credential_types::Credentials;
use aws_sigv4::{
    http_request::{SignableBody, SignableRequest, SigningSettings, sign},
    sign::v4::SigningParams,
};
use reqwest::Method;
use secrecy::ExposeSecret;

use crate::{AwsKeys, Connection, Error, ErrorKind, Kind};

/// Returns the headers that prove who is calling.
pub(super) async fn headers(
    Connection { client, endpoint, options }: Connection<'_>,
    method: &Method,
    url: &str,
    body: &[u8],
) -> Result<Vec<(String, String)>, Error> {
    let signed = |keys: &AwsKeys| {
        aws_headers(keys, &endpoint.region, method, url, body, SystemTime::now())
            .map_err(|error| Error::new(ErrorKind::Rejected, format!("could not sign the request: {error}")))
    };
    match (&endpoint.api_key, &endpoint.aws_keys, &options.identity) {
        (Some(key), ..) => Ok(vec![key_header(endpoint.kind, key.expose_secret())]),
        (None, Some(keys), _) => signed(keys),
        // Few calls fetch a credential, so the others keep no room for that.
        (None, None, Some(identity)) => match Box::pin(fetch(identity, client)).await {
            Ok(Credential::Bearer(token)) => Ok(vec![bearer(token.expose_secret())]),
            Ok(Credential::Aws { access_key_id, secret_access_key, session_token }) => {
                signed(&AwsKeys { access_key_id, secret_access_key, session_token })
            }
            Err(error) if options.may_go_unsigned && !error.retryable => Ok(Vec::new()),
            Err(error) => Err(error),
        },
        (None, None, None) => Ok(Vec::new()),
    }
}

async fn fetch(identity: &Identity, client: &reqwest::Client) -> Result<Credential, Error> {
    identity.credential(client).await.map_err(|error| {
        let kind = if error.is_transient { ErrorKind::Unavailable } else { ErrorKind::Auth };
        Error::new(kind, format!("could not get credentials for the provider: {error}"))
    })
}

fn key_header(kind: Kind, key: &str) -> (String, String) {
    // These two clouds take a key or an access token, each in its own header. The start tells which this is.
    let is_token = match kind {
        Kind::Vertex => !key.starts_with("AIza") && !key.starts_with("AQ."),
        Kind::Azure => key.starts_with("eyJ") && key.contains('.'),
        _ => false,
    };
    match kind.vendor().key_header {
        Some(name) if !is_token => (name.into(), key.into()),
        _ => bearer(key),
    }
}

fn bearer(token: &str) -> (String, String) {
    ("authorization".into(), format!("Bearer {token}"))
}

pub(crate) fn aws_headers(
    keys: &AwsKeys,
    region: &str,
    method: &Method,
    url: &str,
    body: &[u8],
    time: SystemTime,
) -> Result<Vec<(String, String)>, Box<dyn std::error::Error>> {
    let token = keys.session_token.as_ref().map(|token| token.expose_secret().to_owned());
    let identity = Credentials::new(
        keys.access_key_id.expose_secret(),
        keys.secret_access_key.expose_secret(),
        token,
        None,
        "askd",
    )
    .into();
    let params = SigningParams::builder().identity(&identity).region(region).name("bedrock").time(time);
    let params = params.settings(SigningSettings::default()).build()?.into();
    let request = SignableRequest::new(
        method.as_str(),
        url,
        [("content-type", "application/json")].into_iter(),
        SignableBody::Bytes(body),
    )?;
    let (instructions, _) = sign(request, &params)?.into_parts();
    Ok(instructions.headers().map(|(name, value)| (name.into(), value.into())).collect())
}
