//! The CPU time and memory of processes and all their descendants, from Linux's `/proc`.

use std::{fs, time::Duration};

/// `/proc` counts in hundredths of a second, whatever the kernel's own tick.
const TICK: Duration = Duration::from_millis(10);

fn family(pid: u32) -> Vec<u32> {
    let threads = fs::read_dir(format!("/proc/{pid}/task")).into_iter().flatten().flatten();
    let children: String =
        threads.filter_map(|thread| fs::read_to_string(thread.path().join("children")).ok()).collect();
    children.split_whitespace().filter_map(|child| child.parse().ok()).flat_map(family).chain([pid]).collect()
}

/// Returns the user and system time, including that of children that have ended.
pub fn cpu(pid: u32) -> Duration {
    let ticks = |pid| {
        let stat = fs::read_to_string(format!("/proc/{pid}/stat")).ok()?;
        let after_name = stat.rsplit_once(") ")?.1.split(' ');
        after_name.skip(11).take(4).map(|field| field.parse::<u32>().ok()).sum::<Option<u32>>()
    };
    TICK * family(pid).into_iter().filter_map(ticks).sum()
}

/// Returns the proportional set size in KiB, which splits shared pages among the processes that share them.
pub fn memory(pid: u32) -> f64 {
    let pss = |pid| {
        let rollup = fs::read_to_string(format!("/proc/{pid}/smaps_rollup")).ok()?;
        rollup
            .lines()
            .find_map(|line| line.strip_prefix("Pss:")?.trim_end_matches("kB").trim().parse::<f64>().ok())
    };
    family(pid).into_iter().filter_map(pss).sum()
}
