//! The chaos run. The seed fixes the faults, their order and the model's failures; timing is the machine's.

mod checker;
mod cluster;
mod faults;
mod model;
mod product;
mod user;

use std::{
    collections::BTreeMap,
    path::PathBuf,
    process::ExitCode,
    time::{Duration, Instant},
};

use askd_testkit::{Deployment, RedisGroup, RedisLayout};
use faults::Fault;
use futures_util::{StreamExt, stream};
use model::Model;
use product::Product;
use rand::{RngExt, SeedableRng, rngs::StdRng, seq::SliceRandom};
use serde_json::json;
use tokio::task::JoinSet;
use user::{QUESTIONS_PER_CHAT, User};

const LEASE: Duration = Duration::from_secs(2);
/// Each kind of fault happens once for every so many asks.
const ASKS_PER_ROUND: usize = 1000;

#[derive(clap::Args)]
pub struct Arguments {
    #[arg(long, default_value_t = 5000, value_parser = clap::value_parser!(u32).range(5..=100_000))]
    asks: u32,
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// Run on a Redis Cluster, and also kill its primaries and move its slots.
    #[arg(long)]
    cluster: bool,
    /// Run as on managed services: through PgBouncer in transaction mode, and as a restricted user of Redis over TLS.
    #[arg(long)]
    managed: bool,
    /// Another build of askd to run.
    #[arg(long, default_value_os_t = crate::askd_program())]
    askd: PathBuf,
}

pub async fn run(Arguments { asks, seed, cluster, managed, askd }: Arguments) -> ExitCode {
    let started = Instant::now();
    let mut random = StdRng::seed_from_u64(seed);
    let layout = if cluster { cluster::LAYOUT } else { RedisLayout::One };
    let redis =
        if managed { RedisGroup::start_secured(layout).await } else { RedisGroup::start(layout).await };
    let mut deployment = Deployment::prepare_on(askd, redis, true).await;
    if managed {
        deployment.add_pooler("transaction").await;
    }
    deployment.set("ASKD_LEASE_SECONDS", &LEASE.as_secs().to_string());
    deployment.set("ASKD_DRAIN_SECONDS", "0.3");
    deployment.start(2, 3).await;
    let model = Model::start(seed).await;
    let (_, tenant) = deployment.tenant(json!({"trusted": true, "limits": {"concurrency": 300}})).await;
    tenant.put("/v1/providers/main", model.provider.spec("sk-chaos")).await.expect(200);
    let clients: Vec<_> = deployment.apis.iter().map(|(_, url)| tenant.at(url)).collect();

    let product = Product::start(&deployment).await;

    let mut faults = Fault::all(cluster).repeat((asks as usize).div_ceil(ASKS_PER_ROUND));
    faults.shuffle(&mut random);
    let chats = asks as usize / QUESTIONS_PER_CHAT;
    let mut users = JoinSet::new();
    let mut products_users = JoinSet::new();
    for (index, &fault) in faults.iter().enumerate() {
        // A share of the chats begins just ahead of each fault, so that every fault meets answers under way.
        for number in chats * index / faults.len()..chats * (index + 1) / faults.len() {
            users.spawn(User::converse(number, clients.clone(), StdRng::seed_from_u64(random.random())));
        }
        for number in index * 3..(index + 1) * 3 {
            products_users.spawn(product.clone().serve_user(number, StdRng::seed_from_u64(random.random())));
        }
        tokio::time::sleep(Duration::from_millis(random.random_range(600..1500))).await;
        eprintln!("{:>6.1} s  {fault:?}", started.elapsed().as_secs_f64());
        fault.cause(&mut deployment, &mut random).await;
    }

    let users = users.join_all().await;
    let findings = stream::iter(users).map(|user| checker::check(user, &model)).buffer_unordered(100);
    let findings: Vec<_> = findings.collect().await;
    products_users.join_all().await;
    let (products_summary, products_violations) = product.check(&mut deployment).await;
    let mut outcomes = BTreeMap::<_, usize>::new();
    for status in findings.iter().flat_map(|found| &found.outcomes) {
        *outcomes.entry(status).or_default() += 1;
    }
    let violations: Vec<_> = findings
        .iter()
        .flat_map(|found| found.violations.clone())
        .chain(model.violations())
        .chain(products_violations)
        .collect();
    println!(
        "seed {seed}: {} asks accepted, {} faults, {} provider calls, {} snapshots, {:.0} s",
        outcomes.values().sum::<usize>(),
        faults.len(),
        model.calls(),
        findings.iter().map(|found| found.snapshots).sum::<usize>(),
        started.elapsed().as_secs_f64(),
    );
    println!("a second tenant: {products_summary}");
    for (outcome, count) in &outcomes {
        println!("{count:>7} {outcome}");
    }
    for violation in violations.iter().take(10) {
        println!("violation: {violation:.300}");
    }
    println!("{} violations", violations.len());
    if violations.is_empty() { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
