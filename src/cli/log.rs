//! Sends the log to standard error or to a file.

use std::fs::File;
use std::io::{self, Write};
use std::path::Path;
use std::sync::Arc;

use parking_lot::Mutex;
use tracing::Level;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

use crate::config::{Fsync, LogSettings};

pub struct Log {
    settings: LogSettings,
    file: Mutex<Option<File>>,
}

impl Log {
    pub fn start(settings: &LogSettings) -> io::Result<Arc<Self>> {
        let file = Mutex::new(settings.file.as_deref().map(open).transpose()?);
        let log = Arc::new(Self { settings: settings.clone(), file });
        let filter = Targets::new().with_target("keygate", settings.level).with_target("access", Level::INFO);
        let lines =
            tracing_subscriber::fmt::layer().with_writer(log.clone()).with_target(false).log_internal_errors(false);
        let lines = if settings.is_json { lines.json().flatten_event(true).boxed() } else { lines.boxed() };
        tracing_subscriber::registry().with(lines).with(filter).init();
        if let Fsync::Every(interval) = settings.fsync {
            let log = log.clone();
            std::thread::spawn(move || {
                loop {
                    std::thread::sleep(interval);
                    let file = log.file.lock().as_ref().map(File::try_clone);
                    let _ = file.map(|file| file?.sync_data());
                }
            });
        }
        Ok(log)
    }

    /// For log rotation. If the file cannot be opened, the old one stays in use.
    pub fn reopen(&self) {
        match self.settings.file.as_deref().map(open) {
            Some(Ok(file)) => *self.file.lock() = Some(file),
            Some(Err(error)) => tracing::error!("{error}"),
            None => {}
        }
    }
}

fn open(path: &Path) -> io::Result<File> {
    let opened = match path.to_str() {
        // Under a service manager these are often sockets, which cannot be opened by name.
        Some("/dev/stdout") => nix::unistd::dup(io::stdout()).map(File::from).map_err(io::Error::from),
        Some("/dev/stderr") => nix::unistd::dup(io::stderr()).map(File::from).map_err(io::Error::from),
        _ => File::options().create(true).append(true).open(path),
    };
    opened.map_err(|error| io::Error::other(format!("cannot open the log {}: {error}", path.display())))
}

impl Write for &Log {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        match &mut *self.file.lock() {
            None => io::stderr().write_all(line)?,
            Some(file) => {
                file.write_all(line)?;
                if self.settings.fsync == Fsync::All {
                    // A terminal or a pipe cannot be synced, and need not be.
                    let _ = file.sync_data();
                }
            }
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
