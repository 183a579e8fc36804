//! Which config a subcommand works on.

use std::fmt;
use std::io::Write;
use std::path::{Path, PathBuf};

use crate::compiled::{self, Config, ConfigError};
use crate::config::{Node, Overrides};

pub const DEFAULT_FILE: &str = "rules.toml";
pub const STARTER: &str = include_str!("../../rules.toml");

#[derive(Clone)]
pub struct Source {
    /// `None` stands for the built-in starter rules.
    pub file: Option<PathBuf>,
    overrides: Overrides,
}

impl Source {
    pub fn new(file: Option<PathBuf>, overrides: Overrides) -> Self {
        // A broken link named rules.toml is a mistake to report, not a wish for the starter rules.
        let default = || Path::new(DEFAULT_FILE).symlink_metadata().ok().map(|_| DEFAULT_FILE.into());
        Self { file: file.or_else(default), overrides }
    }

    /// For a subcommand that only looks at the rules, and so can do without their secrets and files.
    pub fn for_reading(file: Option<PathBuf>) -> Self {
        Self::new(file, Overrides { is_translating: true, ..Overrides::default() })
    }

    pub fn compile(&self) -> Result<(Config, Node), ConfigError> {
        match &self.file {
            Some(path) => Config::compile(path, &compiled::read(path)?, &self.overrides),
            None => Config::compile(Path::new(DEFAULT_FILE), STARTER.as_bytes(), &self.overrides),
        }
    }

    /// Also prints the warnings.
    pub fn compile_aloud(&self) -> Result<(Config, Node), ConfigError> {
        let compiled = self.compile()?;
        let warnings = compiled.0.warnings();
        if !warnings.is_empty() {
            let _ = writeln!(std::io::stderr(), "{warnings}");
        }
        Ok(compiled)
    }
}

impl fmt::Display for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.file {
            Some(path) => path.display().fmt(f),
            None => write!(f, "the built-in starter rules (there is no {DEFAULT_FILE} here)"),
        }
    }
}
