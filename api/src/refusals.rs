//! Counts and logs the requests that askd refuses. They make no ask, so nothing else would show them.

use std::{
    cell::RefCell,
    collections::HashMap,
    sync::LazyLock,
    time::{Duration, Instant},
};

use askd_core::TenantId;
use axum::{http::StatusCode, response::Response};
use parking_lot::Mutex;

use crate::error::Failure;

/// In one window the log gets this many lines for each tenant and code, and this many in all.
const WINDOW: Duration = Duration::from_secs(60);
const LINES_PER_CAUSE: u32 = 5;
const LINES_IN_ALL: u32 = 300;
/// An invalid request's message may quote its body, unless it is about one of these settings.
const SETTINGS: [&str; 5] = ["provider", "model", "assistant", "datasource", "mcp_servers"];

#[derive(Default)]
struct Who {
    tenant: Option<TenantId>,
    user: Option<String>,
}

tokio::task_local! {
    static WHO: RefCell<Who>;
}

/// Notes whose request this is, as far as that has become known.
pub fn note_caller(tenant: TenantId, user: Option<&str>) {
    // A stream goes on outside its request, and has nobody to tell.
    let _ = WHO.try_with(|who| who.replace(Who { tenant: Some(tenant), user: user.map(Into::into) }));
}

pub async fn watch(request: impl Future<Output = Response>) -> Response {
    let watched = async {
        let response = request.await;
        if let Some(failure) =
            response.extensions().get::<Failure>().filter(|failure| failure.status.is_client_error())
        {
            report(failure, WHO.with(RefCell::take));
        }
        response
    };
    WHO.scope(RefCell::default(), watched).await
}

fn report(Failure { status, code, message }: &Failure, Who { tenant, user }: Who) {
    metrics::counter!("askd_refused_requests_total", "code" => code.clone()).increment(1);
    // Browsers and scanners ask for all sorts of paths.
    if (*status == StatusCode::NOT_FOUND && tenant.is_none()) || !may_log(tenant, code) {
        return;
    }
    let is_safe = matches!(status.as_u16(), 401..=403 | 429)
        || SETTINGS.iter().any(|name| message.starts_with(&format!("{name}: ")));
    let cause = is_safe.then(|| format!("{message:.300}"));
    tracing::warn!(
        tenant = tenant.map(tracing::field::display),
        user,
        status = status.as_u16(),
        code,
        cause,
        "a request was refused"
    );
}

fn may_log(tenant: Option<TenantId>, code: &str) -> bool {
    type Lines = HashMap<(Option<TenantId>, String), u32>;
    static LOGGED: LazyLock<Mutex<(Instant, Lines)>> =
        LazyLock::new(|| Mutex::new((Instant::now(), Lines::new())));
    let (since, lines) = &mut *LOGGED.lock();
    if since.elapsed() > WINDOW {
        *since = Instant::now();
        lines.clear();
    }
    if lines.values().sum::<u32>() >= LINES_IN_ALL {
        return false;
    }
    let count = lines.entry((tenant, code.into())).or_default();
    let has_room = *count < LINES_PER_CAUSE;
    *count += u32::from(has_room);
    has_room
}
