//! Listens, accepts connections, and stops in good order.

mod connection;
mod listener;
mod wire;

use std::io;
use std::time::Duration;

use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use self::listener::Listener;
use crate::compiled::Config;
use crate::gateway::Gateway;

/// Serves a config on its own addresses until `shutdown` completes, then finishes the requests in flight.
pub async fn serve(config: Config, shutdown: impl Future<Output = ()>) -> io::Result<()> {
    let mut listeners = Vec::new();
    for address in &config.settings.listen {
        listeners.push(Listener::bind(address).await?);
    }
    let gateway = Gateway::new(config).await?;
    let (stopping, tasks) = (CancellationToken::new(), TaskTracker::new());
    for listener in listeners {
        tracing::info!("listening on {}{}/", listener.url(), gateway.config().rules.mount);
        let (gateway, stopping, connections) = (gateway.clone(), stopping.clone(), tasks.clone());
        tasks.spawn(async move {
            while let Some(stream) = stopping.run_until_cancelled(listener.accept()).await {
                connections.spawn(connection::serve(stream, gateway.clone(), stopping.clone()));
            }
        });
    }
    shutdown.await;
    stopping.cancel();
    tasks.close();
    let _ = tokio::time::timeout(Duration::from_secs(8), tasks.wait()).await;
    gateway.close().await;
    Ok(())
}
