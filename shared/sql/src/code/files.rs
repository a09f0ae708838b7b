//! Gathers an app's source files, and leaves out what is not its own or might hold a secret.

use std::{borrow::Cow, collections::BTreeMap, io::Read, path::Path, sync::LazyLock};

use regex::Regex;

const MAX_FILES: usize = 2000;
const MAX_FILE_BYTES: u64 = 256 << 10;
const MAX_TOTAL_BYTES: usize = 16 << 20;

const SKIPPED_FOLDERS: &[&str] =
    &["vendor", "node_modules", "tmp", "log", "credentials", "secrets", "coverage", "dist", "__pycache__"];

static SKIPPED_NAME: LazyLock<Regex> = LazyLock::new(|| {
    let secrets = r"^(secrets?|credentials?|database|storage|service[-_]?account.*)\.(ya?ml|json|toml|ini|txt|xml)|^id_(rsa|dsa|ecdsa|ed25519)";
    let endings = r"\.(env|pem|key|enc|p12|pfx|jks|keystore|tfvars|tfstate|lock|log|map|svg|csv|tsv|dump|db|sqlite3?|min\.js|min\.css)$|-lock\.";
    Regex::new(&format!("(?i){secrets}|{endings}")).expect("a valid pattern")
});

static SECRET: LazyLock<Regex> = LazyLock::new(|| {
    let patterns = [
        r"-----BEGIN [A-Z ]*PRIVATE KEY",
        r"\b(AKIA[0-9A-Z]{16}|AIza[\w-]{30,}|gh[pousr]_\w{30,}|xox[abprs]-[\w-]{10,}|[sr]k_(live|test)_\w{10,}|sk-[\w-]{20,})",
        r"://[^\s/:@]+:[^\s/@$#{<]{3,}@",
        // This matches a secret's name set to a literal with a digit in it, which a label or a message seldom has.
        r#"(?i)(password|passwd|secret|token|api_?key|access_?key|private_?key)\w*["']?\s*(=>|[:=])\s*["'][^"'\s#${<]*([^"'\s#${<]{5}\d|\d[^"'\s#${<]{5})[^"'\s]*["']"#,
        r"(?im)^\s*\w*(password|secret|token|api_?key)\w*\s*[:=]\s*[\w+/=-]*([\w+/=-]{7}\d|\d[\w+/=-]{7})[\w+/=-]*\s*$",
    ];
    let patterns = patterns.map(|pattern| format!("(?:{pattern})")).join("|");
    regex::RegexBuilder::new(&patterns.replace(r"\w", "[0-9A-Za-z_]").replace(r"\b", r"(?-u:\b)"))
        .build()
        .expect("a valid pattern")
});

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct CodeFile {
    pub path: String,
    pub text: String,
}

pub struct CodeFiles {
    decode: Decode,
    /// The files are ordered by importance, so that a large app loses its assets and not its models.
    kept: BTreeMap<(u8, String), String>,
    bytes: usize,
    over_limit: usize,
    with_secrets: Vec<String>,
    /// Only Ruby files are listed here, since an app has many other files that are not text.
    unreadable: Vec<String>,
}

/// Decodes a file in any encoding to text.
type Decode = fn(&[u8]) -> Cow<str>;

fn is_skipped_folder(name: &str) -> bool {
    name.starts_with('.') || SKIPPED_FOLDERS.contains(&name)
}

impl CodeFiles {
    /// How many files of a folder or an archive are looked at, so that a walk of a path such as `/` ends.
    pub const MAX_ENTRIES: usize = 100_000;

    pub fn new(decode: Decode) -> Self {
        Self {
            decode,
            kept: BTreeMap::new(),
            bytes: 0,
            over_limit: 0,
            with_secrets: Vec::new(),
            unreadable: Vec::new(),
        }
    }

