//! Lists and calls the tools of an MCP server over HTTP, in either generation of the protocol.
//!
//! Each operation has a session of its own, so nothing that one user does there reaches another. The caller sets
//! the time limit: dropping an operation's future ends its session. The futures are boxed, so that `rmcp` is
//! compiled here and not in the caller's crate.

mod error;
mod http;
mod output;

use std::{sync::Arc, time::Duration};

pub use error::Error;
use futures_util::{FutureExt, future::BoxFuture};
pub use output::Output;
use reqwest::header::HeaderMap;
use rmcp::{
    RoleClient,
    model::{CallToolRequestParams, ClientCapabilities, ClientConfig, Implementation, ProtocolVersion},
    service::{ClientLifecycleMode, ClientServiceExt, RunningService},
    transport::{StreamableHttpClientTransport, streamable_http_client::StreamableHttpClientTransportConfig},
};
use serde_json::{Map, Value};

pub const MAX_REPLY_BYTES: usize = 8 << 20;
const MAX_PAGES: usize = 10;

pub struct Server {
    pub client: Arc<reqwest::Client>,
    pub url: String,
    pub headers: HeaderMap,
}

pub struct ToolList {
    pub tools: Vec<Tool>,
    /// How long the list may be kept, if the server says.
    pub time_to_live: Option<Duration>,
}

pub struct Tool {
    pub name: String,
    pub description: String,
    pub parameters: Value,
    /// The server says that it only reads, or that a second call changes nothing more.
    pub is_repeatable: bool,
}

impl Server {
    pub fn list_tools(&self) -> BoxFuture<'_, Result<ToolList, Error>> {
        async move {
            let list = self.connect().await?.list_all_tools_with_max_pages(MAX_PAGES).await?;
            let tools = list.items.into_iter().map(Tool::from).collect();
            Ok(ToolList { tools, time_to_live: list.ttl_ms.map(Duration::from_millis) })
        }
        .boxed()
    }

    /// `has_header_arguments` is what [`Tool::has_header_arguments`] said of the tool.
    pub fn call_tool(
        &self,
        name: String,
        arguments: Map<String, Value>,
        has_header_arguments: bool,
    ) -> BoxFuture<'_, Result<Output, Error>> {
        async move {
            let session = self.connect().await?;
            // The transport learns which arguments those are from a list that passes through it.
            if has_header_arguments {
                session.list_all_tools_with_max_pages(MAX_PAGES).await?;
            }
            Ok(session.call_tool(CallToolRequestParams::new(name).with_arguments(arguments)).await?.into())
        }
        .boxed()
    }

    async fn connect(&self) -> Result<RunningService<RoleClient, ClientConfig>, Error> {
        let headers = self.headers.iter().map(|(name, value)| (name.clone(), value.clone())).collect();
        let config = StreamableHttpClientTransportConfig::with_uri(&*self.url)
            .custom_headers(headers)
            // That would send a call a second time.
            .reinit_on_expired_session(false);
        let http = http::Http { client: self.client.clone(), abandoned: Default::default() };
        let unless_connected = http.abandoned.clone().drop_guard();
        let transport = StreamableHttpClientTransport::with_client(http, config);
        let lifecycle = ClientLifecycleMode::Auto {
            preferred_versions: vec![ProtocolVersion::LATEST],
            legacy_version: Some(ProtocolVersion::LATEST_WITH_INITIALIZE),
        };
        // With no capabilities, a server cannot ask for a model, a user's input or a folder.
        let client = ClientConfig::new(
            ClientCapabilities::default(),
            Implementation::new("askd", env!("CARGO_PKG_VERSION")),
        );
        let session = client.serve_with_lifecycle(transport, lifecycle).await?;
        unless_connected.disarm();
        Ok(session)
    }
}

impl Tool {
    /// Says whether the server wants some of the arguments repeated in HTTP headers.
    pub fn has_header_arguments(&self) -> bool {
        self.parameters.to_string().contains("x-mcp-header")
    }
}

impl From<rmcp::model::Tool> for Tool {
    fn from(tool: rmcp::model::Tool) -> Self {
        let hints = tool.annotations.unwrap_or_default();
        Self {
            name: tool.name.into(),
            description: tool.description.map(String::from).or(tool.title).unwrap_or_default(),
            parameters: Value::Object((*tool.input_schema).clone()),
            is_repeatable: hints.read_only_hint == Some(true) || hints.idempotent_hint == Some(true),
        }
    }
}
