//! Listens, accepts connections, and stops in good order.

mod admin;
mod closing;
mod connection;
mod listener;
mod wire;

use std::io;

use nix::sys::resource::{Resource, getrlimit};

use self::listener::Listener;
use crate::compiled::Config;
use crate::gateway::Gateway;

/// Serves a config on its own addresses until `shutdown` completes, then finishes the requests in flight.
///
/// The settings for the process (`[log]`, and `user`, `daemonize` and the like) are left to the caller.
pub async fn serve(config: Config, shutdown: impl Future<Output = ()>) -> io::Result<()> {
    let gateway = Server::bind(config).await?.start().await?;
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
            listeners.push(Listener::bind(address).await?);
        }
        let admin = match &config.settings.admin {
            Some(admin) => Some(Listener::bind(&admin.listen).await?),
            None => None,
        };
        Ok(Self { config, listeners, admin })
    }

    /// Serves until the gateway is closed.
    pub async fn start(self) -> io::Result<Gateway> {
        let gateway = Gateway::new(self.config).await?;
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
            gateway.tasks().spawn(accept(listener, gateway.clone()));
        }
        Ok(gateway)
    }
}

async fn accept(listener: Listener, gateway: Gateway) {
    // Some descriptors are kept for Redis, and for telling callers that there is no room.
    let files = getrlimit(Resource::RLIMIT_NOFILE).map_or(u64::MAX, |(soft, _)| soft - (soft / 8).min(4096));
    let room = usize::try_from(files).unwrap_or(usize::MAX);
    while let Some((stream, ip)) = gateway.stopping().run_until_cancelled(listener.accept()).await {
        let place = gateway.load().connections.take_one(gateway.config().settings.limits.connections.min(room));
        gateway.tasks().spawn(connection::serve(stream, ip, place.ok(), gateway.clone()));
    }
}
