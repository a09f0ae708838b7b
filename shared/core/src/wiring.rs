//! Makes each subject's handle, and gives it the others that it needs. They only point downward.

use std::{ops::Deref, sync::Arc};

use tokio::sync::{Notify, broadcast};

use crate::{
    Asks, Batches, Bucket, Chats, Completions, Datasources, Directory, Embeddings, Events, Files, Inspector,
    Mcp, Notices, Planner, Providers, Result, ServerProviders, Store, Tenants, Throttle, Users, Webhooks,
    WorkerId,
    datasources::OpenSources,
    events::{Hub, Log},
    notice::Listeners,
    outbound::Outbound,
    providers::{ProviderCache, RefusalCache, Registry},
    queue::{Queue, Taker},
    redis::{Inbox, Redis, subscriber},
    secrets,
};

/// One process's handles. It is cheap to clone.
#[derive(Clone)]
pub struct Core(Arc<Parts>);

pub struct Parts {
    pub asks: Arc<Asks>,
    pub batches: Arc<Batches>,
    pub chats: Arc<Chats>,
    pub completions: Completions,
    pub datasources: Datasources,
    pub embeddings: Arc<Embeddings>,
    pub files: Arc<Files>,
    pub inspector: Inspector,
    pub mcp: Mcp,
    pub planner: Arc<Planner>,
    pub providers: Arc<Providers>,
    pub tenants: Arc<Tenants>,
    pub users: Users,
    pub webhooks: Webhooks,

    pub store: Store,
    pub directory: Directory,
    pub events: Arc<Events>,
    pub notices: Arc<Notices>,
    pub outbound: Arc<Outbound>,
    pub server_providers: ServerProviders,
    pub throttle: Throttle,
    /// The name of this process's worker, if it runs one.
    pub worker_id: WorkerId,
    queue: Arc<Queue>,
    redis: Option<Redis>,
}

impl Deref for Core {
    type Target = Parts;

    fn deref(&self) -> &Parts {
        &self.0
    }
}

/// What a deployment uses beside its database.
#[derive(Default)]
#[non_exhaustive]
pub struct Services {
    /// Without Redis, the queue and the event log live in this process.
    pub redis_url: Option<String>,
    /// Sets the deployment apart, in Redis, from one whose database is a copy of its own.
    pub deployment_name: Option<String>,
    /// Where the content of new files goes.
    pub bucket: Option<Bucket>,
}

impl Services {
    /// Tries Redis as a start does. Returns how far this machine's clock is ahead of Redis's, if there is a Redis.
    pub async fn check_redis(&self) -> Result<Option<chrono::TimeDelta>> {
        let Some(url) = &self.redis_url else { return Ok(None) };
        let (redis, _inbox) = Redis::connect(url, "trial", WorkerId::generate()).await?;
        redis.clock_lead().await.map(Some)
    }

    async fn redis_namespace(&self, store: &Store) -> Result<String> {
        let id = store.deployment_id().await?;
        let Some(name) = &self.deployment_name else { return Ok(id) };
        Ok(hex::encode(&secrets::hash(format!("{id} {name}").as_bytes())[..4]))
    }
}

impl Core {
    /// Without `redis_url`, the queue and the event log live in this process.
    pub async fn start(
        store: Store,
        redis_url: Option<&str>,
        outbound: Outbound,
        server_providers: ServerProviders,
    ) -> Result<Self> {
        let services = Services { redis_url: redis_url.map(Into::into), ..Services::default() };
        Self::start_with(store, &services, outbound, server_providers).await
    }

    pub async fn start_with(
        store: Store,
        services: &Services,
        outbound: Outbound,
        server_providers: ServerProviders,
    ) -> Result<Self> {
        let worker_id = WorkerId::generate();
        let redis = match &services.redis_url {
            Some(url) => {
                Some(Redis::connect(url, &services.redis_namespace(&store).await?, worker_id).await?)
            }
            None => None,
        };
        let bucket = services.bucket.clone();
        Ok(Self(Arc::new(Parts::new(worker_id, store, redis, bucket, Arc::new(outbound), server_providers))))
    }

    /// Returns this process's end of the queue, for its worker.
    pub fn taker(&self, store: Store) -> Taker {
        self.queue.taker(self.worker_id, store)
    }

    /// Returns `None` when there is no Redis to ask.
    pub async fn ping_redis(&self) -> Option<Result<()>> {
        Some(self.redis.as_ref()?.ping().await)
    }
}

