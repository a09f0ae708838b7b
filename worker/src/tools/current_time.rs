//! Models do not know what day it is.

use askd_core::model::{OpenCall, ToolResult, now};
use askd_llm::Tool;
use futures_util::{FutureExt, future::BoxFuture};
use serde_json::json;

use super::{BuiltIn, Context};

pub struct CurrentTime;

impl BuiltIn for CurrentTime {
    fn declaration(&self) -> Tool {
        let parameters = json!({"type": "object", "properties": {}});
        Tool {
            name: "current_time".into(),
            description: "Gives the current date and time, in UTC.".into(),
            parameters,
        }
    }

    fn run<'a>(&'a self, _: Context<'a>, _: &'a OpenCall) -> BoxFuture<'a, ToolResult> {
        async { ToolResult::new(now().format("%A, %Y-%m-%d %H:%M:%S UTC").to_string(), false) }.boxed()
    }
}
