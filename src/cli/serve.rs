//! `keygate serve`: the process around the server.

use std::path::PathBuf;
use std::time::Duration;

use tokio::signal::unix::{SignalKind, signal};

use super::log::Log;
use super::reload::Reloader;
use super::source::Source;
use super::{Outcome, process};
use crate::compiled::Config;
use crate::config::Overrides;
use crate::server::Server;

#[derive(clap::Args)]
pub struct Arguments {
    /// A .toml file, a Webdis .json file, or else an Apache file [default: rules.toml]
    pub file: Option<PathBuf>,
    /// Listen here instead: host:port or unix:/path
    #[arg(long, env = "KEYGATE_LISTEN", value_name = "ADDR", value_delimiter = ',')]
    listen: Vec<String>,
    /// Use this Redis instead
    #[arg(long, env = "KEYGATE_REDIS", value_name = "URL", hide_env_values = true)]
    redis: Option<String>,
    /// Open the admin port here
    #[arg(long, value_name = "ADDR")]
    admin: Option<String>,
    /// Reload whenever the config is saved
    #[arg(long)]
    watch: bool,
}

pub fn run(arguments: Arguments, tidy: fn()) -> Outcome {
    let overrides =
        Overrides { listen: arguments.listen, redis: arguments.redis, admin: arguments.admin, ..Overrides::default() };
    let source = Source::new(arguments.file, overrides);
    let (config, _) = if process::is_daemon() { source.compile() } else { source.compile_aloud() }?;
    if config.settings.process.daemonize && !process::is_daemon() {
        return process::start_daemon();
    }
    let log = Log::start(&config.settings.log)?;
    tracing::info!("serving {source}");
    if config.settings.log.file.is_some() && !config.warnings().is_empty() {
        tracing::warn!("{}", config.warnings());
    }
    process::raise_file_limit();
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    // Not a thread: on one core there is then only one, which makes every call on a socket cheaper.
    runtime.spawn(async move {
        loop {
            tokio::time::sleep(Duration::from_secs(1)).await;
            tidy();
        }
    });
    runtime.block_on(serve(config, source, arguments.watch, &log))
}

async fn serve(config: Config, source: Source, watches: bool, log: &Log) -> Outcome {
    let [mut terminate, mut interrupt, mut hang_up] =
        [signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?, signal(SignalKind::hangup())?];
    let settings = config.settings.process.clone();
    let threads =
        config.settings.threads.unwrap_or_else(|| std::thread::available_parallelism().map_or(1, usize::from));
    let server = Server::bind(config).await?;
    let _pidfile = process::PidFile::write(&settings)?;
    process::drop_privileges(&settings)?;
    let gateway = server.start(threads).await?;
    if process::is_daemon() {
        process::detach()?;
    }
    let mut reloader = Reloader::new(source, gateway.clone());
    loop {
        tokio::select! {
            _ = hang_up.recv() => log.reopen(),
            () = reloader.saved(), if watches => {}
            _ = terminate.recv() => break,
            _ = interrupt.recv() => break,
        }
        reloader.reload().await;
    }
    tracing::info!("stopping");
    gateway.close().await;
    Ok(())
}