    /// Adds the files under `root`. It follows no links, respects `.gitignore`, and blocks the thread.
    pub fn add_folder(&mut self, root: &Path) -> std::io::Result<()> {
        let root = root.canonicalize()?;
        let mut walk = ignore::WalkBuilder::new(&root);
        walk.parents(false).git_global(false).require_git(false).sort_by_file_name(Ord::cmp);
        walk.filter_entry(|entry| {
            !entry.file_type().is_some_and(|kind| kind.is_dir())
                || !is_skipped_folder(&entry.file_name().to_string_lossy())
        });
        for entry in walk
            .build()
            .take(Self::MAX_ENTRIES)
            .flatten()
            .filter(|entry| entry.file_type().is_some_and(|kind| kind.is_file()))
        {
            let within =
                entry.path().strip_prefix(&root).ok().filter(|within| !within.as_os_str().is_empty());
            // With the folder's own name in front, two folders' files stay apart.
            let path =
                Path::new(root.file_name().unwrap_or_default()).iter().chain(within.into_iter().flatten());
            let path: Vec<_> = path.map(|part| part.to_string_lossy()).collect();
            if let Ok(file) = std::fs::File::open(entry.path()) {
                self.take(path.join("/"), file);
            }
        }
        Ok(())
    }

    /// Adds a file that was uploaded or that came from an archive.
    pub fn add(&mut self, path: &str, content: impl Read) {
        let path = path.replace('\\', "/");
        if !path.split('/').rev().skip(1).any(|folder| folder != "." && is_skipped_folder(folder)) {
            self.take(path, content);
        }
    }

    fn take(&mut self, path: String, content: impl Read) {
        let name = path.rsplit('/').next().unwrap_or_default();
        let mut bytes = Vec::new();
        if name.starts_with('.')
            || SKIPPED_NAME.is_match(name)
            || path.contains('\0')
            || content.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes).is_err()
        {
            return;
        }
        let text = (self.decode)(&bytes).replace("\r\n", "\n");
        if bytes.len() as u64 > MAX_FILE_BYTES || text.contains('\0') {
            if path.ends_with(".rb") {
                self.unreadable.push(path);
            }
            return;
        }
        if text.trim().is_empty() {
            return;
        }
        if SECRET.is_match(&text) {
            self.with_secrets.push(path);
            return;
        }
        let is_in = |folders: &[&str]| path.split('/').any(|part| folders.contains(&part));
        let rank = [
            is_in(&["test", "tests", "spec", "assets", "public", "migrate"]),
            !is_in(&["models", "routes.rb"]),
            !is_in(&["app", "src", "lib"]),
        ];
        self.bytes += text.len();
        let rank = rank.iter().fold(0, |all, &next| all * 2 + u8::from(next));
        let replaced = self.kept.insert((rank, path), text);
        self.bytes -= replaced.map_or(0, |text| text.len());
        while self.kept.len() > MAX_FILES || self.bytes > MAX_TOTAL_BYTES {
            self.bytes -= self.kept.pop_last().map_or(0, |(_, text)| text.len());
            self.over_limit += 1;
        }
    }

    /// Returns the files sorted by path, and warnings about those that were left out.
    pub fn finish(self) -> (Vec<CodeFile>, Vec<String>) {
        let mut warnings = Vec::new();
        if self.over_limit > 0 {
            warnings.push(format!(
                "{} files were left out, past the limit of {MAX_FILES} files or {} MiB.",
                self.over_limit,
                MAX_TOTAL_BYTES >> 20
            ));
        }
        if !self.with_secrets.is_empty() {
            warnings.push(format!(
                "Left out, because they seem to hold a secret: {:.2000}",
                self.with_secrets.join(", ")
            ));
        }
        if !self.unreadable.is_empty() {
            warnings.push(format!(
                "Left out, because they are no text or are past {} KiB: {:.2000}",
                MAX_FILE_BYTES >> 10,
                self.unreadable.join(", ")
            ));
        }
        let mut files: Vec<_> =
            self.kept.into_iter().map(|((_, path), text)| CodeFile { path, text }).collect();
        files.sort_by(|a, b| a.path.cmp(&b.path));
        (files, warnings)
    }
}
