//! Where a server listens, how it keeps its connections, and how it stops.

use std::time::Duration;

use anyhow::Result;
use askd_api::{ConnectionSettings, KeepAlive};

use super::drain_time;
use crate::{environment::Environment, server::Role};

/// The settings of a server that have nothing to do with its storage or its worker.
pub struct Serving {
    pub host: String,
    pub port: Option<u16>,
    pub port_variable: &'static str,
    pub connections: ConnectionSettings,
    /// How long the process goes on as usual after SIGTERM, while `/readyz` says that it is stopping.
    pub stop_delay: Duration,
    pub drain: Duration,
    pub checks_providers: bool,
}

impl Serving {
    /// Only the port that `role` listens on is read, so the other's variable may hold anything.
    pub fn read(environment: &Environment, role: Role) -> Result<Self> {
        let (port_variable, default_port) =
            if role == Role::Worker { ("ASKD_METRICS_PORT", None) } else { ("PORT", Some(3000)) };
        // Kubernetes sets NAME_PORT=tcp://… for each Service, and one may well be called `askd-metrics`.
        let is_service_link =
            environment.text(port_variable).is_some_and(|value| value.starts_with("tcp://"));
        let port = if is_service_link { None } else { environment.parse(port_variable, "a port number")? };

        let mut connections = ConnectionSettings::default();
        let default_idle = connections.idle_timeout.as_secs_f64();
        connections.idle_timeout = environment.seconds("ASKD_IDLE_CONNECTION_SECONDS", 1.0, default_idle)?;
        if environment.text("ASKD_KEEP_ALIVE_SECONDS").is_some() {
            let interval = environment.seconds("ASKD_KEEP_ALIVE_SECONDS", 0.0, 0.0)?;
            connections.keep_alive =
                if interval.is_zero() { KeepAlive::Never } else { KeepAlive::Every(interval) };
        }
        let stop_delay = environment.seconds("ASKD_STOP_DELAY_SECONDS", 0.0, 2.0)?;
        Ok(Self {
            host: environment.text("ASKD_HOST").unwrap_or("127.0.0.1").into(),
            port: port.or(default_port),
            port_variable,
            connections,
            // No balancer sends traffic to a worker.
            stop_delay: if role == Role::Worker { Duration::ZERO } else { stop_delay },
            drain: drain_time(environment)?,
            checks_providers: environment.parse("ASKD_CHECK_PROVIDERS", "true or false")?.unwrap_or(true),
        })
    }
}
