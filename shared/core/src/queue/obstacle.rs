//! The limit that keeps an ask in the queue.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{BATCH_MARK, Job, USER_MARK};

pub(crate) struct Obstacle {
    pub holder: Holder,
    pub limit: Limit,
    /// This is `None` if it takes a call's end, and not time.
    pub opens_in: Option<Duration>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Holder {
    Tenant,
    User,
    Batch,
    Provider,
}

/// `gates.lua` has the same names.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Limit {
    Concurrency,
    RequestsPerMinute,
    TokensPerMinute,
    /// The provider has answered 429, and its key is given a rest.
    Cooling,
}

impl Job {
    pub(super) fn obstacle(&self, gate: &str, limit: Limit, opens_in_micros: i64) -> Obstacle {
        let holder = if gate.contains(USER_MARK) {
            Holder::User
        } else if gate.contains(BATCH_MARK) {
            Holder::Batch
        } else if self.gates().next() == Some(gate) {
            Holder::Tenant
        } else {
            Holder::Provider
        };
        let opens_in = (opens_in_micros > 0).then(|| Duration::from_micros(opens_in_micros.unsigned_abs()));
        Obstacle { holder, limit, opens_in }
    }
}
