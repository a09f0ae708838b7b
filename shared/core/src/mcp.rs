//! A tenant's MCP servers, reached through the guarded client: their lists of tools, and calls to those.

use std::{sync::Arc, time::Duration};

use askd_mcp::{Output, Server};
use moka::sync::Cache;
use serde_json::{Value, json};
use tokio::{
    sync::Mutex,
    time::{Instant, timeout},
};

use crate::{
    Files, TenantId,
    model::{
        FileSource, MAX_ATTACHMENTS, McpCall, McpServerSpec, McpTool, Named, Tenant, Timestamp, ToolResult,
    },
    outbound::{Outbound, Reach},
    schema,
};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// An answer waits for a list, so that gets less time than a call may.
const MAX_LIST_TIME: Duration = Duration::from_secs(10);
/// A list is kept for as long as its server allows, up to the longest. An older server says nothing of that.
const DEFAULT_LIFE: Duration = Duration::from_secs(60);
const LONGEST_LIFE: Duration = Duration::from_secs(3600);
/// A server that could not be listed is not asked again for this long, so that few answers wait for it.
const FAILURE_LIFE: Duration = Duration::from_secs(5);
const SLOW_FAILURE: Duration = Duration::from_secs(1);
const MAX_LISTS: u64 = 2000;
const MAX_TOOLS_IN_LIST: usize = 1000;
const MAX_LIST_BYTES: usize = 2 << 20;
const MAX_DESCRIPTION_CHARS: usize = 4096;

/// The error says why the server could not be listed.
type Listing = Result<Arc<[McpTool]>, String>;
type Fetched = Result<(Arc<[McpTool]>, Duration), String>;

/// This has the time when the server was saved, so a change to it takes effect at once.
type ListKey = (TenantId, String, Timestamp);

pub struct Mcp {
    outbound: Arc<Outbound>,
    files: Arc<Files>,
    lists: Cache<ListKey, Arc<Mutex<Option<Kept>>>>,
}

struct Kept {
    /// The last request failed slowly, so the next is made in the background.
    is_hanging: bool,
    listing: Listing,
    until: Instant,
}

impl Mcp {
    pub(crate) fn new(outbound: Arc<Outbound>, files: Arc<Files>) -> Self {
        Self {
            outbound,
            files,
            lists: Cache::builder().max_capacity(MAX_LISTS).time_to_idle(LONGEST_LIFE).build(),
        }
    }

    /// Returns the server's tools, from the cache where that is allowed. While the server is away its last list
    /// stands, so that a call tells the model what is wrong.
    pub async fn tools(&self, tenant: &Tenant, server: &Named<McpServerSpec>) -> Listing {
        let wanted_at = Instant::now();
        let place = self.lists.get_with((tenant.id, server.name.clone(), server.updated_at), Arc::default);
        let mut guard = place.clone().lock_owned().await;
        // Those who have waited for one request share its reply, even if that may not be kept.
        if let Some(kept) = guard.as_ref().filter(|kept| wanted_at <= kept.until) {
            return kept.listing.clone();
        }
        let fetch = self.fetch_tools(tenant, &server.spec);
        if let Some(kept) = guard.as_mut().filter(|kept| kept.is_hanging) {
            kept.until = Instant::now() + MAX_LIST_TIME + FAILURE_LIFE;
            tokio::spawn(async move {
                let started = Instant::now();
                let fetched = fetch.await;
                // The next answer to come gets it.
                let _ = keep(&mut *place.lock().await, fetched, started);
            });
            return kept.listing.clone();
        }
        let started = Instant::now();
        keep(&mut guard, fetch.await, started)
    }

    /// Asks the server itself. This also returns how long the list may be kept.
    pub fn fetch_tools(
        &self,
        tenant: &Tenant,
        spec: &McpServerSpec,
    ) -> impl Future<Output = Fetched> + use<> {
        let server = self.server(tenant, spec);
        let limit = spec.timeout().min(MAX_LIST_TIME);
        async move { read_list(within(limit, server?.list_tools()).await?) }
    }

