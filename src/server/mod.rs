//! Starts and stops the servers: `serve`, `api`, `worker`, and the guest that a terminal command runs.

mod demo;
mod stop;
mod welcome;

use std::{
    fs::File,
    net::{Ipv4Addr, SocketAddr},
    time::Duration,
};

use anyhow::{Context, Result, bail};
use askd_api::{Api, Metrics};
use askd_core::{ChatId, Core, Services, outbound::Outbound};
use askd_worker::{Worker, WorkerScope};
use tokio::{
    net::{TcpListener, TcpSocket},
    task::JoinHandle,
    time::{Instant, timeout_at},
};
use tokio_util::sync::CancellationToken;

use self::stop::Stop;
use crate::{
    checks, data_dir,
    environment::Environment,
    providers,
    settings::{self, Serving, Storage},
    tenants,
};

/// The backlog has room for all the clients of another process, should they reconnect at once.
const LISTEN_BACKLOG: u32 = 8192;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Serve,
    Api,
    Worker,
}

#[derive(Default)]
pub struct Options {
    pub demo: bool,
    /// The queues that the worker takes from. `None` means all of them.
    pub queues: Option<Vec<String>>,
}

pub async fn run(role: Role, Options { demo, queues }: Options, environment: &Environment) -> Result<()> {
    let storage = Storage::read(environment)?;
    if role != Role::Serve && storage.is_embedded() {
        bail!(
            "`api` and `worker` need DATABASE_URL and REDIS_URL; for one process that needs neither, run `askd serve`"
        );
    }
    let duty = if storage.is_embedded() { WorkerScope::Sole } else { WorkerScope::Fleet };
    let worker_settings = match role {
        Role::Serve => Some(settings::worker(environment, duty, 2)?),
        Role::Worker => {
            let takes = |name| queues.as_ref().is_none_or(|queues| queues.iter().any(|queue| queue == name));
            Some(askd_worker::Settings {
                takes_chats: takes("chat"),
                takes_batches: takes("batch"),
                ..settings::worker(environment, duty, 1)?
            })
        }
        Role::Api => None,
    };
    settings::raise_open_file_limit();
    let serving = Serving::read(environment, role)?;
    let admin_key = storage.admin_key(environment)?;
    let stop = Stop::on_signal(serving.stop_delay)?;
    let metrics = Metrics::install()?;
    let services = storage.services(environment)?;
    let core = start_core(&storage, &services, environment).await?;
    checks::at_start(&core, &storage, &services, environment, role).await?;
    let api =
        Api::with_connections(core.clone(), &admin_key, metrics, stop.announced.clone(), serving.connections);

    let locking = core.store.wait_for_server_lock(storage.membership());
    let Some(mut lock) = stop.announced.run_until_cancelled(locking).await.transpose()? else {
        return Ok(());
    };
    let outcome = async {
        core.store.reseal_credentials(&lock).await?;
        let listener = listen_as_set(&serving).await?;
        let url = listener.as_ref().map(local_url).transpose()?;
        let worker = match worker_settings {
            Some(settings) => Some(Worker::start(core.clone(), settings).await?),
            None => None,
        };
        let _address_lock = open_for_use(role, url.as_deref(), demo, &core, &storage).await?;
        if serving.checks_providers && worker.is_some() {
            tokio::spawn(checks::providers::warn_of_failures(core.clone()));
        }
        // Alone, this process has nothing more to wait for once its own worker has stopped.
        let drain = if storage.is_embedded() { Duration::ZERO } else { serving.drain };
        tokio::select! {
            () = serve_until_stopped(api, listener, worker, role, stop.draining, drain) => Ok(()),
            refusal = lock.keep() => Err(refusal.into()),
        }
    };
    let outcome = outcome.await;
    lock.release().await;
    outcome
}

/// Prepares the data folder for the terminal commands, and prints the welcome. The lock that it may return is to be
/// held until the server stops: it tells those commands that the address is current.
async fn open_for_use(
    role: Role,
    url: Option<&str>,
    demo: bool,
    core: &Core,
    storage: &Storage,
) -> Result<Option<File>> {
    let mut new_key = None;
    let mut address_lock = None;
    if storage.is_embedded()
        && let Some(url) = url
    {
        new_key = tenants::create_default(&core.store, &storage.data_dir).await?;
        // Two servers on different databases may share a data folder. The first is the local one.
        if !storage.data_dir.is_locked(data_dir::SERVING) {
            storage.data_dir.write(data_dir::ADDRESS, url)?;
            address_lock = Some(storage.data_dir.lock(data_dir::SERVING)?);
        }
    }
    let default =
        if storage.is_embedded() { tenants::default_key(core, &storage.data_dir).await? } else { None };
    if demo {
        let (_, tenant) = default
            .context("--demo needs the tenant `default`, which only a server without REDIS_URL makes")?;
        demo::install(core, tenant, &storage.data_dir).await?;
    }
    let session = default.and_then(|(key, _)| askd_api::session(key, core.store.keyring()));
    welcome::print(role, url, core, storage, new_key, session);
    Ok(address_lock)
}

