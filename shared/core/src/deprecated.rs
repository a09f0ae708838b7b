//! Names from earlier releases, kept so that programs written against them still compile and behave the same.

use std::{num::NonZeroU32, sync::Arc, time::Duration};

use askd_llm::Reply;
use askd_sql::{Knowledge, Rows, SourceKind};
use bytes::Bytes;
use futures_util::Stream;
use parking_lot::Mutex;
use serde_json::{Map, Value};
use tokio::sync::broadcast;

use crate::{
    AskId, BatchId, ChatId, ChatKey, Core, DraftWriter, Error, FileId, Follower, KeyId, Line, MessageId,
    Model, Notice, Plan, ReaderAuth, Refreshed, Result, ResultFormat, Settled, Source, Store, TargetChat,
    TenantId, Watcher,
    embeddings::Embedded,
    model::{
        Ask, AskError, AskOverrides, Batch, BatchKind, BatchReport, Chat, ChatSettings, ChatSpec, Completion,
        DatasourceSpec, Fallback, File, FileOrigin, Given, IndexReport, Message, MessageDetails, Named,
        NewBatch, NewMessage, Progress, ProviderSpec, Purpose, Run, SqlAskState, Tenant, TenantSpec,
        ToolResult,
    },
    store::{
        Claim, Claimed, Committed, Ending, FileAccess, IndexJob, NewKey, Outcome, Posted, Response, Runnable,
        TenantStore,
    },
};

/// What the crate's root exports.
#[allow(deprecated)]
pub mod root {
    use crate::Result;

    #[deprecated(since = "0.2.0", note = "use `ReaderAuth`")]
    pub type Pass = crate::ReaderAuth;

    #[deprecated(since = "0.2.0", note = "use `TargetChat`")]
    pub type Venue<'a> = crate::TargetChat<'a>;

    #[deprecated(since = "0.2.0", note = "use `wire_name`")]
    pub fn word(value: &impl serde::Serialize) -> String {
        crate::wire_name(value)
    }

    #[deprecated(since = "0.2.0", note = "use `askd_tabular::decode_text`")]
    pub fn decode_text(bytes: &[u8]) -> std::borrow::Cow<'_, str> {
        askd_tabular::decode_text(bytes)
    }

    #[deprecated(since = "0.2.0", note = "use `askd_tabular::CsvWriter`")]
    pub struct Csv(askd_tabular::CsvWriter);

    impl Csv {
        pub fn new(is_start: bool) -> Self {
            Self(askd_tabular::CsvWriter::new(is_start))
        }

        pub fn row(&mut self, cells: impl IntoIterator<Item = String>) -> Result<()> {
            Ok(self.0.row(cells)?)
        }

        pub fn finish(self) -> Result<Vec<u8>> {
            Ok(self.0.finish()?)
        }

        pub fn of_result(result: &askd_sql::Rows) -> Result<Vec<u8>> {
            Ok(askd_tabular::CsvWriter::table(&result.columns, &result.rows)?)
        }
    }
}

/// What `model` exports.
pub mod model {
    #[deprecated(since = "0.2.0", note = "use `RetryAdjustments`")]
    pub type Approach = crate::model::RetryAdjustments;

    #[deprecated(since = "0.2.0", note = "use `ProviderState`")]
    pub type Echo = crate::model::ProviderState;

    #[deprecated(since = "0.2.0", note = "use `SqlAskState`")]
    pub type Inquiry = crate::model::SqlAskState;

    #[deprecated(since = "0.2.0", note = "use `AskOverrides`")]
    pub type Terms = crate::model::AskOverrides;
}

/// Declares async methods of `Core` that have moved to one of its handles with their parameters unchanged.
macro_rules! moved {
    ($($old:ident => $handle:ident.$new:ident($($name:ident: $type:ty),*) $(-> $output:ty)?;)*) => {
        impl Core {$(
            #[deprecated(since = "0.2.0", note = "this has moved to a handle of `Core`; its documentation says where")]
            #[doc = concat!("Use `core.", stringify!($handle), ".", stringify!($new), "`.")]
            pub async fn $old(&self, $($name: $type),*) $(-> $output)? {
                self.$handle.$new($($name),*).await
            }
        )*}
    };
}

