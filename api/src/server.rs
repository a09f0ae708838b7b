//! Accepts connections, and does what every request needs before its route.

use std::{convert::Infallible, pin::pin, time::Duration};

use axum::{
    Router,
    body::Body,
    extract::Request,
    response::{IntoResponse, Response},
};
use futures_util::future::BoxFuture;
use hyper::{server::conn::http1, service::Service};
use hyper_util::{
    rt::{TokioIo, TokioTimer},
    service::TowerToHyperService,
};
use tokio::{
    net::{TcpListener, TcpStream},
    time::{sleep, timeout},
};
use tokio_util::sync::CancellationToken;

use crate::{Api, KeepAlive, cors, error::ApiError, keep_alive, refusals};

pub const WRITE_TIMEOUT: Duration = Duration::from_secs(60);
const SHUTDOWN_TIMEOUT: Duration = Duration::from_secs(5);

#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct ConnectionSettings {
    /// This must be longer than a load balancer keeps an idle connection, so that the balancer closes it first.
    pub idle_timeout: Duration,
    pub keep_alive: KeepAlive,
}

impl Default for ConnectionSettings {
    fn default() -> Self {
        Self { idle_timeout: Duration::from_secs(120), keep_alive: KeepAlive::default() }
    }
}

/// Tells the handler of a mutating request that the client has gone, and no longer waits for the reply.
#[derive(Clone)]
pub struct Disconnected(pub CancellationToken);

/// The body of an `async fn` is compiled in each crate that awaits it. Boxing this one keeps the whole server
/// in this crate, so that the binary's crate is quick to build again.
pub fn run(
    api: &Api,
    router: Router,
    listener: TcpListener,
    close: CancellationToken,
    give_up: CancellationToken,
) -> BoxFuture<'_, ()> {
    Box::pin(async move {
        accept(api, router, listener, close).await;
        drain(api, give_up).await;
    })
}

async fn accept(api: &Api, router: Router, listener: TcpListener, close: CancellationToken) {
    while let Some(accepted) = close.run_until_cancelled(listener.accept()).await {
        match accepted {
            Ok((stream, _)) => {
                api.tasks.spawn(serve(api.clone(), router.clone(), stream, close.child_token()));
            }
            Err(error) => {
                tracing::warn!(%error, "could not accept a connection");
                sleep(Duration::from_millis(100)).await;
            }
        }
    }
}

async fn drain(api: &Api, give_up: CancellationToken) {
    api.tasks.close();
    api.core.events.close_resumable_readers();
    give_up.run_until_cancelled(api.tasks.wait()).await;
    api.core.events.close_readers();
    // Whatever is still running after the timeout ends with the process.
    let _ = timeout(SHUTDOWN_TIMEOUT, api.tasks.wait()).await;
}

async fn serve(api: Api, router: Router, stream: TcpStream, close: CancellationToken) {
    // A connection works without these socket options, so a failure to set them is ignored.
    let _ = stream.set_nodelay(true);
    // This ends the connection of a client that has stopped reading, which hyper would keep for ever.
    #[cfg(target_os = "linux")]
    let _ = socket2::SockRef::from(&stream).set_tcp_user_timeout(Some(WRITE_TIMEOUT));
    let idle_timeout = api.connections.idle_timeout;
    let service = hyper::service::service_fn(move |request: hyper::Request<_>| {
        let api = api.clone();
        let router = router.clone();
        async move { Ok::<_, Infallible>(respond(&api, router, request.map(Body::new)).await) }
    });
    let mut builder = http1::Builder::new();
    builder.timer(TokioTimer::new()).header_read_timeout(idle_timeout);
    let mut connection = pin!(builder.serve_connection(TokioIo::new(stream), service).with_upgrades());
    if close.run_until_cancelled(connection.as_mut()).await.is_none() {
        connection.as_mut().graceful_shutdown();
        // The connection is closing either way, and there is nobody to tell of an error.
        let _ = connection.await;
    }
}

async fn respond(api: &Api, router: Router, request: Request) -> Response {
    let origin = cors::known_origin(api, request.headers()).await;
    let response = if cors::is_preflight(&request) {
        refusals::watch(std::future::ready(cors::preflight(origin.is_some(), request.headers()))).await
    } else if request.uri().path_and_query().is_some_and(|target| target.as_str().contains("%00")) {
        ApiError::Malformed("the URL holds a NUL character".into()).into_response()
    } else if let Some(interval) = api.connections.keep_alive.interval_for(&request) {
        keep_alive::until_ready(interval, Box::pin(handle(api.clone(), router, request))).await
    } else {
        handle(api.clone(), router, request).await
    };
    cors::allow(origin, response)
}

async fn handle(api: Api, router: Router, mut request: Request) -> Response {
    if request.method().is_safe() {
        return route(router, request).await;
    }
    // A mutating request runs in a task of its own, because a client that hangs up must not stop it
    // between its commit and its publish.
    let disconnected = CancellationToken::new();
    let _cancel_on_drop = disconnected.clone().drop_guard();
    request.extensions_mut().insert(Disconnected(disconnected));
    let outcome = api.tasks.spawn(route(router, request)).await;
    outcome.unwrap_or_else(|panic| ApiError::from(askd_core::Error::internal(panic)).into_response())
}

async fn route(router: Router, request: Request) -> Response {
    refusals::watch(async {
        let Ok(response) = TowerToHyperService::new(router).call(request).await;
        response
    })
    .await
}