/// A server on a port of its own that takes no lock and runs only the asks that are posted to it.
pub struct Guest {
    pub url: String,
    stop: CancellationToken,
    task: JoinHandle<()>,
}

impl Guest {
    /// Starts the server. It also runs the leftover asks of `chat`, which a new question would otherwise wait
    /// behind.
    pub async fn start(environment: &Environment, chat: Option<ChatId>) -> Result<Self> {
        let storage = Storage::read(environment)?;
        let mut settings = settings::worker(environment, WorkerScope::Guest(chat), 1)?;
        settings.drain = Duration::ZERO;
        let metrics = Metrics::install()?;
        let core = start_core(&storage, &storage.services(environment)?, environment).await?;
        tenants::create_default(&core.store, &storage.data_dir).await?;
        let listener = listen("127.0.0.1", 0).await?;
        let stop = CancellationToken::new();
        let url = local_url(&listener)?;
        let worker = Worker::start(core.clone(), settings).await?;
        let api = Api::new(core, &storage.admin_key(environment)?, metrics, stop.clone());
        let task = tokio::spawn(serve_until_stopped(
            api,
            Some(listener),
            Some(worker),
            Role::Serve,
            stop.clone(),
            Duration::ZERO,
        ));
        Ok(Self { url, stop, task })
    }

    pub async fn stop(self) {
        self.stop.cancel();
        // This fails only if the task panicked, which has already been printed.
        let _ = self.task.await;
    }
}

async fn start_core(storage: &Storage, services: &Services, environment: &Environment) -> Result<Core> {
    let providers = providers::from_environment(environment, storage.is_embedded())?;
    let outbound = Outbound::new(settings::allowed_networks(environment)?);
    let store = storage.open(environment).await?;
    Core::start_with(store, services, outbound, providers).await.context("cannot open REDIS_URL")
}

/// The API stays up while the worker drains, so that readers see their answers end. Replies that a client could not
/// resume, and that other workers are writing, have until `drain` after the stop.
async fn serve_until_stopped(
    api: Api,
    listener: Option<TcpListener>,
    worker: Option<Worker>,
    role: Role,
    stop: CancellationToken,
    drain: Duration,
) {
    let (close, give_up) = (CancellationToken::new(), CancellationToken::new());
    let serving = listener.map(|listener| match role {
        Role::Worker => tokio::spawn(api.serve_operations(listener, close.clone())),
        Role::Serve | Role::Api => {
            tokio::spawn(api.serve_and_drain(listener, close.clone(), give_up.clone()))
        }
    });
    let working = async {
        if let Some(worker) = worker {
            worker.run(stop.clone()).await;
        }
    };
    let give_up_at = async {
        stop.cancelled().await;
        Instant::now() + drain
    };
    let ((), give_up_at) = tokio::join!(working, give_up_at);
    close.cancel();
    if let Some(mut serving) = serving
        && timeout_at(give_up_at, &mut serving).await.is_err()
    {
        give_up.cancel();
        // This fails only if the task panicked, which has already been printed.
        let _ = serving.await;
    }
}

async fn listen_as_set(Serving { host, port, port_variable, .. }: &Serving) -> Result<Option<TcpListener>> {
    let Some(port) = *port else { return Ok(None) };
    let listener = listen(host, port).await;
    listener.map(Some).with_context(|| format!("cannot listen on {host}:{port} (ASKD_HOST, {port_variable})"))
}

async fn listen(host: &str, port: u16) -> Result<TcpListener> {
    let mut addresses = tokio::net::lookup_host((host, port)).await?;
    let address = addresses.next().context("the name has no address")?;
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.set_reuseaddr(cfg!(unix))?;
    socket.bind(address)?;
    Ok(socket.listen(LISTEN_BACKLOG)?)
}

fn local_url(listener: &TcpListener) -> Result<String> {
    let mut address = listener.local_addr()?;
    if address.ip().is_unspecified() {
        address = SocketAddr::from((Ipv4Addr::LOCALHOST, address.port()));
    }
    Ok(format!("http://{address}"))
}
