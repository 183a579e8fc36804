//! Listens, accepts connections, and stops in good order.

mod admin;
mod closing;
mod connection;
mod listener;
mod session;
mod unread;
mod wire;

use std::io;

use nix::sys::resource::{Resource, getrlimit};
use tokio::runtime::{Builder, Handle};

use self::listener::Listener;
use crate::compiled::Config;
use crate::gateway::Gateway;

/// Serves a config on its own addresses until `shutdown` completes, then finishes the requests in flight.
///
/// It runs on the caller's runtime. The settings for the process (`[log]`, `threads`, `user` and the like) are the
/// caller's to apply.
pub async fn serve(config: Config, shutdown: impl Future<Output = ()>) -> io::Result<()> {
    let gateway = Server::bind(config).await?.start(1).await?;
    shutdown.await;
    gateway.close().await;
    Ok(())
}

/// Binding is a step of its own, so that privileges can be dropped before anything is served.
pub struct Server {
    config: Config,
    listeners: Vec<Listener>,
    admin: Option<Listener>,
}

impl Server {
    pub async fn bind(config: Config) -> io::Result<Self> {
        let mut listeners = Vec::new();
        for address in &config.settings.listen {
            listeners.push(Listener::bind(address, &config.settings.listen).await?);
        }
        let admin = match &config.settings.admin {
            Some(admin) => Some(Listener::bind(&admin.listen, &[]).await?),
            None => None,
        };
        Ok(Self { config, listeners, admin })
    }

    /// Serves until the gateway is closed: on this event loop, and on one more for each further thread.
    pub async fn start(self, threads: usize) -> io::Result<Gateway> {
        let gateway = Gateway::new(self.config).await?;
        let mut workers = vec![(Handle::current(), gateway.clone())];
        for _ in 1..threads {
            let (runtime, own) = (Builder::new_current_thread().enable_all().build()?, gateway.for_another_thread());
            workers.push((runtime.handle().clone(), own.clone()));
            std::thread::Builder::new()
                .name("keygate-worker".into())
                .spawn(move || runtime.block_on(own.tasks().wait()))?;
        }
        let config = gateway.config();
        if let Some((listener, settings)) = self.admin.zip(config.settings.admin.clone()) {
            tracing::info!("the admin port is {}/", listener.url("http"));
            let (closed, admin) = (gateway.clone(), admin::serve(listener, settings, gateway.clone()));
            tokio::spawn(async move {
                tokio::select! { () = admin => {}, () = closed.tasks().wait() => {} }
            });
        }
        for listener in self.listeners {
            let scheme = if config.settings.tls.is_some() { "https" } else { "http" };
            tracing::info!("listening on {}{}/", listener.url(scheme), config.rules.mount);
            gateway.tasks().spawn(accept(listener, gateway.clone(), workers.clone()));
        }
        Ok(gateway)
    }
}

/// Deals connections out in turn. Each then stays on one thread, as do its commands, so no request wakes another thread.
async fn accept(listener: Listener, gateway: Gateway, workers: Vec<(Handle, Gateway)>) {
    // Some descriptors are kept for Redis, and for telling callers that there is no room.
    let files = getrlimit(Resource::RLIMIT_NOFILE).map_or(u64::MAX, |(soft, _)| soft - (soft / 8).min(4096));
    let room = usize::try_from(files).unwrap_or(usize::MAX);
    for (runtime, worker) in workers.iter().cycle() {
        let Some(accepted) = gateway.stopping().run_until_cancelled(listener.accept()).await else { return };
        let place = gateway.load().connections.take_one(gateway.config().settings.limits.connections.min(room));
        gateway.tasks().spawn_on(connection::serve(accepted, place.ok(), worker.clone()), runtime);
    }
}