moved! {
    post => asks.post(tenant: &Tenant, chat: &Chat, new: NewMessage, access: FileAccess<'_>, key: Option<&str>) -> Result<Posted>;
    respond => asks.respond(tenant: TenantId, ask: &Ask, call_id: &str, response: Response) -> Result<Ask>;
    retry => asks.retry(tenant: &Tenant, chat: &Chat, id: AskId) -> Result<Ask>;
    cancel => asks.cancel(chat: ChatKey, id: AskId, auth: ReaderAuth) -> Result<Ask>;
    wait_for_ask => asks.wait(chat: ChatKey, id: AskId, auth: ReaderAuth, max_wait: Duration) -> Result<Ask>;
    take_back => asks.take_back(claim: Claim, outcome: Outcome) -> Result<Option<Ask>>;
    announce => asks.announce(committed: Committed);
    enqueue => asks.enqueue(asks: &[Runnable]) -> Result<()>;

    create_batch => batches.create(tenant: &Tenant, new: NewBatch, key: Option<&str>) -> Result<Batch>;
    create_request_batch => batches.create_from_requests(
        tenant: &Tenant, file: FileId, kind: BatchKind, memo: Value,
        read: impl Fn(Map<String, Value>) -> Result<Line> + Clone + Send + Sync + 'static
    ) -> Result<Batch>;
    batch_report => batches.report(batch: Batch) -> Result<BatchReport>;
    cancel_batch => batches.cancel(tenant: TenantId, id: BatchId) -> Result<Batch>;
    retry_batch => batches.retry(tenant: TenantId, id: BatchId) -> Result<Batch>;
    delete_batch => batches.delete(tenant: TenantId, id: BatchId) -> Result<()>;
    remove_batch_leftovers => batches.remove_leftovers() -> Result<()>;

    update_chat => chats.update(
        chat: &Chat, change: impl FnOnce(ChatSpec) -> Result<ChatSpec>, instructions: Option<Option<String>>
    ) -> Result<Chat>;
    delete_chat => chats.delete(chat: ChatKey) -> Result<()>;
    import => chats.import(tenant: &Tenant, chat: ChatId, messages: Vec<Given>) -> Result<Vec<Message>>;
    remove_from_message => chats.remove_from_message(chat: ChatKey, message: &Message, call_id: Option<&str>) -> Result<()>;

    complete => completions.post(tenant: &Tenant, completion: Completion, target: TargetChat<'_>) -> Result<(Chat, Ask)>;
    mark_streamed => completions.mark_streamed(chat: ChatKey, ask: AskId) -> Result<()>;
    remove_stray_completions => completions.remove_strays() -> Result<()>;

    source => datasources.get(tenant: &Tenant, name: &str) -> Result<Arc<Source>>;
    chat_source => datasources.of_chat(tenant: &Tenant, chat: &ChatSpec) -> Result<Option<Arc<Source>>>;
    refresh_source => datasources.refresh(tenant: &Tenant, name: &str) -> Result<Arc<Source>>;
    delete_datasource => datasources.delete(tenant: TenantId, name: &str) -> Result<()>;
    check_datasource => datasources.check(tenant: &Tenant, spec: &DatasourceSpec) -> Result<()>;
    check_open_to_users => datasources.check_open_to_users(tenant: &Tenant, chat: &ChatSpec) -> Result<()>;
    query => datasources.query(tenant: &Tenant, run: &mut Run) -> Result<Rows>;
    request_index => datasources.request_index(tenant: TenantId, name: &str, sources: &[SourceKind]) -> Result<()>;
    knowledge => datasources.knowledge(source: &Arc<Source>) -> Result<Arc<Knowledge>>;
    index => datasources.index(job: &IndexJob, report: &Mutex<IndexReport>) -> Result<()>;
    embed_with => datasources.embed_with(tenant: &Tenant, choice: &Fallback, texts: &[String]) -> Result<Result<Vec<Vec<f32>>, AskError>>;
    renew_vectors_unlike => datasources.renew_vectors_unlike(source: &Source, knowledge: &Knowledge, question: &[f32]) -> Result<bool>;
    renew_vectors_seldom => datasources.renew_vectors_seldom(source: &Source, knowledge: &Knowledge, question: &[f32]) -> Result<()>;

    embed => embeddings.embed(tenant: &Tenant, chat: &ChatSpec, texts: &[String], dimensions: Option<u32>) -> Result<Result<Embedded, AskError>>;

    audit_readers => events.reconcile_readers();
    delta_ends => events.delta_ends(chat: ChatKey, message: MessageId, text: &str) -> Result<Vec<usize>>;

    upload => files.upload(
        tenant: TenantId, origin: FileOrigin<'_>, filename: &str, content: impl Stream<Item = Result<Bytes>> + Unpin
    ) -> Result<File>;
    read_file => files.read(tenant: TenantId, file: &File) -> Result<Vec<u8>>;
    delete_file => files.delete(tenant: TenantId, id: FileId) -> Result<()>;
    remove_unfinished_files => files.remove_unfinished() -> Result<()>;

    settings_for_model => planner.settings_for_model(tenant: &Tenant, name: &str) -> Result<ChatSettings>;
    plan => planner.plan(tenant: &Tenant, chat: &ChatSpec) -> Result<Plan>;
    plan_call => planner.plan_call(tenant: &Tenant, chat: &ChatSpec, choice: usize, purpose: Purpose) -> Result<Plan>;
    plan_claim => planner.plan_claim(tenant: &Tenant, claimed: &Claimed) -> Result<Plan>;
    check_names => planner.check_names(tenant: &Tenant, chat: &ChatSpec) -> Result<()>;
    check_budget => planner.check_budget(tenant: &Tenant) -> Result<()>;

    provider_changed => providers.apply_limits(tenant: TenantId, provider: &Named<ProviderSpec>);
    delete_provider => providers.delete(tenant: TenantId, name: &str) -> Result<()>;
    refresh_models => providers.refresh_models(tenant: &Tenant, only: Option<&str>) -> Result<Vec<Refreshed>>;

    create_tenant => tenants.create(spec: TenantSpec) -> Result<(Tenant, NewKey)>;
    update_tenant => tenants.update(id: TenantId, change: impl FnOnce(TenantSpec) -> Result<TenantSpec>) -> Result<Tenant>;
    revoke_key => tenants.revoke_key(tenant: TenantId, key: KeyId) -> Result<()>;
    delete_tenant => tenants.delete(id: TenantId) -> Result<()>;
    purge_tenant => tenants.purge(id: TenantId) -> Result<()>;
    apply_retention => tenants.apply_retention(tenant: &Tenant) -> Result<()>;

    throttle => throttle.admit(tenant: TenantId, caller: &str, per_minute: NonZeroU32) -> Result<(), Duration>;
}

/// 0.1.0 reported a lost claim as something missing, and its callers match on that.
fn as_not_found(error: Error) -> Error {
    if matches!(error, Error::ClaimLost) { Error::NotFound("claim") } else { error }
}

impl Core {
    #[deprecated(since = "0.2.0", note = "use `core.asks.add_result`")]
    pub async fn add_result(&self, claimed: &mut Claimed, call_id: &str, result: &ToolResult) -> Result<()> {
        self.asks.add_result(claimed, call_id, result).await.map_err(as_not_found)
    }

    #[deprecated(since = "0.2.0", note = "use `core.asks.save_progress`")]
    pub async fn save_inquiry(&self, claimed: &mut Claimed, state: &SqlAskState) -> Result<()> {
        let change = |progress: &mut Progress| progress.inquiry = Some(state.clone().into());
        self.asks.save_progress(claimed, change).await.map_err(as_not_found)
    }

    #[deprecated(since = "0.2.0", note = "use `core.asks.end_claim`")]
    pub async fn end_attempt(&self, claimed: &Claimed, ending: &Ending) -> Result<Ask> {
        self.asks.end_claim(claimed, ending).await.map_err(as_not_found)
    }

    #[deprecated(since = "0.2.0", note = "use `core.datasources.execute`")]
    pub async fn execute(
        &self,
        tenant: &Tenant,
        source: &Source,
        run: &mut Run,
        may_write: bool,
    ) -> Result<Rows> {
        self.datasources.execute(tenant, source, run, may_write).await.map_err(as_not_found)
    }

    #[deprecated(since = "0.2.0", note = "use `core.batches.advance`")]
    pub async fn tend_batch(&self, tenant: TenantId, id: BatchId) -> Result<(Batch, bool)> {
        let advanced = self.batches.advance(tenant, id).await?;
        Ok((advanced.batch, advanced.has_more))
    }

    #[deprecated(since = "0.2.0", note = "use `core.batches.results`")]
    pub fn batch_results(
        &self,
        batch: Batch,
        format: ResultFormat,
    ) -> impl Stream<Item = Result<Vec<u8>>> + use<> {
        self.batches.results(batch, format)
    }

    #[deprecated(since = "0.2.0", note = "use `core.batches.settled_requests`")]
    pub fn settled_requests(&self, batch: &Batch) -> impl Stream<Item = Result<Vec<Settled>>> + use<> {
        self.batches.settled_requests(batch)
    }

    #[deprecated(since = "0.2.0", note = "use `core.batches.was_started_here`")]
    pub fn was_started_here(&self, id: BatchId) -> bool {
        self.batches.was_started_here(id)
    }

    #[deprecated(since = "0.2.0", note = "use `core.events.close_readers`")]
    pub fn close_readers(&self) {
        self.events.close_readers();
    }

    #[deprecated(since = "0.2.0", note = "use `core.files.download`")]
    pub fn download(&self, tenant: TenantId, file: &File) -> impl Stream<Item = Result<Vec<u8>>> + use<> {
        self.files.download(tenant, file)
    }

    #[deprecated(since = "0.2.0", note = "use `core.notices.subscribe`")]
    pub fn notices(&self) -> broadcast::Receiver<Notice> {
        self.notices.subscribe()
    }

    #[deprecated(since = "0.2.0", note = "use `core.providers.models`")]
    pub async fn models(&self, tenant: &Tenant) -> Result<Vec<Model>> {
        self.providers.models(tenant, &self.planner).await
    }
}

impl DraftWriter {
    #[deprecated(since = "0.2.0", note = "use `core.events.start_draft`")]
    pub async fn start(core: &Core, committed: Committed) -> Result<Self> {
        core.events.start_draft(committed, &Default::default()).await.map_err(as_not_found)
    }

    #[deprecated(since = "0.2.0", note = "use `append`")]
    pub async fn write(&mut self, _: &Core, reply: &Reply) -> Result<()> {
        self.append(reply).await.map_err(as_not_found)
    }

    #[deprecated(since = "0.2.0", note = "use `flush`")]
    pub async fn finish(&mut self, _: &Core, reply: &Reply) -> Result<()> {
        self.flush(reply).await.map_err(as_not_found)
    }
}

impl Follower {
    #[deprecated(since = "0.2.0", note = "use `core.events.follow`")]
    pub async fn start(core: &Core, chat: &Chat, auth: ReaderAuth, after: Option<u64>) -> Self {
        core.events.follow(chat, auth, after).await
    }
}

impl Watcher {
    #[deprecated(since = "0.2.0", note = "use `core.events.watch`")]
    pub async fn start(core: &Core, chat: ChatKey, auth: ReaderAuth) -> Self {
        core.events.watch(chat, auth).await
    }
}

impl Error {
    #[deprecated(since = "0.2.0", note = "use `is_transient`")]
    pub fn is_passing(&self) -> bool {
        self.is_transient()
    }
}

impl Claimed {
    #[deprecated(since = "0.2.0", note = "use `overrides`")]
    pub fn terms(&self) -> Option<&AskOverrides> {
        self.overrides()
    }
}

impl Store {
    #[deprecated(since = "0.2.0", note = "use `create_draft`")]
    pub async fn start_draft(&self, claimed: &mut Claimed, details: &MessageDetails) -> Result<Committed> {
        self.create_draft(claimed, details).await.map_err(as_not_found)
    }
}

impl TenantStore<'_> {
    #[deprecated(since = "0.2.0", note = "use `overrides`")]
    pub async fn terms(&self, id: AskId) -> Result<Option<AskOverrides>> {
        self.overrides(id).await
    }

    #[deprecated(since = "0.2.0", note = "use `change_overrides`")]
    pub async fn change_terms(
        &self,
        chat: ChatId,
        id: AskId,
        change: impl FnOnce(&mut AskOverrides),
    ) -> Result<()> {
        self.change_overrides(chat, id, change).await
    }
}
