//! Makes a batch. Its whole file is checked before any of it is stored, and so before anything is spent.

use askd_tabular::Table;
use futures_util::{StreamExt, TryStreamExt};

use super::{
    Batches,
    rows::{Turn, blocking, read_rows},
    survey::{Survey, custom_id, id_column, survey},
    template,
};
use crate::{
    BatchId, Error, Plan, Result,
    model::{Batch, BatchKind, BatchSpec, MAX_MESSAGE_BYTES, NewBatch, Tenant, check_label},
    schema,
    store::{FileAccess, Idempotency},
};

pub(super) const DEFAULT_CONCURRENCY: u32 = 100;
const MAX_CONCURRENCY: u32 = 10_000;

/// A batch that could be stored as it is.
pub(super) struct Checked {
    pub spec: BatchSpec,
    pub plan: Plan,
    pub survey: Survey,
    table: Table,
    turn: Turn,
}

impl Batches {
    pub async fn create(
        &self,
        tenant: &Tenant,
        new: NewBatch,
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
        let Checked { spec, survey, table, turn: _turn, .. } = self.check(tenant, new).await?;
        let id_column = id_column(&spec.columns);
        let rows = read_rows(table).map_ok(|(_, input)| (custom_id(id_column.as_ref(), &input), input));
        let stored = self.store_batch(
            tenant,
            BatchId::generate(),
            &spec,
            survey.rows,
            rows.boxed(),
            idempotency.as_ref(),
        );
        match stored.await? {
            Some(batch) => Ok(batch),
            None => earlier().await?.ok_or(Error::NotFound("batch")),
        }
    }

    pub(super) async fn check(&self, tenant: &Tenant, mut new: NewBatch) -> Result<Checked> {
        let (mut spec, plan) = self.check_batch(tenant, &new).await?;
        let (mut table, turn) = self.open_table(tenant, &mut new, &mut spec).await?;
        blocking(move || {
            let survey = survey(&mut table, &mut spec, new.column.as_deref())?;
            Ok(Checked { spec, plan, survey, table, turn })
        })
        .await
    }

    /// Checks everything but the rows.
    async fn check_batch(&self, tenant: &Tenant, new: &NewBatch) -> Result<(BatchSpec, Plan)> {
        let mut spec = BatchSpec {
            kind: new.kind,
            assistant: new.assistant.clone(),
            user: new.user.clone(),
            settings: new.settings(),
            instructions: new.instructions.clone(),
            prompts: new.prompts.as_ref().map(template::parse).transpose()?.unwrap_or_default(),
            schema: new.schema.clone(),
            concurrency: new.concurrency.unwrap_or(DEFAULT_CONCURRENCY),
            dimensions: new.dimensions,
            ..BatchSpec::default()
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
        spec.provider = Some(plan.provider.name().into());
        spec.model = plan.model.clone();
        Ok((spec, plan))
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
        spec: &mut BatchSpec,
    ) -> Result<(Table, Turn)> {
        let id = match (new.items.take(), new.file_id) {
            (Some(items), None) => return Ok((Table::inline(items), None)),
            (None, Some(id)) => id,
            _ => return Err(Error::invalid("give either items or file_id")),
        };
        let file = self.store.tenant(tenant.id).file(id, FileAccess::All).await?;
        spec.filename = Some(file.filename.clone());
        let pieces = spec.prompts.iter().flat_map(|prompt| &prompt.pieces);
        let named = pieces.filter_map(|(_, column)| column.clone()).chain(new.column.clone()).collect();
        self.open_file(tenant, file, named, new.choices()?).await
    }
}
