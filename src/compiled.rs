//! The one compile step, shared by start-up, `check` and reload.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::config::{self, Node, Overrides, Report, Settings};
use crate::rules::Rules;

/// A config file, checked and compiled.
#[derive(Clone)]
pub struct Config {
    pub(crate) settings: Settings,
    pub(crate) rules: Arc<Rules>,
    pub(crate) report: Arc<Report>,
}

/// Every mistake in a config. Its `Display` gives the file, line and remedy of each.
pub struct ConfigError {
    text: String,
    /// The files in which it might be mended.
    pub(crate) files: Vec<PathBuf>,
}

impl Config {
    /// Compiles a `.toml` file, a Webdis `.json` file, or else an Apache file.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, ConfigError> {
        let path = path.as_ref();
        Ok(Self::compile(path, &read(path)?, &Overrides::default())?.0)
    }

    /// Compiles the text of a `rules.toml`.
    pub fn from_toml(text: &str) -> Result<Self, ConfigError> {
        Ok(Self::compile(Path::new("rules.toml"), text.as_bytes(), &Overrides::default())?.0)
    }

    /// What is legal but probably not meant, ready to print. It is empty if there is nothing.
    pub fn warnings(&self) -> String {
        self.report.to_string()
    }

    /// Also returns the tree, for `import` to print.
    pub(crate) fn compile(path: &Path, bytes: &[u8], overrides: &Overrides) -> Result<(Self, Node), ConfigError> {
        let mut report = Report::default();
        report.is_translating = overrides.is_translating;
        let mut root = config::read(path, bytes, &mut report);
        overrides.apply(&mut root);
        let settings = Settings::read(&root, &mut report);
        let rules = Arc::new(Rules::compile(&root, &mut report));
        for rule in rules.list.iter().filter(|rule| settings.is_public() && rule.lets_strangers_write()) {
            report
                .warning(rule.span, "anonymous callers may write to Redis, and keygate listens on a public address")
                .help("listen on 127.0.0.1, or let the acl enable writes only for a client with a password");
        }
        if report.has_errors() {
            return Err(ConfigError { text: report.to_string(), files: report.files });
        }
        Ok((Self { settings, rules, report: Arc::new(report) }, root))
    }
}

pub(crate) fn read(path: &Path) -> Result<Vec<u8>, ConfigError> {
    std::fs::read(path).map_err(|error| {
        let text = match path.to_string_lossy().contains("://") {
            // It may hold a password, so it is not repeated.
            true => "error: a URL is not a config file; name Redis with --redis".to_owned(),
            false => format!("error: cannot read {}: {error}", path.display()),
        };
        ConfigError { text, files: vec![path.to_owned()] }
    })
}

impl fmt::Display for ConfigError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

/// The same as `Display`, so that `?` in `main` prints a readable report.
impl fmt::Debug for ConfigError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

impl std::error::Error for ConfigError {}
