//! A scripted OpenAI-compatible provider. The test plays the model, one step at a time, and the
//! server refuses what real ones refuse. It takes any other path too, for other dialects and for tools.

use std::{collections::HashSet, io, sync::Arc};

use axum::{
    Router,
    body::Body,
    extract::{DefaultBodyLimit, State},
    http::{HeaderMap, Response, Uri},
    serve::ListenerExt,
};
use bytes::Bytes;
use serde_json::{Value, json};
use tokio::{
    net::TcpSocket,
    sync::{Mutex, mpsc},
};

use crate::{in_time, text};

#[derive(Clone)]
pub struct Provider {
    pub url: String,
    calls: Arc<Mutex<mpsc::UnboundedReceiver<Call>>>,
}

/// One request, waiting to be answered. Dropping it ends the body, whole or not.
pub struct Call {
    pub body: Value,
    pub key: Option<String>,
    /// The request's path, with its query.
    pub path: String,
    headers: HeaderMap,
    steps: mpsc::UnboundedSender<Step>,
}

enum Step {
    Reply(Response<Body>),
    Send(Bytes),
    Reset,
}

impl Provider {
    pub async fn start() -> Self {
        let socket = TcpSocket::new_v4().unwrap();
        socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
        let url = format!("http://{}/v1", socket.local_addr().unwrap());
        let listener = socket.listen(8192).unwrap().tap_io(|stream| {
            // The connection works without this option too.
            let _ = stream.set_nodelay(true);
        });
        let (sender, calls) = mpsc::unbounded_channel();
        let routes = Router::new().fallback(complete).layer(DefaultBodyLimit::disable());
        tokio::spawn(axum::serve(listener, routes.with_state(sender)).into_future());
        Self { url, calls: Arc::new(Mutex::new(calls)) }
    }

    /// Returns the body of `PUT /v1/providers/{name}` for this provider.
    pub fn spec(&self, key: &str) -> Value {
        json!({"kind": "openai_compatible", "base_url": self.url, "api_key": key, "default_model": "scripted"})
    }

    pub async fn next_call(&self) -> Call {
        in_time("a call to the provider", self.calls.lock().await.recv()).await.unwrap()
    }

    pub async fn has_call(&self) -> bool {
        !self.calls.lock().await.is_empty()
    }

    /// Gives every call from now on to `answer`, each in a task of its own.
    pub fn answer_all<Answer: Future<Output = ()> + Send + 'static>(
        &self,
        answer: impl Fn(Call) -> Answer + Send + 'static,
    ) {
        let calls = self.calls.clone();
        tokio::spawn(async move {
            let mut calls = calls.lock().await;
            while let Some(call) = calls.recv().await {
                tokio::spawn(answer(call));
            }
        });
    }
}

async fn complete(
    State(calls): State<mpsc::UnboundedSender<Call>>,
    uri: Uri,
    headers: HeaderMap,
    body: Bytes,
) -> Response<Body> {
    let path = uri.to_string();
    let body = serde_json::from_slice(&body).unwrap_or_default();
    if let Err(why) = check(&body)
        && path.ends_with("/chat/completions")
    {
        return refusal(400, &[], json!({"error": {"message": why, "type": "invalid_request_error"}}));
    }
    let key = headers
        .get("authorization")
        .and_then(|value| Some(value.to_str().ok()?.strip_prefix("Bearer ")?.into()));
    let (sender, mut steps) = mpsc::unbounded_channel();
    let _ = calls.send(Call { body, key, path, headers, steps: sender });
    let mut first = match steps.recv().await {
        Some(Step::Reply(response)) => return response,
        first => first,
    };
    let chunks = futures_util::stream::poll_fn(move |context| {
        let step = first.take().map_or_else(|| steps.poll_recv(context), |step| Some(step).into());
        step.map(|step| match step? {
            Step::Send(bytes) => Some(Ok(bytes)),
            Step::Reset | Step::Reply(_) => Some(Err(io::Error::other("reset by the script"))),
        })
    });
    Response::builder().header("content-type", "text/event-stream").body(Body::from_stream(chunks)).unwrap()
}

