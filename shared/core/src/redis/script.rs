//! Lua scripts, each of which works on one partition.

use redis::{Cmd, ErrorKind, RedisResult, ServerErrorKind, Value};

use super::connection::Connection;

pub(crate) struct Script {
    source: String,
    hash: String,
}

/// Adds a script's own arguments to the command that runs it.
pub(super) type Arguments<'a> = &'a (dyn Fn(&mut Cmd) + Sync);

impl Script {
    pub fn new(body: &str) -> Self {
        let source = [include_str!("prelude.lua"), body].join("\n");
        Self { hash: redis::Script::new(&source).get_hash().into(), source }
    }

    /// Runs the script on the partition whose keys start with `prefix`.
    pub(super) async fn run(
        &self,
        connection: &Connection,
        prefix: &str,
        arguments: Arguments<'_>,
    ) -> RedisResult<Value> {
        match connection.send(&command(connection, "EVALSHA", &self.hash, prefix, arguments)).await {
            Err(error) if error.kind() == ErrorKind::Server(ServerErrorKind::NoScript) => {
                self.run_from_source(connection, prefix, arguments).await
            }
            reply => reply,
        }
    }

    /// This takes one trip, also to a server that has never seen the script.
    pub(super) async fn run_from_source(
        &self,
        connection: &Connection,
        prefix: &str,
        arguments: Arguments<'_>,
    ) -> RedisResult<Value> {
        connection.send(&command(connection, "EVAL", &self.source, prefix, arguments)).await
    }
}

/// A script finds most of its keys as it runs, so it must not run while they are split between two nodes.
/// It declares two keys that never exist. While their slot moves, the old node then answers `ASK` and the
/// new one `TRYAGAIN`, and the client library waits.
fn command(connection: &Connection, verb: &str, script: &str, prefix: &str, arguments: Arguments) -> Cmd {
    let mut command = redis::cmd(verb);
    command
        .arg(script)
        .arg(2)
        .arg(prefix)
        .arg(prefix.trim_end_matches(':'))
        .arg(connection.publish_command());
    arguments(&mut command);
    command
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    fn commands_in(sources: &[&str]) -> BTreeSet<String> {
        let calls = sources
            .iter()
            .flat_map(|source| ["call('", "try('", "{ '"].map(|opening| source.split(opening).skip(1)));
        let names = calls.flatten().filter_map(|rest| rest.split('\'').next());
        names.filter(|name| name.chars().all(|letter| letter.is_ascii_uppercase())).map(Into::into).collect()
    }

    #[test]
    fn the_trial_tries_every_command_that_a_script_uses() {
        let tried = commands_in(&[include_str!("trial.lua"), include_str!("prelude.lua")]);
        let used = commands_in(&[
            include_str!("../events/log/log.lua"),
            include_str!("../queue/gates.lua"),
            include_str!("../queue/queue.lua"),
            include_str!("../throttle.lua"),
        ]);
        assert!(used.contains("XADD"));
        assert_eq!(used.difference(&tried).collect::<Vec<_>>(), [""; 0]);
    }
}
