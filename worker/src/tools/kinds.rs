//! The kinds of tool, and which tools of each kind an ask gets.

use std::sync::Arc;

use askd_core::{
    Core, Plan, Result, Source,
    model::{Chat, OpenCall, Tenant},
};

use futures_util::FutureExt;

use super::{Toolbox, built_in, mcp, tenant};
use crate::datasource;

impl Toolbox {
    /// Loads the tools that the model is to be offered.
    pub async fn for_plan(core: &Core, tenant: &Tenant, plan: &Plan) -> Result<Self> {
        let mut toolbox = load(core, tenant, &plan.tools, plan.datasource.as_ref()).await?;
        if !plan.mcp_servers.is_empty() {
            mcp::offer(core, tenant, &plan.mcp_servers, &mut toolbox).boxed().await?;
        }
        Ok(toolbox)
    }

    /// Loads the tools that `calls` name. The chat may have stopped listing them since the model called them.
    pub async fn for_calls(core: &Core, tenant: &Tenant, chat: &Chat, calls: &[OpenCall]) -> Result<Self> {
        let names: Vec<_> =
            calls.iter().filter(|open| open.mcp.is_none()).map(|open| open.call.name.clone()).collect();
        let source = core.datasources.of_chat(tenant, &chat.spec).await?;
        let mut toolbox = load(core, tenant, &names, source.as_ref()).await?;
        toolbox.add(mcp::for_calls(core, tenant, calls).await?);
        Ok(toolbox)
    }
}

/// A later kind hides an earlier one's tool of the same name. A name that no kind knows is left out.
async fn load(
    core: &Core,
    tenant: &Tenant,
    names: &[String],
    source: Option<&Arc<Source>>,
) -> Result<Toolbox> {
    let mut toolbox = Toolbox::default();
    toolbox.add(built_in::load(names));
    toolbox.add(tenant::load(core, tenant, names).await?);
    // Providers' prompt caches need the same order in every request.
    toolbox.tools.sort_by_key(|tool| names.iter().position(|name| *name == tool.declaration().name));
    if let Some(source) = source {
        toolbox.add(datasource::load_tools(source));
    }
    Ok(toolbox)
}
