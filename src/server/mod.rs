//! Starts and stops the servers: `serve`, `api`, `worker`, and the guest that a terminal command runs.

mod demo;
mod welcome;

use std::net::{Ipv4Addr, SocketAddr};

use anyhow::{Context, Result, bail};
use askd_api::{Api, Metrics};
use askd_core::{ChatId, Core, outbound::Outbound};
use askd_worker::{Worker, WorkerScope};
use tokio::{
    net::{TcpListener, TcpSocket},
    task::JoinHandle,
};
use tokio_util::sync::CancellationToken;

use crate::{
    data_dir,
    environment::Environment,
    providers,
    settings::{self, Storage},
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
    let port_variable = if role == Role::Worker { "ASKD_METRICS_PORT" } else { "PORT" };
    let default_port = if role == Role::Worker { None } else { Some(3000) };
    let port = environment.parse(port_variable, "a port number")?.or(default_port);
    let admin_key = storage.admin_key(environment)?;

    let stop = stop_on_signal()?;
    let metrics = Metrics::install()?;
    let core = start_core(&storage, environment).await?;
    let mut lock = core.store.lock_server(storage.membership()).await?;
    core.store.reseal_credentials(&lock).await?;
    let host = environment.text("ASKD_HOST").unwrap_or("127.0.0.1");
    let listener = match port {
        Some(port) => Some(
            listen(host, port)
                .await
                .with_context(|| format!("cannot listen on {host}:{port} (ASKD_HOST, {port_variable})"))?,
        ),
        None => None,
    };
    let url = listener.as_ref().map(local_url).transpose()?;
    let worker = match worker_settings {
        Some(settings) => Some(Worker::start(core.clone(), settings).await?),
        None => None,
    };
    let mut new_key = None;
    // This lock is held until the server stops. It tells terminal commands that the address is current.
    let mut _address_lock = None;
    if storage.is_embedded()
        && let Some(url) = &url
    {
        new_key = tenants::create_default(&core.store, &storage.data_dir).await?;
        // Two servers on different databases may share a data folder. The first is the local one.
        if !storage.data_dir.is_locked(data_dir::SERVING) {
            storage.data_dir.write(data_dir::ADDRESS, url)?;
            _address_lock = Some(storage.data_dir.lock(data_dir::SERVING)?);
        }
    }
    let default =
        if storage.is_embedded() { tenants::default_key(&core, &storage.data_dir).await? } else { None };
    if demo {
        let (_, tenant) = default
            .context("--demo needs the tenant `default`, which only a server without REDIS_URL makes")?;
        demo::install(&core, tenant, &storage.data_dir).await?;
    }
    let session = default.and_then(|(key, _)| askd_api::session(key, core.store.keyring()));
    welcome::print(role, url.as_deref(), &core, &storage, new_key, session);

    let api = Api::new(core, &admin_key, metrics, stop.clone());
    tokio::select! {
        () = serve_until_stopped(api, listener, worker, role, stop) => Ok(()),
        refusal = lock.keep() => Err(refusal.into()),
    }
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
        settings.drain = std::time::Duration::ZERO;
        let metrics = Metrics::install()?;
        let core = start_core(&storage, environment).await?;
        tenants::create_default(&core.store, &storage.data_dir).await?;
        let listener = listen("127.0.0.1", 0).await?;
        let stop = CancellationToken::new();
        let url = local_url(&listener)?;
        let worker = Worker::start(core.clone(), settings).await?;
        let api = Api::new(core, &storage.admin_key(environment)?, metrics, stop.clone());
        let task =
            tokio::spawn(serve_until_stopped(api, Some(listener), Some(worker), Role::Serve, stop.clone()));
        Ok(Self { url, stop, task })
    }

    pub async fn stop(self) {
        self.stop.cancel();
        // This fails only if the task panicked, which has already been printed.
        let _ = self.task.await;
    }
}

async fn start_core(storage: &Storage, environment: &Environment) -> Result<Core> {
    let providers = providers::from_environment(environment, storage.is_embedded())?;
    let outbound = Outbound::new(settings::allowed_networks(environment)?);
    let store = storage.open(environment).await?;
    Core::start(store, storage.redis_url.as_deref(), outbound, providers)
        .await
        .context("cannot open REDIS_URL")
}

/// The API stays up while the worker drains, so that readers see their answers end.
async fn serve_until_stopped(
    api: Api,
    listener: Option<TcpListener>,
    worker: Option<Worker>,
    role: Role,
    stop: CancellationToken,
) {
    let close = CancellationToken::new();
    let serving = listener.map(|listener| match role {
        Role::Worker => tokio::spawn(api.serve_operations(listener, close.clone())),
        Role::Serve | Role::Api => tokio::spawn(api.serve(listener, close.clone())),
    });
    match worker {
        Some(worker) => worker.run(stop).await,
        None => stop.cancelled().await,
    }
    close.cancel();
    if let Some(serving) = serving {
        // This fails only if the task panicked, which has already been printed.
        let _ = serving.await;
    }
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

/// The first SIGTERM or Ctrl-C starts the drain, and a second Ctrl-C ends the process at once.
fn stop_on_signal() -> Result<CancellationToken> {
    let stop = CancellationToken::new();
    #[cfg(unix)]
    let mut terminate = tokio::signal::unix::signal(tokio::signal::unix::SignalKind::terminate())?;
    let stopper = stop.clone();
    tokio::spawn(async move {
        #[cfg(unix)]
        let terminated = terminate.recv();
        #[cfg(not(unix))]
        let terminated = std::future::pending::<()>();
        tokio::select! {
            _ = terminated => {}
            _ = tokio::signal::ctrl_c() => {}
        }
        stopper.cancel();
        tracing::info!("stopping");
        let _ = tokio::signal::ctrl_c().await;
        std::process::exit(130);
    });
    Ok(stop)
}
