//! `askd doctor`: tries the settings and every service, and changes nothing.

use std::process::ExitCode;

use anyhow::{Context, Result};
use askd_core::{Bucket, Database, Services, Store, outbound::Outbound};
use askd_llm::Kind;
use askd_worker::WorkerScope;
use chrono::TimeDelta;

use crate::{
    checks::{self, Finding},
    environment::Environment,
    providers,
    server::Role,
    settings::{self, Serving, Storage},
};

#[derive(Default)]
struct Report {
    has_failure: bool,
}

impl Report {
    fn add(&mut self, subject: &str, finding: Result<Finding>) {
        let (verdict, text) = match finding.unwrap_or_else(|error| Finding::Failure(format!("{error:#}"))) {
            Finding::Ok(text) => ("ok", text),
            Finding::Warning(text) => ("warn", text),
            Finding::Failure(text) => {
                self.has_failure = true;
                ("FAIL", text)
            }
        };
        // A server's own words may have line breaks, or codes that a terminal would obey.
        println!("{verdict:<4}  {subject}: {}", text.replace(char::is_control, " "));
    }

    /// Returns the value, or reports why there is none.
    fn need<T>(&mut self, subject: &str, value: Result<T>) -> Option<T> {
        value.map_err(|error| self.add(subject, Err(error))).ok()
    }
}

pub async fn run(environment: &Environment) -> ExitCode {
    let mut report = Report::default();
    let storage = report.need("settings", Storage::read(environment));
    if let Some(storage) = &storage {
        report.add("settings", other_settings(storage, environment));
        try_services(&mut report, storage, environment).await;
    }
    if let Some(url) = environment.text("ASKD_FILES_URL") {
        report.add("bucket", try_bucket(url).await.context("ASKD_FILES_URL"));
    }
    let is_embedded = storage.is_none_or(|storage| storage.is_embedded());
    try_providers(&mut report, environment, is_embedded).await;
    report.add("open files", checks::open_files(environment, if is_embedded { 2 } else { 1 }));
    if report.has_failure { ExitCode::FAILURE } else { ExitCode::SUCCESS }
}

fn other_settings(storage: &Storage, environment: &Environment) -> Result<Finding> {
    storage.given_admin_key(environment)?;
    settings::allowed_networks(environment)?;
    settings::worker(environment, WorkerScope::Fleet, 1)?;
    Serving::read(environment, Role::Serve)?;
    if !storage.is_embedded() {
        Serving::read(environment, Role::Worker)?;
        return Ok(Finding::Ok("scaled out".into()));
    }
    storage.data_dir.check_writable()?;
    Ok(Finding::Ok(format!("embedded, with the data folder {}", storage.data_dir.path("").display())))
}

async fn try_services(report: &mut Report, storage: &Storage, environment: &Environment) {
    let keyring = report.need("root secret", storage.existing_keyring(environment));
    if keyring.is_some() {
        report.add("root secret", Ok(checks::root_secret(storage, environment)));
    }
    // Before it is generated, any secret stands in for it: a database that has one already refuses both.
    let keyring = keyring.map(|keyring| keyring.unwrap_or_else(stand_in_keyring));
    let mut clocks: Vec<(&str, TimeDelta)> = Vec::new();
    let facts = Store::inspect(&storage.database, keyring).await.context("cannot open it (DATABASE_URL)");
    if let Some(facts) = report.need("database", facts) {
        let pooler = if facts.is_pooled { " behind a pooler" } else { "" };
        let state = match facts.pending_migrations {
            _ if facts.is_empty => "empty; a server makes the tables".into(),
            0 => "up to date".into(),
            count => format!("a server or `askd migrate` will run {count} of the migrations"),
        };
        report.add("database", Ok(Finding::Ok(format!("{}{pooler}, {state}", facts.engine))));
        if matches!(storage.database, Database::Postgres(_)) {
            clocks.push(("the database's", facts.clock_lead));
        }
    }
    let mut services = Services::default();
    services.redis_url = storage.redis_url.clone();
    if let Some(Some(lead)) = report.need("Redis", services.check_redis().await.context("REDIS_URL")) {
        report.add("Redis", Ok(Finding::Ok("it takes every command that askd sends".into())));
        clocks.push(("Redis's", lead));
    }
    for (whose, lead) in clocks {
        report.add("clock", checks::clock(whose, lead, environment));
    }
}

fn stand_in_keyring() -> askd_core::secrets::Keyring {
    askd_core::secrets::Keyring::new(&askd_core::secrets::generate_key("secret"), None)
}

async fn try_bucket(url: &str) -> Result<Finding> {
    Bucket::open(url)?.check().await?;
    Ok(Finding::Ok(format!("{url} can be written, read and deleted from")))
}

async fn try_providers(report: &mut Report, environment: &Environment, is_embedded: bool) {
    let Some(providers) = report.need("providers", providers::from_environment(environment, is_embedded))
    else {
        return;
    };
    if providers.default_provider().is_none() {
        report.add("providers", Ok(Finding::Ok("the server has none, so each tenant brings one".into())));
    }
    let outbound = Outbound::new(Vec::new());
    for (place, (name, spec)) in providers.all().enumerate() {
        if spec.kind != Kind::Echo || place == 0 {
            report.add(
                &format!("provider {name}"),
                Ok(checks::providers::try_call(&outbound, name, spec).await),
            );
        }
    }
}
