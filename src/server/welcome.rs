//! What a server prints once it is up.

use std::io::IsTerminal;

use askd_core::Core;
use askd_llm::Kind;
use secrecy::{ExposeSecret, SecretString};

use super::Role;
use crate::{data_dir, settings::Storage};

pub fn print(
    role: Role,
    url: Option<&str>,
    core: &Core,
    storage: &Storage,
    new_key: Option<SecretString>,
    session: Option<String>,
) {
    let mut lines = vec![match (role, url) {
        (Role::Serve | Role::Api, Some(url)) => {
            format!("askd is listening on {url} (API reference: {url}/docs)")
        }
        (_, Some(url)) => {
            format!("askd worker is running, and listening on {url} for health checks and metrics")
        }
        (_, None) => "askd worker is running".into(),
    }];
    lines.push(match core.server_providers.default_provider() {
        Some((_, spec)) if spec.kind == Kind::Echo => "No model is configured, so the built-in `echo` provider \
            repeats each question.\nFor a real model, set OPENAI_API_KEY, ANTHROPIC_API_KEY or GEMINI_API_KEY, or LLM_BASE_URL \
            and LLM_MODEL."
            .into(),
        Some((name, spec)) => format!("Default provider: {name}, model {}", spec.model().unwrap_or("not named")),
        None => "The server has no provider of its own, so each tenant brings one.".into(),
    });
    if storage.is_embedded() {
        let file = storage.data_dir.path(data_dir::DEFAULT_KEY);
        // Any other output is a log, which more people can read than should have the key or a link that signs in.
        let is_terminal = std::io::stdout().is_terminal();
        lines.push(match new_key.filter(|_| is_terminal) {
            Some(key) => format!(
                "\nCreated the tenant `default`. Its key, also kept in {}:\n\n  {}",
                file.display(),
                key.expose_secret()
            ),
            None if session.is_none() => {
                format!("\n{} holds no key of this database; `askd tenant create` makes one.", file.display())
            }
            None => format!("\nThe key of the tenant `default` is in {}", file.display()),
        });
        let program = std::env::args().next().unwrap_or_else(|| "askd".into());
        if let Some((url, session)) = url.zip(session).filter(|_| is_terminal) {
            lines.push(format!(
                "\nOpen the web app. This link signs you in for a week:\n\n  {url}/#session={session}"
            ));
        }
        lines.push(format!(
            "\nOr try it in another terminal:\n\n  {program} ask \"What is the capital of Japan?\"\n"
        ));
    }
    // `println!` would panic if nobody is reading, and the server should run all the same.
    let _ = std::io::Write::write_all(&mut std::io::stdout(), (lines.join("\n") + "\n").as_bytes());
}
