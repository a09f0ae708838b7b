//! The tools of one ask: what the model is told of them, and what becomes of its calls.
//!
//! To add a kind of tool, implement [`Tool`] in a module of its own, and load it in [`kinds`].
//! `docs/architecture.md` lists what it needs outside the worker.

mod built_in;
mod kinds;
mod mcp;
mod tenant;
mod webhook;

use askd_core::{
    Core,
    model::{Chat, OpenCall, Tenant, ToolResult},
    schema,
    store::CallStart,
};
use askd_llm::{Tool as Declaration, ToolCall, Warning};
use futures_util::future::BoxFuture;
use serde_json::Value;

pub trait Tool: Send + Sync {
    /// Returns what the model is told of the tool.
    fn declaration(&self) -> &Declaration;

    /// Says whether a call needs a person's approval or a client. Such a tool is not offered to an ask whose
    /// policy does not let tools wait.
    fn waits(&self) -> bool {
        false
    }

    /// Says how `arguments` depart from the declaration, if they do.
    fn check(&self, arguments: &Value) -> Result<(), String> {
        schema::validate(&self.declaration().parameters, arguments)
    }

    /// Opens a call whose arguments match the declaration. A tool that waits says here for whom, and how long.
    fn open(&self, call: ToolCall) -> OpenCall {
        OpenCall::ready(call)
    }

    /// Runs a call. It is asked to again if its worker dies before the result is stored, which `call.runs` shows.
    fn run<'a>(&'a self, context: CallContext<'a>, call: &'a OpenCall) -> BoxFuture<'a, ToolResult>;
}

#[derive(Clone, Copy)]
pub struct CallContext<'a> {
    pub core: &'a Core,
    pub tenant: &'a Tenant,
    pub chat: &'a Chat,
}

#[derive(Default)]
pub struct Toolbox {
    tools: Vec<Box<dyn Tool>>,
    /// These name the tools that could not be offered.
    pub warnings: Vec<Warning>,
}

impl Toolbox {
    /// Each of `tools` takes the place of an earlier one with the same name.
    fn add(&mut self, tools: Vec<Box<dyn Tool>>) {
        for tool in tools {
            self.tools.retain(|earlier| earlier.declaration().name != tool.declaration().name);
            self.tools.push(tool);
        }
    }

    pub fn remove_tools_that_wait(&mut self) {
        self.tools.retain(|tool| !tool.waits());
    }

    pub fn declarations(&self) -> Vec<Declaration> {
        self.tools.iter().map(|tool| tool.declaration().clone()).collect()
    }

    /// Opens a model's call, or answers it at once if it cannot be run.
    pub fn start(&self, call: &ToolCall) -> CallStart {
        match self.check(call) {
            Ok(tool) => CallStart::Open(tool.open(call.clone())),
            Err(why) => CallStart::Refused(call.clone(), ToolResult::error(why)),
        }
    }

    pub async fn run(&self, context: CallContext<'_>, open: &OpenCall) -> ToolResult {
        match self.find(&open.call.name) {
            Ok(tool) => tool.run(context, open).await,
            Err(why) => ToolResult::error(why),
        }
    }

    /// Finds a call's tool and checks its arguments. The error is for the model to read.
    fn check(&self, call: &ToolCall) -> Result<&dyn Tool, String> {
        let tool = self.find(&call.name)?;
        if !call.arguments.is_object() {
            return Err("The arguments are not a JSON object.".into());
        }
        tool.check(&call.arguments).map_err(|why| format!("The arguments are wrong, {why}"))?;
        Ok(tool)
    }

    fn find(&self, name: &str) -> Result<&dyn Tool, String> {
        let found = self.tools.iter().find(|tool| tool.declaration().name == name);
        found.map(Box::as_ref).ok_or_else(|| {
            let known: Vec<_> = self.tools.iter().map(|tool| &*tool.declaration().name).collect();
            format!("There is no tool called `{name:.100}`. The tools are: [{}].", known.join(", "))
        })
    }
}
