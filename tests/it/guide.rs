//! The guide, followed in one shell as its reader would. `tests/node/guide.test.js` opens its web page.

use std::{fs, path::Path};

use askd_testkit::{Call, Mode, PATIENCE, Process, Provider, Signal, eventually, free_port};
use tokio::time::{Duration, Instant, sleep};

use crate::app::prepare;

struct Step {
    command: String,
    printed: String,
}

/// A `console` block has commands after `$`, their further lines after `>`, and what they print.
fn steps_in(block: &str) -> Vec<Step> {
    let mut steps = Vec::<Step>::new();
    for line in block.lines() {
        match (line.split_at_checked(2), steps.last_mut()) {
            (Some(("$ ", command)), _) => {
                steps.push(Step { command: command.into(), printed: String::new() })
            }
            (Some(("> ", more)), Some(step)) => step.command += &format!("\n{more}"),
            (_, step) => step.expect("a block starts with a command").printed += &format!("{line}\n"),
        }
    }
    steps
}

fn matches(printed: &str, shown: &str) -> bool {
    let Some((start, shown_rest)) = shown.split_once('…') else { return printed == shown };
    let Some(rest) = printed.strip_prefix(start) else { return false };
    (0..=rest.len()).any(|skipped| rest.get(skipped..).is_some_and(|rest| matches(rest, shown_rest)))
}

async fn run(shell: &mut Process, Step { command, printed: shown }: Step) {
    const DONE: &str = "(done)\n";
    let before = shell.stdout().len();
    // The shell's own input is the pipe that these commands come through, which a reader's terminal is not.
    shell.feed(&format!("{{ {command}\n}} </dev/null\nprintf '{DONE}'\n"));
    eventually(&command, async || shell.stdout()[before..].contains(DONE)).await;
    let printed = || shell.stdout()[before..].replace(DONE, "").replace(['\r', '\u{feff}'], "");
    // A command in the background goes on printing after the shell is done with it.
    let deadline = Instant::now() + PATIENCE;
    while command.ends_with('&') && !matches(&printed(), &shown) && Instant::now() < deadline {
        sleep(Duration::from_millis(20)).await;
    }
    assert!(matches(&printed(), &shown), "$ {command}\n{}", printed());
}

async fn play_the_model(call: Call) {
    let question = call.question();
    match &*question {
        "Where is order 7?" => call.call_tools(&[("a", "order_status", r#"{"order": 7}"#.into())]),
        "What is the capital of Japan?" => call.answer("The capital of Japan is Tokyo."),
        _ if question.contains("shipped") => call.answer("Your order was shipped on Monday."),
        _ if question.contains("broke") => call.answer("Unhappy"),
        _ => call.answer("Happy"),
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL, Redis, curl, jq and Python"]
async fn every_command_prints_what_the_guide_shows() {
    let mut deployment = prepare(Mode::ScaledOut).await;
    let model = Provider::start().await;
    model.answer_all(play_the_model);
    let folder = tempfile::tempdir().unwrap();
    let ports = ["3000", "4000", "4100"].map(|shown| (shown, free_port().to_string()));
    let programs = Path::new(env!("CARGO_BIN_EXE_askd")).parent().unwrap();
    let fleet = format!(
        "export DATABASE_URL='{}' REDIS_URL='{}'\n",
        deployment.postgres().url(),
        deployment.redis_group().url()
    );

    let mut bash = std::process::Command::new("bash");
    bash.current_dir(&folder).env_clear().envs([
        ("PATH", format!("{}:{}", programs.display(), std::env::var("PATH").unwrap())),
        ("PORT", ports[0].1.clone()),
        ("MODEL_URL", model.url.clone()),
        ("MODEL", "scripted".into()),
        ("MODEL_KEY", "sk-scripted-0123456789".into()),
    ]);
    let mut shell = Shell(Process::spawn(bash));
    shell.0.feed("exec 2>&1; trap 'kill $(jobs -p)' EXIT\n");

    let guide = fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/docs/guide")).unwrap();
    let mut pages: Vec<_> = guide.map(|entry| entry.unwrap().path()).collect();
    pages.sort();
    assert_eq!(pages.len(), 6);
    for page in pages {
        let page = ports
            .iter()
            .fold(fs::read_to_string(page).unwrap(), |page, (shown, free)| page.replace(shown, free));
        let parts: Vec<_> = page.split("```").collect();
        for [prose, block] in parts.as_chunks().0 {
            match block.split_once('\n').unwrap() {
                ("console", commands) => {
                    for step in steps_in(commands) {
                        run(&mut shell.0, step).await;
                    }
                }
                // In these the reader names their own services.
                ("sh", settings) if settings.contains("DATABASE_URL") => shell.0.feed(&fleet),
                ("sh", settings) => assert!(settings.starts_with("MODEL_URL=")),
                (_, content) => {
                    let name = prose.rsplit_once(" as `").unwrap().1.split('`').next().unwrap();
                    fs::write(folder.path().join(name), content).unwrap();
                }
            }
        }
    }
}

/// Ends the shell so that it stops its servers, also when a step fails.
struct Shell(Process);

impl Drop for Shell {
    fn drop(&mut self) {
        self.0.signal(Signal::SIGTERM);
        let deadline = Instant::now() + PATIENCE;
        while self.0.status().is_none() && Instant::now() < deadline {
            std::thread::sleep(Duration::from_millis(10));
        }
    }
}
