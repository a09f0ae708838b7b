//! The variables of the machine that askd runs on.

use std::collections::HashMap;
use std::path::PathBuf;

use reqsign_core::{Context, StaticEnv};

use crate::files::HostFiles;
use crate::transport::Transport;

/// Environment variables, by name.
pub type Variables = HashMap<String, String>;

/// This has no `Debug`, because the variables hold secrets.
pub(crate) struct Host {
    variables: Variables,
}

impl Host {
    pub fn new(mut variables: Variables) -> Self {
        // Compose files and Helm charts often pass a variable that has no value as an empty one.
        variables.retain(|_, value| !value.trim().is_empty());
        Self { variables }
    }

    pub fn variable(&self, name: &str) -> Option<&str> {
        self.variables.get(name).map(|value| value.trim())
    }

    pub fn is_true(&self, name: &str) -> bool {
        self.variable(name).is_some_and(|value| value.eq_ignore_ascii_case("true") || value == "1")
    }

    pub fn home(&self) -> Option<PathBuf> {
        self.variable("HOME").or(self.variable("USERPROFILE")).map(PathBuf::from)
    }

    /// Lets reqsign read these variables and the host's files. It still cannot run a program. Each of the
    /// `defaults` stands in for a variable that is not set.
    pub fn context(&self, transport: &Transport, defaults: &[(&str, &str)]) -> Context {
        let mut envs = Variables::new();
        for (name, value) in defaults {
            envs.insert(name.to_string(), value.to_string());
        }
        for (name, value) in &self.variables {
            envs.insert(name.clone(), value.trim().to_owned());
        }
        transport.context().with_env(StaticEnv { home_dir: self.home(), envs }).with_file_read(HostFiles)
    }
}
