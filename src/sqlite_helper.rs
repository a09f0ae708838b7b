//! A query on a SQLite datasource runs in another copy of this program, so that its timeout can always stop it.

use std::{
    path::{Path, PathBuf},
    process::Command,
};

const ARGUMENT: &str = "sqlite-query";
/// Unlike the program's path, this still names the running version after an upgrade has replaced the file.
const OWN_PROGRAM_ON_LINUX: &str = "/proc/self/exe";

pub fn is_this_process() -> bool {
    std::env::args_os().nth(1).is_some_and(|first| first == ARGUMENT)
}

pub fn command() -> Command {
    let program = match Path::new(OWN_PROGRAM_ON_LINUX).exists() {
        true => OWN_PROGRAM_ON_LINUX.into(),
        false => std::env::current_exe().unwrap_or_else(|_| PathBuf::from("askd")),
    };
    let mut command = Command::new(program);
    command.arg(ARGUMENT);
    // Ctrl-C reaches the terminal's whole group, and must not end a query that the server is waiting for.
    #[cfg(unix)]
    std::os::unix::process::CommandExt::process_group(&mut command, 0);
    command
}
