//! `keygate serve`: the process around the server.

use std::path::PathBuf;

use tokio::signal::unix::{SignalKind, signal};

use super::Outcome;
use super::source::Source;
use crate::config::Overrides;

#[derive(clap::Args)]
pub struct Arguments {
    /// A .toml file, a Webdis .json file, or else an Apache file [default: rules.toml]
    file: Option<PathBuf>,
    /// Listen here instead: host:port or unix:/path
    #[arg(long, env = "KEYGATE_LISTEN", value_name = "ADDR", value_delimiter = ',')]
    listen: Vec<String>,
    /// Use this Redis instead
    #[arg(long, env = "KEYGATE_REDIS", value_name = "URL", hide_env_values = true)]
    redis: Option<String>,
}

pub fn run(arguments: Arguments) -> Outcome {
    let source = Source::new(arguments.file, Overrides { listen: arguments.listen, redis: arguments.redis });
    let (config, _) = source.compile_aloud()?;
    tracing_subscriber::fmt().with_writer(std::io::stderr).with_target(false).init();
    tracing::info!("serving {source}");
    tokio::runtime::Runtime::new()?.block_on(async {
        let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
        let shutdown = async {
            tokio::select! { _ = terminate.recv() => {}, _ = interrupt.recv() => {} }
        };
        Ok(crate::serve(config, shutdown).await?)
    })
}
