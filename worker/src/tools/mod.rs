//! The tools of one ask: what the model is told of them, and what becomes of its calls.

mod current_time;
pub mod database;
mod webhook;

use std::{sync::Arc, time::Duration};

use askd_core::{
    Core, Result, Source,
    model::{Chat, OpenCall, Tenant, ToolResult, ToolSpec, now},
    schema,
    store::CallStart,
};
use askd_llm::{Tool, ToolCall};
use futures_util::future::BoxFuture;
use tokio::sync::Mutex;

/// A tool whose code is in askd. Add one to [`BUILT_IN`], and its name to `askd_core::BUILT_IN_TOOLS`.
pub trait BuiltIn: Sync {
    fn declaration(&self) -> Tool;

    /// The arguments match the declaration. It may run again if its worker dies before the result is stored.
    fn run<'a>(&'a self, context: Context<'a>, call: &'a OpenCall) -> BoxFuture<'a, ToolResult>;
}

const BUILT_IN: &[&dyn BuiltIn] = &[&current_time::CurrentTime];

#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub core: &'a Core,
    pub tenant: &'a Tenant,
    pub chat: &'a Chat,
}

enum Runner {
    BuiltIn(&'static dyn BuiltIn),
    Tenants(Box<ToolSpec>),
    /// The lock keeps a round's statements in their order: one may need what the one before it wrote.
    Database(Arc<Source>, Arc<Mutex<()>>),
}

pub struct Toolbox(Vec<(Tool, Runner)>);

impl Toolbox {
    /// A tool that has been deleted is left out. A tenant's own hides a built-in one of the same name.
    pub async fn load(core: &Core, tenant: &Tenant, names: &[String]) -> Result<Self> {
        let mut tools: Vec<(Tool, Runner)> = Vec::new();
        for own in core.store.tenant(tenant.id).definitions_named::<ToolSpec>(names).await? {
            let tool = Tool {
                name: own.name,
                description: own.spec.description.clone(),
                parameters: own.spec.parameters.clone(),
            };
            tools.push((tool, Runner::Tenants(Box::new(own.spec))));
        }
        for &built_in in BUILT_IN.iter().filter(|_| !names.is_empty()) {
            let tool = built_in.declaration();
            if names.contains(&tool.name) && !tools.iter().any(|(own, _)| own.name == tool.name) {
                tools.push((tool, Runner::BuiltIn(built_in)));
            }
        }
        // The same order in every request, which providers' prompt caches need.
        tools.sort_by_key(|(tool, _)| names.iter().position(|name| *name == tool.name));
        Ok(Self(tools))
    }

    /// They take the place of a tenant's own tools of the same names.
    pub fn add_database_tools(&mut self, source: Option<&Arc<Source>>) {
        let (Some(source), turn) = (source, Arc::new(Mutex::new(()))) else { return };
        for tool in database::declarations() {
            self.0.retain(|(own, _)| own.name != tool.name);
            self.0.push((tool, Runner::Database(source.clone(), turn.clone())));
        }
    }

    /// For a task, which has nobody to wait for. A tool may have been changed since its batch was made.
    pub fn drop_tools_that_wait(&mut self) {
        self.0.retain(|(_, runner)| !matches!(runner, Runner::Tenants(spec) if spec.waits()));
    }

    pub fn declarations(&self) -> Vec<Tool> {
        self.0.iter().map(|(tool, _)| tool.clone()).collect()
    }

    /// Opens a model's call, or answers it at once if it cannot be run.
    pub fn start(&self, call: &ToolCall) -> CallStart {
        let runner = self.find(&call.name).and_then(|(tool, runner)| match &call.arguments {
            arguments if !arguments.is_object() => Err("The arguments are not a JSON object.".into()),
            arguments => schema::validate(&tool.parameters, arguments)
                .map(|()| runner)
                .map_err(|why| format!("The arguments are wrong, {why}")),
        });
        let spec = match runner {
            Err(why) => return CallStart::Refused(call.clone(), ToolResult::error(why)),
            Ok(Runner::BuiltIn(_) | Runner::Database(..)) => None,
            Ok(Runner::Tenants(spec)) => Some(spec),
        };
        let seconds = spec.map_or(0.0, |spec| {
            if spec.approval.is_some() { spec.seconds_to_approve() } else { spec.seconds_to_run() }
        });
        CallStart::Open(OpenCall {
            approver: spec.and_then(|spec| spec.approval),
            client_seconds: spec.filter(|spec| spec.url.is_none()).map(|spec| spec.seconds_to_run()),
            expires_at: now() + Duration::from_secs_f64(seconds),
            ..OpenCall::ready(call.clone())
        })
    }

    pub async fn run(&self, context: Context<'_>, open: &OpenCall) -> ToolResult {
        match self.find(&open.call.name) {
            Err(why) => ToolResult::error(why),
            Ok((_, Runner::BuiltIn(tool))) => tool.run(context, open).await,
            Ok((_, Runner::Database(source, turn))) => {
                let _turn = turn.lock().await;
                database::run(context, source, open)
                    .await
                    .unwrap_or_else(|error| ToolResult::error(error.for_tenant()))
            }
            Ok((_, Runner::Tenants(spec))) => {
                webhook::call(context, spec, open).await.unwrap_or_else(ToolResult::error)
            }
        }
    }

    fn find(&self, name: &str) -> Result<&(Tool, Runner), String> {
        self.0.iter().find(|(tool, _)| tool.name == name).ok_or_else(|| {
            let known: Vec<_> = self.0.iter().map(|(tool, _)| &*tool.name).collect();
            format!("There is no tool called `{name:.100}`. The tools are: [{}].", known.join(", "))
        })
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_api_knows_every_built_in_tool_by_name() {
        let names: Vec<_> = super::BUILT_IN.iter().map(|tool| tool.declaration().name).collect();
        assert_eq!(names, askd_core::BUILT_IN_TOOLS);
    }
}
