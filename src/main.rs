//! The `askd` binary: the command line, and the wiring of the crates that do the work.

mod backup;
mod checks;
mod client;
mod data_dir;
mod doctor;
mod environment;
mod providers;
mod server;
mod settings;
mod sqlite_helper;
mod tenants;
mod traces;
mod upkeep;

use std::{io::IsTerminal, path::PathBuf, process::ExitCode};

use anyhow::{Context, Result};
use clap::{Parser, Subcommand};
use environment::Environment;
use server::{Options, Role};
use tracing_subscriber::EnvFilter;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// A self-hosted backend for LLM chat. Settings come from the environment, or from a `.env` file.
#[derive(Parser)]
#[command(version)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run the API and a worker in one process. Needs nothing else.
    Serve {
        /// Add a small made-up shop as the datasource `demo`.
        #[arg(long)]
        demo: bool,
    },
    /// Run the API alone. Needs DATABASE_URL and REDIS_URL.
    Api,
    /// Run a worker alone. Needs DATABASE_URL and REDIS_URL.
    Worker {
        /// The queues to take from.
        #[arg(long, value_delimiter = ',', value_parser = ["chat", "batch"], default_value = "chat,batch")]
        queues: Vec<String>,
    },
    /// Bring the database's tables up to date. The three servers also do this at start.
    Migrate,
    /// Try the settings, the database, Redis, the bucket and each provider, and say what to change.
    Doctor,
    /// Copy an embedded server's database, files and keys to a new folder, while it runs.
    Backup {
        /// The folder to make. To restore, start with it as ASKD_DATA_DIR.
        path: PathBuf,
    },
    /// Replace the root secret in the data folder, and encrypt every credential with the new one.
    RotateSecret,
    /// Create or list tenants, directly in the database.
    #[command(subcommand)]
    Tenant(tenants::Command),
    /// Stream an answer to the terminal. With no question, keep asking for one.
    Ask(client::ask::Arguments),
    /// List recent asks, or tell what happened to one.
    Asks(client::asks::Arguments),
    /// Answer a file of questions, and write its columns back with the answers beside them.
    Batch(client::batch::Ask),
    /// Embed a file of texts.
    Embed(client::batch::Embed),
    /// Measure how well questions to a database are served, against gold SQL.
    Eval(client::eval::Arguments),
    /// Index a datasource, perhaps with a new context, and wait until that is done.
    Index(client::index::Arguments),
}

fn main() -> ExitCode {
    if sqlite_helper::is_this_process() {
        return askd_sql::answer_sqlite_job();
    }
    askd_sql::run_sqlite_jobs_with(sqlite_helper::command);
    let command = Arguments::parse().command;
    run(command).unwrap_or_else(|error| {
        eprintln!("askd: {error:#}");
        ExitCode::FAILURE
    })
}

fn run(command: Command) -> Result<ExitCode> {
    let environment = Environment::load()?;
    let is_quiet = matches!(
        command,
        Command::Ask(_)
            | Command::Asks(_)
            | Command::Batch(_)
            | Command::Embed(_)
            | Command::Eval(_)
            | Command::Index(_)
            | Command::Doctor
    );
    start_logging(&environment, if is_quiet { "error" } else { "info" })?;
    // This fails only if a provider is already installed.
    let _ = rustls::crypto::aws_lc_rs::default_provider().install_default();
    let is_server = matches!(command, Command::Serve { .. } | Command::Api | Command::Worker { .. });
    let _exporter = if is_server { traces::start(&environment)? } else { None };
    let runtime = tokio::runtime::Runtime::new().context("could not start the runtime")?;
    let outcome = runtime.block_on(async {
        match command {
            Command::Serve { demo } => {
                server::run(Role::Serve, Options { demo, queues: None }, &environment).await?
            }
            Command::Api => server::run(Role::Api, Options::default(), &environment).await?,
            Command::Worker { queues } => {
                server::run(Role::Worker, Options { demo: false, queues: Some(queues) }, &environment).await?
            }
            Command::Migrate => upkeep::migrate(&environment).await?,
            Command::Doctor => return Ok(doctor::run(&environment).await),
            Command::Backup { path } => backup::run(&path, &environment)?,
            Command::RotateSecret => upkeep::rotate_secret(&environment).await?,
            Command::Tenant(command) => tenants::run(command, &environment).await?,
            Command::Batch(arguments) => return client::batch::ask(arguments, &environment).await,
            Command::Embed(arguments) => return client::batch::embed(arguments, &environment).await,
            Command::Eval(arguments) => return client::eval::run(arguments, &environment).await,
            Command::Index(arguments) => client::index::run(arguments, &environment).await?,
            Command::Asks(arguments) => client::asks::run(arguments, &environment).await?,
            Command::Ask(arguments) => return client::ask::run(arguments, &environment).await,
        }
        Ok(ExitCode::SUCCESS)
    });
    // A read of standard input cannot be interrupted, and must not keep the process alive.
    runtime.shutdown_background();
    outcome
}

fn start_logging(environment: &Environment, default_level: &str) -> Result<()> {
    // PostgreSQL's notices, such as "already exists, skipping", would otherwise show at `info`, and so would
    // apalis's own start and stop.
    // The Redis client logs each of its many tries to reach a dead node. askd says once that the node is lost.
    // The MCP client logs what tenants' servers send. Its errors reach the tenant as results.
    let filter = format!(
        "sqlx=warn,apalis_core=warn,redis=off,rmcp=off,{}",
        environment.text("RUST_LOG").unwrap_or(default_level)
    );
    let logs = tracing_subscriber::fmt()
        .with_env_filter(EnvFilter::try_new(filter).context("RUST_LOG")?)
        .with_writer(std::io::stderr)
        .with_ansi(std::io::stderr().is_terminal())
        .with_target(false);
    match environment.text("ASKD_LOG_FORMAT").unwrap_or("text") {
        "text" => logs.init(),
        "json" => logs.json().flatten_event(true).init(),
        other => anyhow::bail!("ASKD_LOG_FORMAT must be text or json, not `{other}`"),
    }
    Ok(())
}
