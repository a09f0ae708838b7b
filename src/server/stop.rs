//! The stages in which a server stops.

use std::time::Duration;

use anyhow::Result;
use tokio_util::sync::CancellationToken;

#[derive(Clone, Default)]
pub struct Stop {
    /// From here on `/readyz` says that the process is stopping.
    pub announced: CancellationToken,
    /// From here on it takes no more work, and finishes what it has.
    pub draining: CancellationToken,
}

impl Stop {
    /// A load balancer hears of a SIGTERM later than the process does, so the drain begins only after `delay`.
    /// Ctrl-C begins it at once, and a second Ctrl-C ends the process.
    pub fn on_signal(delay: Duration) -> Result<Self> {
        let stop = Self::default();
        #[cfg(unix)]
        let mut terminate = tokio::signal::unix::signal(tokio::signal::unix::SignalKind::terminate())?;
        let Self { announced, draining } = stop.clone();
        tokio::spawn(async move {
            #[cfg(unix)]
            let terminated = terminate.recv();
            #[cfg(not(unix))]
            let terminated = std::future::pending::<()>();
            let delay = tokio::select! {
                _ = terminated => delay,
                _ = tokio::signal::ctrl_c() => Duration::ZERO,
            };
            announced.cancel();
            tracing::info!("stopping");
            // A Ctrl-C cuts the delay short.
            let _ = tokio::time::timeout(delay, tokio::signal::ctrl_c()).await;
            draining.cancel();
            let _ = tokio::signal::ctrl_c().await;
            std::process::exit(130);
        });
        Ok(stop)
    }
}
