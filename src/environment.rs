//! Reads variables, with errors that name the variable.

use std::{collections::HashMap, str::FromStr, time::Duration};

use anyhow::{Result, anyhow, bail};

/// The process's variables, which override those of a `.env` file in the current folder. An empty variable
/// counts as unset.
#[derive(Clone)]
pub struct Environment(HashMap<String, String>);

impl Environment {
    /// Call this before any thread is started, because it adds to the process's variables.
    pub fn load() -> Result<Self> {
        let mut variables = HashMap::new();
        // Parent folders are not searched, because a `.env` there is likely to be another application's.
        if let Ok(file) = std::fs::read(".env") {
            // dotenvy would read a file whose lines end in a lone CR as one line.
            let text = askd_tabular::decode_text(&file).replace("\r\n", "\n").replace('\r', "\n");
            for variable in dotenvy::from_read_iter(text.as_bytes()) {
                match variable {
                    Ok((name, value)) => {
                        variables.insert(name, value);
                    }
                    // The error quotes only the name, because the rest of the line may be a secret.
                    Err(dotenvy::Error::LineParse(line, _)) => {
                        let name = line.split(['=', ' ']).next().unwrap_or_default();
                        bail!(
                            ".env: cannot read the line with `{name}`; write NAME=value, and quote a value that has spaces"
                        )
                    }
                    Err(error) => bail!(".env: {error}"),
                }
            }
        }
        export_for_libraries(&variables);
        let own = std::env::vars_os();
        variables.extend(
            own.filter_map(|(name, value)| Some((name.into_string().ok()?, value.into_string().ok()?))),
        );
        Ok(Self(variables))
    }

    pub fn without(&self, names: &[&str]) -> Self {
        let mut rest = self.clone();
        rest.0.retain(|name, _| !names.contains(&name.as_str()));
        rest
    }

    pub fn with(&self, name: &str, value: &str) -> Self {
        let mut more = self.clone();
        more.0.insert(name.into(), value.into());
        more
    }

    pub fn variables(&self) -> HashMap<String, String> {
        self.0.clone()
    }

    pub fn text(&self, name: &str) -> Option<&str> {
        self.0.get(name).map(|value| value.trim()).filter(|value| !value.is_empty())
    }

    /// `expected` finishes the sentence "NAME must be ...".
    pub fn parse<T: FromStr>(&self, name: &str, expected: &str) -> Result<Option<T>> {
        let parse = |text: &str| text.parse().map_err(|_| anyhow!("{name} must be {expected}, not `{text}`"));
        self.text(name).map(parse).transpose()
    }

    pub fn count(&self, name: &str) -> Result<Option<std::num::NonZeroU32>> {
        self.parse(name, "a whole number above 0")
    }

    pub fn seconds(&self, name: &str, min: f64, default: f64) -> Result<Duration> {
        const A_DAY: f64 = 86_400.0;
        let expected = format!("from {min} to {A_DAY} seconds");
        match self.parse(name, &expected)?.unwrap_or(default) {
            seconds if (min..=A_DAY).contains(&seconds) => Ok(Duration::from_secs_f64(seconds.abs())),
            seconds => bail!("{name} must be {expected}, not `{seconds}`"),
        }
    }
}

/// Libraries read variables such as `HTTPS_PROXY`, `SSL_CERT_FILE` and `AWS_REGION` from the process itself.
fn export_for_libraries(variables: &HashMap<String, String>) {
    for (name, value) in
        variables.iter().filter(|(_, value)| !value.trim().is_empty() && !value.contains('\0'))
    {
        // dotenvy sets a variable only from a line of a file, and leaves one that is set already.
        let line = format!("{name}='{}'", value.replace('\'', r"'\''"));
        // The line is well formed, so this cannot fail.
        let _ = dotenvy::from_read(line.as_bytes());
    }
}
