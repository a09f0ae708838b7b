//! Makes a batch. Its whole file is checked before any of it is stored, and so before anything is spent.

use std::collections::HashSet;

use askd_tabular::{MAX_COLUMNS, Table, cell_text, find_column};
use futures_util::{StreamExt, TryStreamExt};
use serde_json::{Map, Value};

use super::{
    Batches,
    rows::{SeenIds, Turn, at_place, blocking, read_rows},
    template,
};
use crate::{
    BatchId, Error, Plan, Result,
    model::{
        Batch, BatchKind, BatchSpec, MAX_BATCH_ROWS, MAX_MESSAGE_BYTES, NewBatch, Prompt, Tenant, check_label,
    },
    schema,
    store::Idempotency,
};

pub(super) const DEFAULT_CONCURRENCY: u32 = 100;
const MAX_CONCURRENCY: u32 = 10_000;
const MAX_FILLED_PLACEHOLDERS: i64 = 200_000_000;

impl Batches {
    pub async fn create(
        &self,
        tenant: &Tenant,
        mut new: NewBatch,
        idempotency_key: Option<&str>,
    ) -> Result<Batch> {
        let store = self.store.tenant(tenant.id);
        let idempotency = Idempotency::of(idempotency_key, &new)?;
        let earlier = async || match &idempotency {
            Some(idempotency) => store.first_batch(idempotency).await,
            None => Ok(None),
        };
        if let Some(first) = earlier().await? {
            return Ok(first);
        }
        let mut spec = self.check_batch(tenant, &new).await?;
        let (mut table, _turn) = self.open_table(tenant, &mut new, &spec.prompts).await?;
        let (table, spec, total) = blocking(move || {
            let total = check_rows(&mut table, &mut spec, new.column.as_deref())?;
            Ok((table, spec, total))
        })
        .await?;

        let id_column = id_column(&spec.columns);
        let rows = read_rows(table).map_ok(|(_, input)| (custom_id(id_column.as_ref(), &input), input));
        let stored =
            self.store_batch(tenant, BatchId::generate(), &spec, total, rows.boxed(), idempotency.as_ref());
        match stored.await? {
            Some(batch) => Ok(batch),
            None => earlier().await?.ok_or(Error::NotFound("batch")),
        }
    }

    /// Checks everything but the rows.
    async fn check_batch(&self, tenant: &Tenant, new: &NewBatch) -> Result<BatchSpec> {
        let spec = BatchSpec {
            kind: new.kind,
            assistant: new.assistant.clone(),
            user: new.user.clone(),
            settings: new.settings(),
            instructions: new.instructions.clone(),
            columns: Vec::new(),
            prompts: new.prompts.as_ref().map(template::parse).transpose()?.unwrap_or_default(),
            schema: new.schema.clone(),
            concurrency: new.concurrency.unwrap_or(DEFAULT_CONCURRENCY),
            dimensions: new.dimensions,
            requests_memo: None,
        };
        let embeds = new.kind == BatchKind::Embed;
        let problems = [
            (!(1..=MAX_CONCURRENCY).contains(&spec.concurrency), "concurrency must be from 1 to 10000"),
            (new.column.is_some() && new.prompts.is_some(), "give column or prompts, not both"),
            (
                embeds && (new.prompts.is_some() || new.schema.is_some()),
                "the kind embed takes no prompts and no schema",
            ),
            (!embeds && new.dimensions.is_some(), "dimensions is only for the kind embed"),
        ];
        if let Some((_, problem)) = problems.into_iter().find(|&(is_there, _)| is_there) {
            return Err(Error::invalid(problem));
        }
        check_label("instructions", new.instructions.as_deref(), MAX_MESSAGE_BYTES)?;
        if let Some(wanted) = &new.schema {
            schema::check("schema", wanted)?;
        }
        spec.chat().check()?;
        self.planner.check_names(tenant, &spec.chat()).await?;
        self.planner.check_budgets(tenant, spec.user.as_deref()).await?;

        let plan = self.planner.plan(tenant, &spec.chat()).await?;
        if embeds {
            plan.texts_per_call()?;
        }
        self.refuse_tools_that_wait(tenant, &plan).await?;
        Ok(spec)
    }

