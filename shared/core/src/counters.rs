//! Counts the work that an answer causes outside this process. Unlike times, counts do not move with the machine's load.

use metrics::counter;

pub(crate) fn statement() {
    counter!("askd_database_statements_total").increment(1);
}

pub(crate) fn commit() {
    counter!("askd_database_commits_total").increment(1);
}

pub(crate) fn redis_trip() {
    counter!("askd_redis_trips_total").increment(1);
}
