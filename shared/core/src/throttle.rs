//! Rate limits on callers, such as the users behind browser tokens.

use std::{
    num::NonZeroU32,
    sync::{Arc, LazyLock},
    time::Duration,
};

use futures_util::future::BoxFuture;
use governor::{DefaultDirectRateLimiter, Quota, RateLimiter, clock::Clock};
use moka::sync::Cache;

use crate::{
    TenantId,
    redis::{Redis, Script},
};

pub struct Throttle {
    redis: Option<Redis>,
    local: Cache<(String, NonZeroU32), Arc<DefaultDirectRateLimiter>>,
}

impl Throttle {
    pub(crate) fn new(redis: Option<Redis>) -> Self {
        // After a minute's rest a limiter is as good as new.
        let local = Cache::builder().max_capacity(1_000_000).time_to_idle(Duration::from_secs(60)).build();
        Self { redis, local }
    }

    /// Counts one request by `caller`, who may use a whole minute's allowance at once. Over the
    /// limit, it gives the time to wait. While Redis is down each process counts for itself.
    pub fn admit<'a>(
        &'a self,
        tenant: TenantId,
        caller: &'a str,
        per_minute: NonZeroU32,
    ) -> BoxFuture<'a, Result<(), Duration>> {
        Box::pin(async move {
            static SCRIPT: LazyLock<Script> = LazyLock::new(|| Script::new(include_str!("throttle.lua")));
            let name = format!("{tenant}:{caller}");
            if let Some(redis) = &self.redis {
                let wait = redis.run::<u64>(redis.partition_of_name(&name), &SCRIPT, |command| {
                    command.arg(&name).arg(per_minute.get());
                });
                match wait.await {
                    Ok(0) => return Ok(()),
                    Ok(wait) => return Err(Duration::from_micros(wait)),
                    Err(_) => {}
                }
            }
            let new_limiter = || Arc::new(RateLimiter::direct(Quota::per_minute(per_minute)));
            let limiter = self.local.get_with((name, per_minute), new_limiter);
            limiter.check().map_err(|not_until| not_until.wait_time_from(limiter.clock().now()))
        })
    }
}