impl Parts {
    fn new(
        worker_id: WorkerId,
        store: Store,
        redis: Option<(Redis, Inbox)>,
        bucket: Option<Bucket>,
        outbound: Arc<Outbound>,
        server_providers: ServerProviders,
    ) -> Self {
        let (redis, inbox) = redis.unzip();
        let hub = Arc::new(Hub::default());
        let work_waiting = Arc::new(Notify::new());
        let directory = Directory::new(store.clone());
        let registry = Arc::new(Registry::default());
        let provider_cache = ProviderCache::new(store.clone());
        let refusals = RefusalCache::default();
        let listeners = Listeners {
            refusals: refusals.clone(),
            subscriptions: store.subscriptions().clone(),
            providers: provider_cache.clone(),
            hub: hub.clone(),
            registry: registry.clone(),
            directory: directory.clone(),
            worker: broadcast::Sender::new(1024),
        };
        let queue = Arc::new(Queue::new(redis.clone(), work_waiting.clone()));
        if let Some(inbox) = inbox {
            tokio::spawn(subscriber::run(inbox, listeners.clone(), work_waiting));
        }
        let notices = Arc::new(Notices { listeners, redis: redis.clone() });
        let events =
            Arc::new(Events { store: store.clone(), log: Log::new(redis.clone(), hub.clone()), hub });

        let files = Arc::new(Files::new(store.clone(), outbound.clone(), bucket));
        let providers = Arc::new(Providers {
            store: store.clone(),
            outbound: outbound.clone(),
            notices: notices.clone(),
            queue: queue.clone(),
            server_providers: server_providers.clone(),
            registry,
            cache: provider_cache,
            refusals,
            recent_lists: Default::default(),
            service_accounts: Default::default(),
        });
        let sources = Arc::new(OpenSources::new(store.clone(), outbound.clone()));
        let planner = Arc::new(Planner {
            store: store.clone(),
            providers: providers.clone(),
            sources: sources.clone(),
        });
        let asks = Arc::new(Asks {
            store: store.clone(),
            directory: directory.clone(),
            planner: planner.clone(),
            providers: providers.clone(),
            files: files.clone(),
            events: events.clone(),
            queue: queue.clone(),
            notices: notices.clone(),
        });
        let chats = Arc::new(Chats {
            store: store.clone(),
            asks: asks.clone(),
            files: files.clone(),
            events: events.clone(),
            notices: notices.clone(),
        });
        let tenants = Arc::new(Tenants {
            store: store.clone(),
            chats: chats.clone(),
            files: files.clone(),
            events: events.clone(),
            queue: queue.clone(),
            notices: notices.clone(),
            redis: redis.clone(),
        });

        let completions = Completions {
            store: store.clone(),
            planner: planner.clone(),
            asks: asks.clone(),
            chats: chats.clone(),
            files: files.clone(),
            spent: Default::default(),
        };
        let embeddings =
            Arc::new(Embeddings { store: store.clone(), planner: planner.clone(), asks: asks.clone() });
        let batches = Arc::new(Batches {
            store: store.clone(),
            directory: directory.clone(),
            planner: planner.clone(),
            asks: asks.clone(),
            files: files.clone(),
            queue: queue.clone(),
            notices: notices.clone(),
            is_in_fleet: redis.is_some(),
            local: Default::default(),
        });
        let datasources = Datasources {
            store: store.clone(),
            directory: directory.clone(),
            sources,
            planner: planner.clone(),
            providers: providers.clone(),
            embeddings: embeddings.clone(),
            files: files.clone(),
            notices: notices.clone(),
        };
        let inspector = Inspector { store: store.clone(), asks: asks.clone() };
        let mcp = Mcp::new(outbound.clone(), files.clone());
        let users = Users {
            store: store.clone(),
            batches: batches.clone(),
            chats: chats.clone(),
            files: files.clone(),
        };
        let webhooks = Webhooks { store: store.clone(), notices: notices.clone() };
        Self {
            asks,
            batches,
            chats,
            completions,
            datasources,
            embeddings,
            files,
            inspector,
            mcp,
            planner,
            providers,
            tenants,
            users,
            webhooks,
            store,
            directory,
            events,
            notices,
            outbound,
            server_providers,
            throttle: Throttle::new(redis.clone()),
            worker_id,
            queue,
            redis,
        }
    }
}