    async fn refuse_tools_that_wait(&self, tenant: &Tenant, plan: &Plan) -> Result<()> {
        let servers = self
            .store
            .tenant(tenant.id)
            .definitions_named::<crate::model::McpServerSpec>(&plan.mcp_servers)
            .await?;
        if let Some(server) = servers.iter().find(|server| server.spec.approval.is_some()) {
            return Err(Error::Invalid(format!(
                "mcp_servers: `{}` waits for approvals, which a batch does not get",
                server.name
            )));
        }
        let tools = self.planner.known_tools(tenant, &plan.tools).await?;
        match tools.iter().find(|tool| tool.waits) {
            Some(tool) => Err(Error::Invalid(format!(
                "tools: `{}` waits for an approval or a client, which a batch does not have",
                tool.name
            ))),
            None => Ok(()),
        }
    }

    async fn open_table(
        &self,
        tenant: &Tenant,
        new: &mut NewBatch,
        prompts: &[Prompt],
    ) -> Result<(Table, Turn)> {
        let id = match (new.items.take(), new.file_id) {
            (Some(items), None) => return Ok((Table::inline(items), None)),
            (None, Some(id)) => id,
            _ => return Err(Error::invalid("give either items or file_id")),
        };
        let in_prompts =
            prompts.iter().flat_map(|prompt| &prompt.pieces).filter_map(|(_, column)| column.clone());
        self.open_file(tenant, id, in_prompts.chain(new.column.clone()).collect()).await
    }
}

/// Fills in the columns and ties the prompts to them. Returns the number of rows.
fn check_rows(table: &mut Table, spec: &mut BatchSpec, column: Option<&str>) -> Result<i64> {
    // JSON rows need not all have the same fields, so the columns are known only at the end.
    let mut total = 0;
    let mut known = HashSet::new();
    let header = table.for_each(|place, row| {
        total += 1;
        for (name, _) in row {
            if !known.contains(&name) {
                known.insert(name.clone());
                spec.columns.push(name);
            }
        }
        if total > MAX_BATCH_ROWS {
            return Err(Error::TooLarge(format!(
                "{place}: the batch is past the limit of {MAX_BATCH_ROWS} rows"
            )));
        }
        if known.len() > MAX_COLUMNS {
            return Err(place.error(format!("the batch is past the limit of {MAX_COLUMNS} columns")).into());
        }
        Ok(())
    })?;
    if total == 0 {
        return Err(Error::invalid("the batch has no rows"));
    }
    let bound = template::bind(std::mem::take(&mut spec.prompts), column, &spec.columns);
    spec.prompts = bound.map_err(|why| match header {
        Some(header) => header.error(why).into(),
        None => Error::Invalid(why),
    })?;

    let placeholders: usize = spec.prompts.iter().map(|prompt| prompt.pieces.len()).sum();
    if placeholders as i64 * total > MAX_FILLED_PLACEHOLDERS {
        return Err(Error::TooLarge(format!(
            "the prompts' placeholders times the rows are past the limit of {MAX_FILLED_PLACEHOLDERS}"
        )));
    }

    let id_column = id_column(&spec.columns);
    let mut ids = SeenIds::default();
    table.for_each(|place, row| {
        for prompt in &spec.prompts {
            check_question(prompt, &row).map_err(|why| place.error(why))?;
        }
        match custom_id(id_column.as_ref(), &row) {
            Some(id) => ids.add(&id, place).map_err(|why| at_place(place, why)),
            None => Ok(()),
        }
    })?;
    Ok(total)
}

fn check_question(prompt: &Prompt, row: &Map<String, Value>) -> Result<(), String> {
    let mut size = 0;
    let mut is_blank = true;
    for (text, column) in &prompt.pieces {
        let cell = column
            .as_ref()
            .map(|column| row.get(column).map(cell_text).ok_or_else(|| format!("it has no `{column}`")))
            .transpose()?;
        let cell = cell.unwrap_or_default();
        size += text.len() + cell.len();
        if size > MAX_MESSAGE_BYTES {
            return Err(format!("its question is past the limit of {} MiB", MAX_MESSAGE_BYTES >> 20));
        }
        is_blank = is_blank && text.trim().is_empty() && cell.trim().is_empty();
    }
    if is_blank { Err("its question is empty".into()) } else { Ok(()) }
}

fn id_column(columns: &[String]) -> Option<String> {
    find_column(columns, "custom_id").cloned()
}

fn custom_id(column: Option<&String>, row: &Map<String, Value>) -> Option<String> {
    row.get(column?).map(cell_text).filter(|id| !id.trim().is_empty())
}
