//! The tools of a chat that has a datasource.

use std::sync::Arc;

use askd_core::{
    Result, Source,
    model::{Mode, OpenCall, QueryCall, QueryPreview, ToolResult},
};
use askd_llm::Tool;
use askd_sql::Schema;
use serde_json::json;

use super::Context;
use crate::patiently;

const LIST_TABLES: &str = "list_tables";
const DESCRIBE_TABLE: &str = "describe_table";
pub const EXECUTE_QUERY: &str = "execute_query";
const MAX_LISTED: usize = 500;

pub fn declarations() -> [Tool; 3] {
    let tool = |name: &str, description: &str, argument: &str, meaning: &str| Tool {
        name: name.into(),
        description: description.into(),
        parameters: json!({
            "type": "object",
            "properties": {argument: {"type": "string", "description": meaning}},
            "required": if name == LIST_TABLES { vec![] } else { vec![argument] },
        }),
    };
    [
        tool(
            LIST_TABLES,
            "Lists the database's tables and views.",
            "search",
            "Only those whose name holds this",
        ),
        tool(DESCRIBE_TABLE, "Gives a table's columns, keys and known values.", "table", "Its name"),
        tool(
            EXECUTE_QUERY,
            "Runs one SQL statement, and gives the first of its rows.",
            "sql",
            "The statement",
        ),
    ]
}

pub async fn run(context: Context<'_>, source: &Arc<Source>, open: &OpenCall) -> Result<ToolResult> {
    if let Some(query) = &open.query {
        return patiently(|| execute(context, query)).await;
    }
    let knowledge = patiently(|| context.core.knowledge(source)).await?;
    let (schema, argument) =
        (&knowledge.schema, |name| open.call.arguments[name].as_str().unwrap_or_default());
    let text = if open.call.name == LIST_TABLES {
        list(schema, &argument("search").to_lowercase())
    } else {
        let table = argument("table");
        knowledge.describe(schema.find(table).ok_or_else(|| schema.unknown_table(table))?)
    };
    Ok(ToolResult::new(text, false))
}

fn list(schema: &Schema, search: &str) -> String {
    let found: Vec<_> =
        schema.listed().filter(|&place| schema.label(place).to_lowercase().contains(search)).collect();
    let mut lines: Vec<_> = found.iter().take(MAX_LISTED).map(|&place| schema.headline(place)).collect();
    match found.len() {
        0 => lines.push("There is no such table.".into()),
        count if count > MAX_LISTED => lines.push(format!("And {} more: give `search`.", count - MAX_LISTED)),
        _ => {}
    }
    lines.join("\n")
}

/// The run names its datasource, so what was approved for one cannot run on another.
async fn execute(Context { core, tenant, .. }: Context<'_>, query: &QueryCall) -> Result<ToolResult> {
    let mut run = core.store.tenant(tenant.id).run(query.run).await?;
    let source = core.source(tenant, &run.datasource).await?;
    let may_write = source.spec.mode == Mode::Full || source.spec.mode == Mode::Ask && query.is_approved;
    let rows = core.execute(tenant, &source, &mut run, may_write).await?;
    let query = QueryPreview::of(&run, &rows);
    let mut content = json!({"run_id": query.run_id, "columns": query.columns, "rows": query.preview, "row_count": query.row_count});
    if let Some(count) = query.affected_rows {
        content["affected_rows"] = count.into();
    }
    if query.truncated {
        content["truncated"] = "The query has more rows than row_count. Use COUNT for how many.".into();
    }
    if query.preview.len() < query.row_count {
        content["note"] =
            format!("You see only the first {} rows. The user sees them all.", query.preview.len()).into();
    }
    Ok(ToolResult { query: Some(query.into()), ..ToolResult::new(content.to_string(), false) })
}
