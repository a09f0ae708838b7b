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
mod backup;
mod bad_input;
mod batch_files;
mod batches;
mod buckets;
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
mod events;
mod failover;
mod files;
mod group_commits;
mod limits;
mod models;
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
mod walls;
mod wide;
mod work;
