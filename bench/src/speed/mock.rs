//! A paced provider. The question says how many chunks to send and how far apart, and each chunk
//! carries its index and the time at which it was sent.

use std::{
    convert::Infallible,
    sync::{Arc, LazyLock},
    time::Duration,
};

use anyhow::Result;
use axum::body::Body;
use bytes::Bytes;
use futures_util::stream;
use hyper::{
    Request, Response,
    body::Incoming,
    server::conn::{http1, http2},
    service::service_fn,
};
use hyper_util::rt::{TokioExecutor, TokioIo};
use rustls::{ServerConfig, pki_types::PrivateKeyDer};
use serde_json::{Value, json};
use tokio::{net::TcpListener, time::Instant};
use tokio_rustls::TlsAcceptor;

const STREAMS_PER_HTTP2_CONNECTION: u32 = 100;
const ENVELOPE: &str = r#""id":"chatcmpl-0123456789abcdefghijklmnopqrs","object":"chat.completion.chunk","created":1800000000,"model":"mock","system_fingerprint":"fp_0123456789""#;

/// The shape of one answer.
#[derive(Clone, Copy)]
pub struct Pace {
    pub chunks: u32,
    pub gap: Duration,
}

impl Pace {
    pub const fn new(chunks: u32, gap_ms: u64) -> Self {
        Self { chunks, gap: Duration::from_millis(gap_ms) }
    }

    pub fn question(self) -> String {
        format!("{} {}", self.chunks, self.gap.as_micros())
    }

    fn of_question(question: &str) -> Option<Self> {
        let (chunks, gap) = question.split_once(' ')?;
        Some(Self { chunks: chunks.parse().ok()?, gap: Duration::from_micros(gap.parse().ok()?) })
    }
}

/// Reads the one clock of the mock and the clients, which share a process.
pub fn micros() -> u64 {
    static START: LazyLock<Instant> = LazyLock::new(Instant::now);
    START.elapsed().as_micros() as u64
}

pub struct Mock {
    /// This URL serves HTTP/1.1. It has no `/v1` at its end.
    pub url: String,
    /// This URL serves only HTTP/2, over TLS.
    pub http2_url: String,
    pub certificate: tempfile::NamedTempFile,
}

impl Mock {
    pub fn start() -> Result<Self> {
        let plain = super::listen(0)?;
        let secure = super::listen(0)?;
        let url = format!("http://{}", plain.local_addr()?);
        let http2_url = format!("https://{}", secure.local_addr()?);
        let signed = rcgen::generate_simple_self_signed(["127.0.0.1".into()])?;
        let certificate = tempfile::NamedTempFile::new()?;
        std::fs::write(&certificate, signed.cert.pem())?;
        let key = PrivateKeyDer::Pkcs8(signed.signing_key.serialize_der().into());
        let mut tls =
            ServerConfig::builder_with_provider(rustls::crypto::aws_lc_rs::default_provider().into())
                .with_safe_default_protocol_versions()?
                .with_no_client_auth()
                .with_single_cert(vec![signed.cert.der().clone()], key)?;
        tls.alpn_protocols = vec![b"h2".to_vec()];
        tokio::spawn(accept(plain, None));
        tokio::spawn(accept(secure, Some(Arc::new(tls).into())));
        Ok(Self { url, http2_url, certificate })
    }
}

async fn accept(listener: TcpListener, tls: Option<TlsAcceptor>) {
    while let Ok((stream, _)) = listener.accept().await {
        let tls = tls.clone();
        tokio::spawn(async move {
            stream.set_nodelay(true)?;
            let Some(tls) = tls else {
                return anyhow::Ok(
                    http1::Builder::new().serve_connection(TokioIo::new(stream), service_fn(respond)).await?,
                );
            };
            let mut server = http2::Builder::new(TokioExecutor::new());
            server.max_concurrent_streams(STREAMS_PER_HTTP2_CONNECTION);
            Ok(server.serve_connection(TokioIo::new(tls.accept(stream).await?), service_fn(respond)).await?)
        });
    }
}

async fn respond(request: Request<Incoming>) -> Result<Response<Body>> {
    let body = axum::body::to_bytes(Body::new(request.into_body()), usize::MAX).await?;
    let body: Value = serde_json::from_slice(&body).unwrap_or_default();
    let question = body["messages"].as_array().and_then(|messages| messages.last()?["content"].as_str());
    let Some(pace) = question.and_then(Pace::of_question) else {
        // A request with no question is a gateway's health check, or its look at the models.
        let models =
            json!({"object": "list", "data": [{"id": "mock", "object": "model", "owned_by": "bench"}]});
        return Ok(Response::builder()
            .header("content-type", "application/json")
            .body(models.to_string().into())?);
    };
    let started = Instant::now();
    let chunks = stream::unfold(0, move |index| async move {
        if index >= pace.chunks {
            return None;
        }
        if index > 0 && !pace.gap.is_zero() {
            tokio::time::sleep_until(started + pace.gap * index).await;
        }
        Some((Ok::<_, Infallible>(chunk(index, pace.chunks)), index + 1))
    });
    Ok(Response::builder().header("content-type", "text/event-stream").body(Body::from_stream(chunks))?)
}

fn chunk(index: u32, count: u32) -> Bytes {
    let choice = |delta: &str, finish| {
        format!(
            "data: {{{ENVELOPE},\"choices\":[{{\"index\":0,\"delta\":{{{delta}}},\"finish_reason\":{finish}}}]}}\n\n"
        )
    };
    let mut text = choice(&format!("\"content\":\"{index}@{};\"", micros()), "null");
    if index + 1 == count {
        let usage = json!({"prompt_tokens": 10, "completion_tokens": count, "total_tokens": count + 10});
        text += &choice("", "\"stop\"");
        text += &format!("data: {{{ENVELOPE},\"choices\":[],\"usage\":{usage}}}\n\ndata: [DONE]\n\n");
    }
    text.into()
}