fn check(body: &Value) -> Result<(), &'static str> {
    let messages =
        body["messages"].as_array().filter(|messages| !messages.is_empty()).ok_or("messages is empty")?;
    let mut unanswered = HashSet::new();
    for message in messages {
        if message["role"] == "tool" {
            unanswered.take(&message["tool_call_id"]).ok_or("a tool message answers no call")?;
            continue;
        }
        if !unanswered.is_empty() {
            return Err("a tool call has no result");
        }
        unanswered.extend(message["tool_calls"].as_array().into_iter().flatten().map(|call| &call["id"]));
        let is_empty = message["content"].is_null()
            || message["content"].as_str().is_some_and(|text| text.trim().is_empty());
        if is_empty && unanswered.is_empty() {
            return Err("a message is empty");
        }
    }
    if messages[messages.len() - 1]["role"] == "assistant" || !unanswered.is_empty() {
        return Err("the last message is the assistant's");
    }
    Ok(())
}

fn refusal(status: u16, headers: &[(&str, &str)], body: Value) -> Response<Body> {
    let mut response = Response::builder().status(status);
    for &(name, value) in headers {
        response = response.header(name, value);
    }
    response.body(body.to_string().into()).unwrap()
}

impl Call {
    /// Returns each message as `role: content`.
    pub fn lines(&self) -> Vec<String> {
        let line = |message: &Value| {
            format!("{}: {}", text(&message["role"]), message["content"].as_str().unwrap_or_default())
        };
        self.body["messages"].as_array().unwrap().iter().map(line).collect()
    }

    pub fn question(&self) -> String {
        text(&self.body["messages"].as_array().unwrap().last().unwrap()["content"])
    }

    pub fn raw(&self, bytes: impl AsRef<[u8]>) {
        let _ = self.steps.send(Step::Send(Bytes::copy_from_slice(bytes.as_ref())));
    }

    pub fn event(&self, event: Value) {
        self.raw(format!("data: {event}\n\n"));
    }

    pub fn delta(&self, delta: Value) {
        self.event(json!({"model": "scripted-1", "choices": [{"index": 0, "delta": delta}]}));
    }

    pub fn text(&self, text: &str) {
        self.delta(json!({"content": text}));
    }

    pub fn finish(self) {
        self.finish_with("stop", 11, 7);
    }

    pub fn finish_with(self, reason: &str, input_tokens: u32, output_tokens: u32) {
        self.event(json!({"choices": [{"index": 0, "delta": {}, "finish_reason": reason}]}));
        self.event(json!({"choices": [], "usage": {"prompt_tokens": input_tokens, "completion_tokens": output_tokens}}));
        self.raw("data: [DONE]\n\n");
    }

    pub fn answer(self, text: &str) {
        self.text(text);
        self.finish();
    }

    pub fn refuse(self, status: u16, headers: &[(&str, &str)], error: Value) {
        let _ = self.steps.send(Step::Reply(refusal(status, headers, json!({"error": error}))));
    }

    /// Answers with tool calls. Each is an id, a tool's name and the text of its arguments.
    pub fn call_tools(self, calls: &[(&str, &str, String)]) {
        for (index, (id, name, arguments)) in calls.iter().enumerate() {
            self.delta(json!({"tool_calls": [{"index": index, "id": id, "function": {"name": name}}]}));
            self.delta(json!({"tool_calls": [{"index": index, "function": {"arguments": arguments}}]}));
        }
        self.finish_with("tool_calls", 11, 7);
    }

    /// Answers with a body that is not a stream.
    pub fn reply(self, status: u16, body: &str) {
        let response = Response::builder().status(status).body(body.to_owned().into()).unwrap();
        let _ = self.steps.send(Step::Reply(response));
    }

    pub fn reply_json(self, body: Value) {
        let _ = self.steps.send(Step::Reply(refusal(200, &[("content-type", "application/json")], body)));
    }

    pub fn header(&self, name: &str) -> &str {
        self.headers.get(name).map_or("", |value| value.to_str().unwrap())
    }

    /// Breaks the connection.
    pub fn reset(self) {
        let _ = self.steps.send(Step::Reset);
    }

    /// Waits until askd has closed its side.
    pub async fn closed(&self) {
        in_time("the provider's connection to close", self.steps.closed()).await;
    }

    pub fn is_closed(&self) -> bool {
        self.steps.is_closed()
    }
}
