//! The tools of a chat that has a datasource.

use std::sync::Arc;

use askd_core::{
    Result, Source,
    model::{Mode, OpenCall, QueryCall, QueryPreview, ToolResult},
};
use askd_llm::Tool as Declaration;
use askd_sql::Schema;
use futures_util::{FutureExt, future::BoxFuture};
use serde_json::{Value, json};
use tokio::sync::Mutex;

use crate::{
    retry::retry_transient,
    tools::{CallContext, Tool},
};

const LIST_TABLES: &str = "list_tables";
const DESCRIBE_TABLE: &str = "describe_table";
pub const EXECUTE_QUERY: &str = "execute_query";
pub const READ_ALL: &str = "read_all";
const MAX_LISTED: usize = 500;

struct DatabaseTool {
    declaration: Declaration,
    source: Arc<Source>,
    /// This keeps a round's statements in their order: one may need what the one before it wrote.
    turn: Arc<Mutex<()>>,
}

pub fn load(source: &Arc<Source>) -> Vec<Box<dyn Tool>> {
    let turn = Arc::new(Mutex::new(()));
    let mut tools: Vec<Box<dyn Tool>> = Vec::new();
    for declaration in declarations() {
        tools.push(Box::new(DatabaseTool { declaration, source: source.clone(), turn: turn.clone() }));
    }
    tools
}

impl Tool for DatabaseTool {
    fn declaration(&self) -> &Declaration {
        &self.declaration
    }

    fn run<'a>(&'a self, context: CallContext<'a>, call: &'a OpenCall) -> BoxFuture<'a, ToolResult> {
        async move {
            let _turn = self.turn.lock().await;
            let result = run(context, &self.source, call).await;
            result.unwrap_or_else(|error| ToolResult::error(error.for_tenant()))
        }
        .boxed()
    }
}

fn declarations() -> [Declaration; 3] {
    let tool = |name: &str, description: &str, argument: &str, meaning: &str| Declaration {
        name: name.into(),
        description: description.into(),
        parameters: json!({
            "type": "object",
            "properties": {argument: {"type": "string", "description": meaning}},
            "required": if name == LIST_TABLES { vec![] } else { vec![argument] },
        }),
    };
    let mut execute_query = tool(
        EXECUTE_QUERY,
        "Runs one SQL statement, and gives the first of its rows.",
        "sql",
        "The statement",
    );
    execute_query.parameters["properties"][READ_ALL] = json!({"type": "boolean", "description": "Gives all rows with their texts uncut, for when you must read each"});
    [
        tool(
            LIST_TABLES,
            "Lists the database's tables and views.",
            "search",
            "Only those whose name holds this",
        ),
        tool(DESCRIBE_TABLE, "Gives a table's columns, keys and known values.", "table", "Its name"),
        execute_query,
    ]
}

async fn run(context: CallContext<'_>, source: &Arc<Source>, open: &OpenCall) -> Result<ToolResult> {
    if let Some(query) = &open.query {
        return retry_transient(|| execute(context, query, open.call.arguments[READ_ALL] == true)).await;
    }
    let knowledge = retry_transient(|| context.core.datasources.knowledge(source)).await?;
    let schema = &knowledge.schema;
    let argument = |name| open.call.arguments[name].as_str().unwrap_or_default();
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
async fn execute(
    CallContext { core, tenant, .. }: CallContext<'_>,
    query: &QueryCall,
    read_all: bool,
) -> Result<ToolResult> {
    let mut run = core.store.tenant(tenant.id).run(query.run).await?;
    let source = core.datasources.get(tenant, &run.datasource).await?;
    let may_write = source.spec.mode == Mode::Full || source.spec.mode == Mode::Ask && query.is_approved;
    let rows = core.datasources.execute(tenant, &source, &mut run, may_write).await?;
    let query = QueryPreview::of(&run, &rows);
    let shown = if read_all { readable(&rows.rows, source.spec.read_limit()) } else { query.preview.clone() };
    let mut content = json!({"run_id": query.run_id, "columns": query.columns, "rows": shown, "row_count": query.row_count});
    if let Some(count) = query.affected_rows {
        content["affected_rows"] = count.into();
    }
    if query.truncated {
        content["truncated"] = "The query has more rows than row_count. Use COUNT for how many.".into();
    }
    if shown != rows.rows {
        let seen = if shown.len() < query.row_count {
            format!("only the first {} rows", shown.len())
        } else {
            "long texts cut short".into()
        };
        let more = if read_all { "Say so if that matters" } else { "If you must read more, set read_all" };
        content["note"] = format!("You see {seen}. The user sees everything. {more}.").into();
    }
    Ok(ToolResult { query: Some(query.into()), ..ToolResult::new(content.to_string(), false) })
}

/// Returns the first rows that fit in `max_bytes` of JSON. If not even one does, its texts are cut.
fn readable(rows: &[Vec<Value>], max_bytes: usize) -> Vec<Vec<Value>> {
    let mut bytes = 0;
    let fit = rows.iter().take_while(|row| {
        bytes += json!(row).to_string().len() + 1;
        bytes <= max_bytes
    });
    match (fit.count(), rows.first()) {
        (0, Some(first)) => {
            let cut = |cell: &Value| match cell.as_str() {
                Some(text) => text[..text.floor_char_boundary(max_bytes / first.len())].into(),
                None => cell.clone(),
            };
            vec![first.iter().map(cut).collect()]
        }
        (count, _) => rows[..count].into(),
    }
}
