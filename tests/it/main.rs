//! askd, tested from outside: real processes, sockets and databases, with a scripted model.
//!
//! A test that needs PostgreSQL and Redis is ignored unless asked for. `scripts/test` asks.

/// Runs each named test against both deployments.
macro_rules! on_both {
    ($($name:ident),* $(,)?) => {
        mod embedded {$(
            #[tokio::test]
            async fn $name() {
                super::$name(askd_testkit::Mode::Embedded).await;
            }
        )*}

        mod scaled_out {$(
            #[tokio::test]
            #[ignore = "needs PostgreSQL and Redis"]
            async fn $name() {
                super::$name(askd_testkit::Mode::ScaledOut).await;
            }
        )*}
    };
}

mod answers;
mod app;
mod bad_input;
mod batch_files;
mod batches;
mod cancelling;
mod chats;
mod cluster;
mod cost;
mod crashes;
mod embeddings;
mod events;
mod files;
mod limits;
mod models;
mod openai;
mod operating;
mod outages;
mod promises;
mod provider_faults;
mod providers;
mod redis_setups;
mod schemas;
mod sentinel;
mod sql;
mod starting;
mod terminal;
mod tokens;
mod tools;
mod walls;
mod wide;
mod work;
