//! The benchmark and the chaos run. Both start all that they need on loopback, and stop by themselves.

mod chaos;
mod speed;

use std::{path::PathBuf, process::ExitCode};

use clap::Parser;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[derive(Parser)]
#[command(name = "bench/run")]
enum Command {
    /// Measure askd against a bare relay, and print one table. This is the default.
    Speed(speed::Arguments),
    /// Send asks through a fleet while breaking it, then check that nothing was lost.
    Chaos(chaos::Arguments),
    /// The baseline, which `speed` runs as a process of its own.
    #[command(hide = true)]
    Relay { port: u16, provider_url: String },
}

fn main() -> anyhow::Result<ExitCode> {
    rlimit::increase_nofile_limit(u64::MAX)?;
    // This fails only if a provider is already installed.
    let _ = rustls::crypto::aws_lc_rs::default_provider().install_default();
    let command = Command::parse();
    // The load comes from one thread, which leaves what is measured as much of the machine as it can.
    let runtime = match command {
        Command::Speed(_) => tokio::runtime::Builder::new_current_thread().enable_all().build()?,
        Command::Chaos(_) | Command::Relay { .. } => tokio::runtime::Runtime::new()?,
    };
    runtime.block_on(async {
        match command {
            Command::Speed(arguments) => speed::run(arguments).await?,
            Command::Chaos(arguments) => return Ok(chaos::run(arguments).await),
            Command::Relay { port, provider_url } => speed::relay::serve(port, provider_url).await?,
        }
        Ok(ExitCode::SUCCESS)
    })
}

/// Returns the path of the `askd` that was built together with this program.
fn askd_program() -> PathBuf {
    std::env::current_exe().expect("this program's path").with_file_name("askd")
}
