//! The tools that a tenant has saved. One with a URL is a [`webhook`], and one without is run by the client.

use std::time::Duration;

use askd_core::{
    Core, Result,
    model::{Named, OpenCall, Tenant, ToolResult, ToolSpec, now},
};
use askd_llm::ToolCall;
use futures_util::{FutureExt, future::BoxFuture};

use super::{CallContext, Declaration, Tool, webhook};

struct TenantTool {
    declaration: Declaration,
    spec: ToolSpec,
}

pub async fn load(core: &Core, tenant: &Tenant, names: &[String]) -> Result<Vec<Box<dyn Tool>>> {
    let mut tools: Vec<Box<dyn Tool>> = Vec::new();
    for Named { name, spec, .. } in core.store.tenant(tenant.id).definitions_named::<ToolSpec>(names).await? {
        let declaration =
            Declaration { name, description: spec.description.clone(), parameters: spec.parameters.clone() };
        tools.push(Box::new(TenantTool { declaration, spec }));
    }
    Ok(tools)
}

impl Tool for TenantTool {
    fn declaration(&self) -> &Declaration {
        &self.declaration
    }

    fn waits(&self) -> bool {
        self.spec.waits()
    }

    fn open(&self, call: ToolCall) -> OpenCall {
        let spec = &self.spec;
        let seconds = if spec.approval.is_some() { spec.seconds_to_approve() } else { spec.seconds_to_run() };
        OpenCall {
            approver: spec.approval,
            client_seconds: spec.url.is_none().then(|| spec.seconds_to_run()),
            expires_at: now() + Duration::from_secs_f64(seconds),
            ..OpenCall::ready(call)
        }
    }

    fn run<'a>(&'a self, context: CallContext<'a>, call: &'a OpenCall) -> BoxFuture<'a, ToolResult> {
        async move { webhook::call(context, &self.spec, call).await.unwrap_or_else(ToolResult::error) }
            .boxed()
    }
}
