//! Compiles the config again while serving, when told to or when one of its files changes.

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::source::Source;
use crate::compiled::Config;
use crate::config::Settings;
use crate::gateway::Gateway;

/// Looking is cheap, and unlike change notices it also follows renames, links and network file systems.
const LOOK_EVERY: Duration = Duration::from_millis(100);

pub struct Reloader {
    source: Source,
    gateway: Gateway,
    at_start: Settings,
    files: Vec<PathBuf>,
    /// How the files looked when they were last read.
    seen: Vec<Stamp>,
}

type Stamp = Option<(u64, u64, i64, i64)>;

impl Reloader {
    pub fn new(source: Source, gateway: Gateway) -> Self {
        let config = gateway.config();
        let files = config.report.files.clone();
        Self { source, gateway, at_start: config.settings.clone(), seen: stamps(&files), files }
    }

    /// Completes when a file has changed and then stayed the same for a moment, so that a save is not read half done.
    pub async fn saved(&self) {
        let mut last = self.seen.clone();
        loop {
            tokio::time::sleep(LOOK_EVERY).await;
            let now = stamps(&self.files);
            if now != self.seen && now == last {
                return;
            }
            last = now;
        }
    }

    pub async fn reload(&mut self) {
        let (source, before) = (self.source.clone(), stamps(&self.files));
        let Ok(compiled) = tokio::task::spawn_blocking(move || source.compile()).await else { return };
        let files = compiled.as_ref().map_or_else(|error| &error.files, |(config, _)| &config.report.files).clone();
        // A save that came while compiling must still count as new.
        let earlier = |path: &PathBuf| self.files.iter().position(|known| known == path).map(|index| before[index]);
        self.seen = files.iter().map(|path| earlier(path).unwrap_or_else(|| stamp(path))).collect();
        self.files = files;
        let fixed =
            compiled.as_ref().map(|(config, _)| self.at_start.needing_restart(&config.settings)).unwrap_or_default();
        let outcome = match compiled {
            Ok((config, _)) if config.rules.list.is_empty() => {
                Err("the file has no rules; is it still being written?".into())
            }
            Ok((mut config, _)) => {
                // An HTTPS port must not turn into a plain one under its callers.
                if config.settings.tls.is_some() != self.at_start.tls.is_some() {
                    config.settings.tls = self.gateway.config().settings.tls.clone();
                }
                Ok(config)
            }
            Err(error) => Err(error.to_string()),
        };
        let warnings = outcome.as_ref().map(Config::warnings).map_err(String::clone);
        self.gateway.reload(outcome);
        match warnings {
            Err(error) => tracing::error!("reload failed, so the old rules go on serving:\n{error}"),
            Ok(warnings) => {
                if !warnings.is_empty() {
                    tracing::warn!("{warnings}");
                }
                if !fixed.is_empty() {
                    tracing::warn!("these settings change only with a restart: {}", fixed.join(", "));
                }
                tracing::info!("reloaded {}", self.source);
            }
        }
    }
}

fn stamps(files: &[PathBuf]) -> Vec<Stamp> {
    files.iter().map(|path| stamp(path)).collect()
}

fn stamp(path: &Path) -> Stamp {
    path.metadata().ok().map(|file| (file.ino(), file.len(), file.ctime(), file.ctime_nsec()))
}
