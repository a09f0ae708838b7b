//! Pins the work of a plain answer, so that no feature adds to it unseen.

use askd_testkit::{Mode, eventually};

use crate::app::App;

on_both!(a_plain_answer_takes_this_many_commits_statements_and_trips);

const COMMITS: &str = "askd_database_commits_total";
const STATEMENTS: &str = "askd_database_statements_total";
const TRIPS: &str = "askd_redis_trips_total";

/// Background jobs and expiring caches only add to a count, so the lowest of many is the answer's own.
async fn a_plain_answer_takes_this_many_commits_statements_and_trips(mode: Mode) {
    let app = App::start(mode).await;
    // Each process runs one statement to show its metrics.
    let processes = (app.deployment.apis.len() + app.deployment.workers.len()) as f64;
    let mut lowest = [f64::MAX; 3];
    // A reader that leaves costs a trip later, which is shared with others.
    let mut readers = Vec::new();
    for _ in 0..20 {
        let [trips, commits, statements] =
            [total(&app, TRIPS).await, total(&app, COMMITS).await, total(&app, STATEMENTS).await];
        let mut reader = app.chat().await.reader().await;
        let ask = reader.chat.ask("Q").await;
        app.provider.next_call().await.answer("A");
        reader.until_ended(&ask).await;
        readers.push(reader);

        let statements = total(&app, STATEMENTS).await - statements - processes;
        eventually("the slot to go back", async || total(&app, "askd_open_streams").await == 0.0).await;
        let counts = [total(&app, COMMITS).await - commits, statements, total(&app, TRIPS).await - trips];
        lowest = std::array::from_fn(|index| lowest[index].min(counts[index]));
    }
    // SQLite takes a commit's writes one by one, where PostgreSQL takes them as one statement.
    let expected = if mode == Mode::Embedded { [5.0, 18.0, 0.0] } else { [5.0, 8.0, 8.0] };
    assert_eq!(lowest, expected, "commits, statements and trips to Redis");
}

async fn total(app: &App, metric: &str) -> f64 {
    let mut total = 0.0;
    for (_, url) in app.deployment.apis.iter().chain(&app.deployment.workers) {
        total += app.deployment.admin().at(url).metric(metric).await;
    }
    total
}
