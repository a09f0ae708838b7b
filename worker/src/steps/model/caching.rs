//! Guesses which start of a prompt will be sent again. Writing to a cache costs extra, so a wrong yes is paid for.

use std::{
    hash::{DefaultHasher, Hash, Hasher},
    sync::{
        Arc,
        atomic::{AtomicU32, Ordering},
    },
    time::Duration,
};

use askd_core::{Plan, TenantId, model::ChatKind, store::Claimed};
use askd_llm::{CachePlan, Message, Request};
use moka::sync::Cache;
use tokio::{
    sync::{Mutex, OwnedMutexGuard},
    time::timeout,
};

/// Claude's cache keeps a prefix for this long after its last use.
pub const CACHE_LIFE: Duration = Duration::from_secs(300);
/// Instructions that have come this often within a cache's life are taken to come again.
const COMMON_AFTER: u32 = 3;
const MAX_WAIT_FOR_WRITER: Duration = Duration::from_secs(5);
const MAX_PREFIXES: u64 = 20_000;

/// What the chat and its features say about the calls to come.
#[derive(Clone, Copy)]
pub struct Outlook {
    /// Whether its questions have lately been too far apart for a cache to last.
    pub is_slow: bool,
    pub expects_tool_round: bool,
    /// How many of the first instructions other chats send too, if that is known.
    pub shared_instructions: Option<usize>,
}

/// The instructions that this worker has sent lately, by their hash.
pub struct Prefixes(Cache<u64, Arc<Prefix>>);

#[derive(Default)]
struct Prefix {
    sightings: AtomicU32,
    is_written: Arc<Mutex<bool>>,
}

/// The right to be the one call that writes a prefix to the cache. If it is dropped unused, the next call has it.
pub struct Writer(OwnedMutexGuard<bool>);

impl Writer {
    /// A prefix can be read as soon as the reply to its request has begun.
    pub fn finish(mut self) {
        *self.0 = true;
    }
}

impl Default for Prefixes {
    fn default() -> Self {
        Self(Cache::builder().max_capacity(MAX_PREFIXES).time_to_idle(CACHE_LIFE).build())
    }
}

impl Prefixes {
    pub fn plan(&self, claimed: &Claimed, plan: &Plan, request: &Request, outlook: Outlook) -> CachePlan {
        if plan.params.prompt_cache == Some(false) {
            return CachePlan::default();
        }
        let tenant = claimed.chat.key.tenant;
        let has_history = request.messages.iter().any(|message| matches!(message, Message::Assistant { .. }));
        let goes_on = has_history && !outlook.is_slow && claimed.task().is_none();
        let is_tool_round = matches!(request.messages.last(), Some(Message::Tool { .. }));
        let conversation = goes_on || is_tool_round || outlook.expects_tool_round;

        let all = request.instructions.len();
        let is_shared = claimed.task().is_some_and(|task| task.shares_instructions);
        let instructions = match outlook.shared_instructions {
            Some(count) => count,
            None if conversation || is_shared || self.are_common(tenant, plan, request, all) => all,
            None => 0,
        };
        // Only a listed chat lasts from one question to the next. Any other is known by how it starts.
        let key = match claimed.chat.kind {
            ChatKind::Listed => Some(hash_of(claimed.chat.key.chat)),
            _ if goes_on => {
                Some(hash_of((tenant, &request.instructions, request.messages.first().map(Message::text))))
            }
            _ => (instructions > 0).then(|| prefix_hash(tenant, plan, request, instructions)),
        };
        CachePlan { instructions, conversation, key: key.map(|key| format!("{key:016x}")) }
    }

    /// Plans for a request whose reply no later request goes on from.
    pub fn plan_for_one_call(
        &self,
        tenant: TenantId,
        plan: &Plan,
        request: &Request,
        shared: usize,
    ) -> CachePlan {
        if plan.params.prompt_cache == Some(false) || !self.are_common(tenant, plan, request, shared) {
            return CachePlan::default();
        }
        let key = format!("{:016x}", prefix_hash(tenant, plan, request, shared));
        CachePlan { instructions: shared, conversation: false, key: Some(key) }
    }

    /// Counts one more request that starts with these `count` instructions, and says whether they come often.
    fn are_common(&self, tenant: TenantId, plan: &Plan, request: &Request, count: usize) -> bool {
        if !request.has_cacheable_instructions(count) {
            return false;
        }
        let prefix = self.0.get_with(prefix_hash(tenant, plan, request, count), Arc::default);
        prefix.sightings.fetch_add(1, Ordering::Relaxed) >= COMMON_AFTER - 1
    }

    /// A batch starts many calls at once, and each would pay to write the same prefix. So they wait for the first,
    /// which is the only one that gets a [`Writer`].
    pub async fn wait_for_writer(&self, prefix: u64) -> Option<Writer> {
        let is_written = self.0.get_with(prefix, Arc::default).is_written.clone();
        let is_written = timeout(MAX_WAIT_FOR_WRITER, is_written.lock_owned()).await.ok()?;
        (!*is_written).then(|| Writer(is_written))
    }
}

/// Hashes the request's tools and its first `count` instructions, with the account that they go to.
pub fn prefix_hash(tenant: TenantId, plan: &Plan, request: &Request, count: usize) -> u64 {
    hash_of((tenant, &plan.provider, &plan.model, &request.tools, request.instructions.get(..count)))
}

fn hash_of(value: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
}
