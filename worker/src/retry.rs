//! Waits out the times when the database or Redis is away.

use std::time::Duration;

use askd_core::{Error, Result};
use futures_util::FutureExt;
use tokio::time::sleep;

const RETRY_PAUSE: Duration = Duration::from_millis(300);

/// Repeats `operation` for as long as its error is transient. It holds no connection in between.
pub async fn retry_transient<T, F: Future<Output = Result<T>> + Send>(
    operation: impl Fn() -> F,
) -> Result<T> {
    loop {
        // It is boxed, so that an ask does not carry the room for these operations all the while it streams.
        match operation().boxed().await {
            Err(error) => pause_if_transient(error).await?,
            done => return done,
        }
    }
}

/// Pauses if the operation that failed is worth repeating, and otherwise passes its error on. This is for
/// an operation that borrows mutably, which [`retry_transient`] cannot take.
pub async fn pause_if_transient(error: Error) -> Result<()> {
    if !error.is_transient() {
        return Err(error);
    }
    sleep(RETRY_PAUSE).await;
    Ok(())
}
