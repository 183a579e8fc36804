//! Listens, accepts connections, and stops in good order.

mod connection;
mod listener;
mod wire;

use std::io;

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
}

impl Server {
    pub async fn bind(config: Config) -> io::Result<Self> {
        let mut listeners = Vec::new();
        for address in &config.settings.listen {
            listeners.push(Listener::bind(address).await?);
        }
        Ok(Self { config, listeners })
    }

    /// Serves until the gateway is closed.
    pub async fn start(self) -> io::Result<Gateway> {
        let gateway = Gateway::new(self.config).await?;
        for listener in self.listeners {
            tracing::info!("listening on {}{}/", listener.url(), gateway.config().rules.mount);
            gateway.tasks().spawn(accept(listener, gateway.clone()));
        }
        Ok(gateway)
    }
}

async fn accept(listener: Listener, gateway: Gateway) {
    while let Some((stream, ip)) = gateway.stopping().run_until_cancelled(listener.accept()).await {
        gateway.tasks().spawn(connection::serve(stream, ip, gateway.clone()));
    }
}
