//! The tools that a chat may list by name. The worker has their code, in `worker/src/tools/`.

use super::Planner;
use crate::{
    Error, Result,
    model::{McpServerSpec, Tenant, ToolSpec},
};

/// The tools that every tenant has.
pub const BUILT_IN_TOOLS: &[&str] = &["current_time"];

pub(crate) struct KnownTool {
    pub name: String,
    /// A call to it needs a person's approval or a client.
    pub waits: bool,
}

impl Planner {
    pub(super) async fn check_mcp_servers(&self, tenant: &Tenant, names: &[String]) -> Result<()> {
        let known = self.store.tenant(tenant.id).definitions_named::<McpServerSpec>(names).await?;
        match names.iter().find(|&name| known.iter().all(|server| server.name != *name)) {
            Some(name) => Err(Error::Invalid(format!("mcp_servers: there is none called `{name:.100}`"))),
            None => Ok(()),
        }
    }

    /// Looks up `names` in every kind of tool. A name that no kind knows is left out.
    pub(crate) async fn known_tools(&self, tenant: &Tenant, names: &[String]) -> Result<Vec<KnownTool>> {
        let mut known = Vec::new();
        for tool in self.store.tenant(tenant.id).definitions_named::<ToolSpec>(names).await? {
            known.push(KnownTool { waits: tool.spec.waits(), name: tool.name });
        }
        for name in names.iter().filter(|name| BUILT_IN_TOOLS.contains(&name.as_str())) {
            known.push(KnownTool { name: name.clone(), waits: false });
        }
        Ok(known)
    }
}
