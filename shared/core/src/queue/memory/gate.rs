//! The limits of one tenant, provider or batch, and what has been used of them. Times are in microseconds.

use std::num::NonZeroU32;

use governor::{DefaultDirectRateLimiter, Quota, RateLimiter, clock::Clock};

use super::schedule::Schedule;
use crate::{
    model::CallLimits,
    queue::{BURST, Gate, Limit},
};

const MINUTE: i64 = 60_000_000;

#[derive(Default)]
pub(super) struct GateState {
    pub limits: CallLimits,
    version: i64,
    active: u32,
    requests: Option<DefaultDirectRateLimiter>,
    /// governor can neither peek nor refund, so a request that was granted and not used is kept here.
    has_spare_request: bool,
    /// When all tokens charged so far will have been earned. They are settled after the call,
    /// which governor cannot do.
    tokens_paid_at: i64,
    cool_until: i64,
    /// The lanes that wait at this gate, for each of the two queues.
    pub parked: [Schedule<String>; 2],
}

pub(super) enum Admission {
    Open,
    /// The gate stays shut until a slot is given back.
    Full,
    ShutUntil(i64, Limit),
}

impl GateState {
    /// Takes the limits of `gate` if they are newer, and says whether they changed.
    pub fn update(&mut self, gate: &Gate) -> bool {
        let has_changed = gate.version > self.version && gate.limits != self.limits;
        self.version = self.version.max(gate.version);
        if has_changed {
            self.limits = gate.limits;
            self.requests = gate.limits.requests_per_minute.map(|rate| {
                let burst = u64::from(rate.get()) * BURST.as_secs() / 60;
                let burst = NonZeroU32::new(burst as u32).unwrap_or(NonZeroU32::MIN);
                RateLimiter::direct(Quota::per_minute(rate).allow_burst(burst))
            });
            self.has_spare_request = false;
            self.tokens_paid_at = 0;
        }
        has_changed
    }

    pub fn admission(&mut self, now: i64) -> Admission {
        if self.limits.concurrency.is_some_and(|limit| self.active >= limit.get()) {
            return Admission::Full;
        }
        let opens_at = self.cool_until.max(self.tokens_paid_at - BURST.as_micros() as i64);
        if opens_at > now {
            return Admission::ShutUntil(
                opens_at,
                if opens_at == self.cool_until { Limit::Cooling } else { Limit::TokensPerMinute },
            );
        }
        if let Some(requests) = &self.requests
            && !self.has_spare_request
        {
            if let Err(not_until) = requests.check() {
                let wait = not_until.wait_time_from(requests.clock().now());
                return Admission::ShutUntil(now + wait.as_micros() as i64 + 1, Limit::RequestsPerMinute);
            }
            self.has_spare_request = true;
        }
        Admission::Open
    }

    pub fn is_idle(&self) -> bool {
        self.active == 0 && self.parked.iter().all(|lanes| lanes.first_time().is_none())
    }

    pub fn enter(&mut self, tokens: u32, now: i64) {
        self.active += 1;
        self.has_spare_request = false;
        self.charge(tokens.into(), now);
    }

    pub fn leave(&mut self, made_call: bool, token_correction: i64, now: i64) {
        self.active = self.active.saturating_sub(1);
        self.has_spare_request |= !made_call;
        self.charge(token_correction, now);
    }

    pub fn cool(&mut self, until: i64) {
        self.cool_until = self.cool_until.max(until);
    }

    fn charge(&mut self, tokens: i64, now: i64) {
        if let Some(rate) = self.limits.tokens_per_minute {
            self.tokens_paid_at = self.tokens_paid_at.max(now) + tokens * MINUTE / i64::from(rate.get());
        }
    }
}
