//! The tools whose code is in askd. Add one to [`all`], and its name to `askd_core::BUILT_IN_TOOLS`.

use askd_core::model::{OpenCall, ToolResult, now};
use futures_util::{FutureExt, future::BoxFuture};
use serde_json::json;

use super::{CallContext, Declaration, Tool};

fn all() -> Vec<Box<dyn Tool>> {
    vec![Box::new(CurrentTime::new())]
}

pub fn load(names: &[String]) -> Vec<Box<dyn Tool>> {
    if names.is_empty() {
        return Vec::new();
    }
    all().into_iter().filter(|tool| names.contains(&tool.declaration().name)).collect()
}

/// Models do not know what day it is.
struct CurrentTime(Declaration);

impl CurrentTime {
    fn new() -> Self {
        Self(Declaration {
            name: "current_time".into(),
            description: "Gives the current date and time, in UTC.".into(),
            parameters: json!({"type": "object", "properties": {}}),
        })
    }
}

impl Tool for CurrentTime {
    fn declaration(&self) -> &Declaration {
        &self.0
    }

    fn run<'a>(&'a self, _: CallContext<'a>, _: &'a OpenCall) -> BoxFuture<'a, ToolResult> {
        async { ToolResult::new(now().format("%A, %Y-%m-%d %H:%M:%S UTC").to_string(), false) }.boxed()
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_api_knows_every_built_in_tool_by_name() {
        let names: Vec<_> = super::all().iter().map(|tool| tool.declaration().name.clone()).collect();
        assert_eq!(names, askd_core::BUILT_IN_TOOLS);
    }
}