    /// Whatever goes wrong becomes an error result. The result's files are stored, and nothing holds them yet.
    pub async fn call(
        &self,
        tenant: &Tenant,
        spec: &McpServerSpec,
        call: &McpCall,
        arguments: &Value,
    ) -> ToolResult {
        let Output { mut text, mut files, is_error } =
            match self.exchange(tenant, spec, call, arguments).await {
                Ok(output) => output,
                Err(why) => {
                    return ToolResult::error(format!("The call to the MCP server failed, because {why}."));
                }
            };
        if files.len() > MAX_ATTACHMENTS {
            files.truncate(MAX_ATTACHMENTS);
            text += &format!("\n[Only the first {MAX_ATTACHMENTS} files were kept.]");
        }
        let source = |(number, bytes)| FileSource::Inline { filename: format!("result-{number}"), bytes };
        let sources = (1..).zip(files).map(source).collect();
        let files =
            self.files.store_inline(tenant, Reach::of(tenant), sources).await.unwrap_or_else(|error| {
                text += &format!("\n[The result's files could not be kept: {}]", error.for_tenant());
                Vec::new()
            });
        if text.is_empty() && !files.is_empty() {
            text = "(The result has only files.)".into();
        }
        let result = if is_error { ToolResult::error(text) } else { ToolResult::new(text, false) };
        ToolResult { files, ..result }
    }

    async fn exchange(
        &self,
        tenant: &Tenant,
        spec: &McpServerSpec,
        call: &McpCall,
        arguments: &Value,
    ) -> Result<Output, String> {
        let server = self.server(tenant, spec)?;
        let arguments = arguments.as_object().cloned().unwrap_or_default();
        within(spec.timeout(), server.call_tool(call.tool.clone(), arguments, call.has_header_arguments))
            .await
    }

    fn server(&self, tenant: &Tenant, spec: &McpServerSpec) -> Result<Server, String> {
        let client = self
            .outbound
            .client(Reach::of(tenant), &spec.url, CONNECT_TIMEOUT)
            .map_err(|error| error.for_tenant())?;
        let headers = spec.header_map().map_err(|error| error.for_tenant())?;
        Ok(Server { client, url: spec.url.clone(), headers })
    }
}

fn read_list(list: askd_mcp::ToolList) -> Fetched {
    if list.tools.len() > MAX_TOOLS_IN_LIST {
        return Err(format!("it has more than the limit of {MAX_TOOLS_IN_LIST} tools"));
    }
    let size =
        |tool: &askd_mcp::Tool| tool.name.len() + tool.description.len() + tool.parameters.to_string().len();
    if list.tools.iter().map(size).sum::<usize>() > MAX_LIST_BYTES {
        return Err(format!("its list of tools is past the limit of {} MiB", MAX_LIST_BYTES >> 20));
    }
    let life = list.time_to_live.unwrap_or(DEFAULT_LIFE).min(LONGEST_LIFE);
    Ok((list.tools.into_iter().map(usable).collect(), life))
}

fn keep(kept: &mut Option<Kept>, fetched: Fetched, started: Instant) -> Listing {
    let is_hanging = fetched.is_err() && started.elapsed() >= SLOW_FAILURE;
    let (listing, life) = match fetched {
        Ok((tools, life)) => (Ok(tools), life),
        Err(why) => (kept.take().and_then(|kept| kept.listing.ok()).ok_or(why), FAILURE_LIFE),
    };
    *kept = Some(Kept { listing: listing.clone(), is_hanging, until: Instant::now() + life });
    listing
}

async fn within<T>(
    limit: Duration,
    exchange: impl Future<Output = Result<T, askd_mcp::Error>>,
) -> Result<T, String> {
    let outcome = timeout(limit, exchange)
        .await
        .map_err(|_| format!("it timed out after {} seconds", limit.as_secs_f64()))?;
    outcome.map_err(|error| error.to_string().replace('\0', ""))
}

/// One declaration that a provider refuses would fail every request, so each is put in the form that all take.
fn usable(tool: askd_mcp::Tool) -> McpTool {
    let has_header_arguments = tool.has_header_arguments();
    let mut parameters = tool.parameters;
    for (keyword, default) in [("type", json!("object")), ("properties", json!({}))] {
        if parameters[keyword].is_null() {
            parameters[keyword] = default;
        }
    }
    let problem = if parameters["type"] != "object" || !parameters["properties"].is_object() {
        Some("its parameters do not describe an object".to_owned())
    } else if parameters.to_string().len() > schema::MAX_SCHEMA_BYTES {
        Some(format!("its parameters are past the limit of {} bytes", schema::MAX_SCHEMA_BYTES))
    } else {
        None
    };
    let description = if tool.description.trim().is_empty() { &tool.name } else { &tool.description };
    McpTool {
        description: format!("{description:.MAX_DESCRIPTION_CHARS$}"),
        name: tool.name,
        repeatable: tool.is_repeatable,
        parameters,
        problem,
        has_header_arguments,
    }
}
