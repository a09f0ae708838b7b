//! Says in a few words why an exchange failed. A model reads them, so they never hold the URL, which may have a key.

use rmcp::{
    service::{ClientInitializeError, ServiceError},
    transport::{DynamicTransportError, streamable_http_client::StreamableHttpError},
};

#[derive(Clone, Debug, thiserror::Error)]
#[error("{0:.1000}")]
pub struct Error(String);

impl From<ClientInitializeError> for Error {
    fn from(error: ClientInitializeError) -> Self {
        match error {
            ClientInitializeError::LegacyFallbackFailed { fallback, .. } => Self::from(*fallback),
            ClientInitializeError::TransportError { error, .. } => error.into(),
            ClientInitializeError::JsonRpcError(error) => Self(format!("it refused: {}", error.message)),
            error @ ClientInitializeError::NoCompatibleProtocolVersion { .. } => Self(error.to_string()),
            _ => Self("it does not answer as an MCP server does".into()),
        }
    }
}

impl From<ServiceError> for Error {
    fn from(error: ServiceError) -> Self {
        match error {
            ServiceError::TransportSend(error) => error.into(),
            ServiceError::McpError(error) => Self(format!("it refused: {}", error.message)),
            ServiceError::TransportClosed => Self("the connection ended before its reply".into()),
            other => Self(format!("its reply cannot be used: {other}")),
        }
    }
}

impl From<DynamicTransportError> for Error {
    fn from(error: DynamicTransportError) -> Self {
        Self(match error.error.downcast::<StreamableHttpError<reqwest::Error>>().map(|error| *error) {
            Ok(StreamableHttpError::Client(error)) => {
                format!("it could not be reached: {}", root_cause(&error.without_url()))
            }
            Ok(StreamableHttpError::AuthRequired(_) | StreamableHttpError::InsufficientScope(_)) => {
                "it refused the credentials in its headers".into()
            }
            Ok(other) => other.to_string(),
            Err(_) => "the connection failed".into(),
        })
    }
}

fn root_cause(mut error: &dyn std::error::Error) -> &dyn std::error::Error {
    while let Some(source) = error.source() {
        error = source;
    }
    error
}
