//! The HTTP client that `rmcp` is given. It bounds two things that `rmcp` leaves to the server.

use std::{collections::HashMap, sync::Arc, time::Duration};

use futures_util::stream::BoxStream;
use reqwest::header::{HeaderName, HeaderValue};
use rmcp::{
    model::ClientJsonRpcMessage,
    transport::streamable_http_client::{
        SseError, StreamableHttpClient, StreamableHttpError, StreamableHttpPostResponse,
        StreamableHttpResponseLimits,
    },
};
use sse_stream::Sse;
use tokio_util::sync::CancellationToken;

use crate::MAX_REPLY_BYTES;

/// A server may end every stream at once, and say to come straight back.
const STREAM_PAUSE: Duration = Duration::from_millis(200);

type Headers = HashMap<HeaderName, HeaderValue>;
type Outcome<T> = Result<T, StreamableHttpError<reqwest::Error>>;

#[derive(Clone)]
pub struct Http {
    pub client: Arc<reqwest::Client>,
    /// `rmcp` does not notice that a handshake has been given up, and would keep its connection for ever.
    pub abandoned: CancellationToken,
}

impl StreamableHttpClient for Http {
    type Error = reqwest::Error;

    async fn post_message(
        &self,
        uri: Arc<str>,
        message: ClientJsonRpcMessage,
        session: Option<Arc<str>>,
        token: Option<String>,
        headers: Headers,
    ) -> Outcome<StreamableHttpPostResponse> {
        let mut limits = StreamableHttpResponseLimits::default();
        limits.max_json_response_size = MAX_REPLY_BYTES;
        limits.max_sse_event_size = MAX_REPLY_BYTES;
        let post =
            self.client.post_message_with_response_limits(uri, message, session, token, headers, limits);
        self.abandoned
            .run_until_cancelled(post)
            .await
            .unwrap_or(Err(StreamableHttpError::TransportChannelClosed))
    }

    async fn get_stream(
        &self,
        uri: Arc<str>,
        session: Option<Arc<str>>,
        last_event: Option<String>,
        token: Option<String>,
        headers: Headers,
    ) -> Outcome<BoxStream<'static, Result<Sse, SseError>>> {
        tokio::time::sleep(STREAM_PAUSE).await;
        self.client
            .get_stream_with_max_sse_event_size(uri, session, last_event, token, headers, MAX_REPLY_BYTES)
            .await
    }

    async fn delete_session(
        &self,
        uri: Arc<str>,
        session: Arc<str>,
        token: Option<String>,
        headers: Headers,
    ) -> Outcome<()> {
        self.client.delete_session(uri, session, token, headers).await
    }
}
