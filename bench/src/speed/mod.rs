//! The benchmark. `docs/performance.md` describes each workload.

mod asks;
mod batch;
mod client;
mod cluster;
mod counts;
mod growth;
mod load;
mod mock;
pub mod relay;
mod search;
mod subject;
mod table;
mod usage;
mod workloads;

use std::path::PathBuf;

use anyhow::Result;
use askd_testkit::Mode;
use clap::ValueEnum;
use mock::Mock;
use subject::Kind;
use table::Table;
use tokio::net::{TcpListener, TcpSocket};

#[derive(clap::Args)]
pub struct Arguments {
    #[arg(default_values = ["counts", "steady", "short", "fast", "openai", "wide", "idle"])]
    workloads: Vec<Workload>,
    /// How many runs each figure is the median of.
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u8).range(1..=9))]
    runs: u8,
    /// Also measure this `smg` program, which `pip install smg` installs.
    #[arg(long, value_name = "PATH")]
    smg: Option<PathBuf>,
    /// Measure only these: relay, smg, embedded, "scaled out".
    #[arg(long, value_delimiter = ',')]
    only: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
enum Workload {
    Steady,
    Short,
    Fast,
    Openai,
    Counts,
    Wide,
    Idle,
    Http2,
    Overload,
    Soak,
    Linear,
    Search,
    Asks,
    Spread,
    Batch,
    Cluster,
}

/// One run of one workload on one subject.
struct Trial<'a> {
    workload: Workload,
    kind: &'a Kind,
    mock: &'a Mock,
    table: &'a mut Table,
}

pub async fn run(arguments: Arguments) -> Result<()> {
    let mock = Mock::start()?;
    let mut table = Table::default();
    let kinds = [
        Some(Kind::Relay),
        arguments.smg.map(Kind::Smg),
        Some(Kind::Askd(Mode::Embedded)),
        Some(Kind::Askd(Mode::ScaledOut)),
    ];
    let kinds: Vec<_> = kinds
        .into_iter()
        .flatten()
        .filter(|kind| arguments.only.is_empty() || arguments.only.iter().any(|name| name == kind.name()))
        .collect();
    for &workload in &arguments.workloads {
        // Subjects take turns within a run, so that a slow spell of the machine falls on all of them.
        for kind in (0..arguments.runs).flat_map(|_| &kinds) {
            let mut trial = Trial { workload, kind, mock: &mock, table: &mut table };
            match (workload, kind) {
                (Workload::Steady, _) => trial.steady().await,
                (Workload::Short, _) => trial.short().await,
                (Workload::Fast, _) => trial.fast().await,
                (Workload::Openai, Kind::Askd(_)) => trial.openai().await,
                (Workload::Counts, _) => trial.counts().await?,
                (Workload::Wide, _) => trial.wide().await,
                (Workload::Idle, _) => trial.idle().await?,
                (Workload::Http2, Kind::Askd(mode)) => trial.http2(*mode).await,
                (Workload::Overload, Kind::Askd(_)) => trial.overload().await,
                (Workload::Soak, Kind::Askd(mode)) => trial.soak(*mode).await,
                (Workload::Linear, Kind::Askd(_)) => trial.linear().await?,
                (Workload::Search, Kind::Askd(_)) => trial.search().await?,
                (Workload::Asks, Kind::Askd(_)) => trial.asks().await?,
                (Workload::Batch, Kind::Askd(_)) => trial.batch().await?,
                (Workload::Spread, Kind::Askd(Mode::ScaledOut)) => trial.spread().await,
                (Workload::Cluster, Kind::Askd(Mode::ScaledOut)) => trial.cluster().await,
                _ => {}
            }
        }
    }
    table.print();
    Ok(())
}

impl Trial<'_> {
    fn record(&mut self, measure: &str, value: f64) {
        self.table.record(format!("{:?}: {measure}", self.workload), self.kind.name(), value);
    }

    /// Records `value`, and under `comparison` what `compare` makes of it and the relay's.
    fn record_with_relay(
        &mut self,
        measure: &str,
        value: f64,
        comparison: &str,
        compare: fn(f64, f64) -> f64,
    ) {
        self.record(measure, value);
        let relay = self.table.latest(&format!("{:?}: {measure}", self.workload), Kind::Relay.name());
        if *self.kind != Kind::Relay
            && let Some(relay) = relay
        {
            self.record(comparison, compare(value, relay));
        }
    }
}

fn listen(port: u16) -> std::io::Result<TcpListener> {
    let socket = TcpSocket::new_v4()?;
    socket.set_reuseaddr(true)?;
    socket.bind(([127, 0, 0, 1], port).into())?;
    socket.listen(8192)
}
