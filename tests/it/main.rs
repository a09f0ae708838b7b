//! askd, tested from outside: real processes, sockets and databases, with a scripted model.
//!
//! A test that needs PostgreSQL and Redis is ignored unless asked for. `scripts/test` asks.

/// Runs each named test against both deployments. With `#[ignore]`, the embedded runs must be asked for too.
macro_rules! on_both {
    (#[ignore = $reason:literal] $($name:ident),* $(,)?) => {
        on_both!(@with [ignore = $reason] $($name),*);
    };
    ($($name:ident),* $(,)?) => {
        on_both!(@with [cfg(test)] $($name),*);
    };
    (@with $embedded:tt $($name:ident),*) => {
        mod embedded {$(
            #[tokio::test]
            #$embedded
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
mod backup;
mod bad_input;
mod batch_files;
mod batches;
mod buckets;
mod budgets;
mod caching;
mod cancelling;
mod chats;
mod clouds;
mod cluster;
mod cost;
mod crashes;
mod doctor;
mod draining;
mod editing;
mod embeddings;
mod erasure;
mod events;
mod failover;
mod files;
mod group_commits;
mod guide;
mod inspecting;
mod limits;
mod mcp;
mod models;
mod monitoring;
mod odd_replies;
mod openai;
mod operating;
mod outages;
mod platforms;
mod postgres_setups;
mod promises;
mod provider_faults;
mod providers;
mod redis_setups;
mod refusals;
mod responses_api;
mod schemas;
mod search;
mod sentinel;
mod sql;
mod starting;
mod streamed_posts;
mod terminal;
mod tokens;
mod too_costly;
mod tools;
mod upgrading;
mod user_limits;
mod visitors;
mod walls;
mod webhooks;
mod wide;
mod work;
