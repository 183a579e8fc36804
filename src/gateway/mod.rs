//! A running gateway: its rules of the moment, its Redis, and what its callers are using.

mod answer;
mod cache;
mod caller;
mod content;
mod lease;
mod load;
mod metrics;
mod run;
mod service;
mod socket;
mod stream;
mod upload;

use std::io;
use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use tokio::sync::watch;
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

pub(crate) use caller::Caller;
pub(crate) use load::Share;

use self::cache::Cache;
use self::load::Load;
use self::metrics::Metrics;
use crate::compiled::Config;
use crate::store::{Call, Store};

/// A set of rules with its Redis: a tower service, and cheap to clone.
#[derive(Clone)]
pub struct Gateway(Arc<Local>);

/// What one event loop has to itself.
struct Local {
    store: Store,
    shared: Arc<Shared>,
}

/// A config in force, with the pages cached under it.
pub(crate) struct Live {
    config: Config,
    cache: Option<Cache>,
}

struct Shared {
    /// Swapped whole on reload. A request loads it once, and so sees one set of rules.
    live: ArcSwap<Live>,
    reloads: watch::Sender<()>,
    load: Load,
    /// Kept only if there is an admin port to show them on.
    metrics: Option<Metrics>,
    stopping: CancellationToken,
    /// The time for finishing requests is over.
    overdue: CancellationToken,
    /// Connections and WebSockets, which stopping waits for.
    tasks: TaskTracker,
}

impl Gateway {
    /// Starts the private Redis if the config names none. A configured Redis need not be up yet.
    pub async fn new(config: Config) -> io::Result<Self> {
        let store = Store::open(&config.settings.redis).await?;
        let shared = Arc::new(Shared {
            metrics: config.settings.admin.as_ref().map(|_| Metrics::default()),
            live: ArcSwap::new(Live::new(config, &store)),
            reloads: watch::Sender::new(()),
            load: Load::default(),
            stopping: CancellationToken::new(),
            overdue: CancellationToken::new(),
            tasks: TaskTracker::new(),
        });
        Ok(Self(Arc::new(Local { store, shared })))
    }

    /// The same gateway, with links to Redis of its own.
    pub(crate) fn for_another_thread(&self) -> Self {
        Self(Arc::new(Local { store: self.0.store.for_another_thread(), shared: self.0.shared.clone() }))
    }

    pub(crate) fn config(&self) -> Arc<Live> {
        self.0.shared.live.load_full()
    }

    /// Puts a new config in force, or records why there is none.
    pub(crate) fn reload(&self, outcome: Result<Config, String>) {
        if let Ok(config) = &outcome {
            self.0.shared.live.store(Live::new(config.clone(), &self.0.store));
            self.0.shared.reloads.send_replace(());
        }
        if let Some(metrics) = self.metrics() {
            metrics.count_reload(outcome.err());
        }
    }

    pub(crate) async fn is_ready(&self) -> bool {
        timeout(Call::BRIEF.timeout, self.0.store.is_up()).await == Ok(true) && !self.0.shared.stopping.is_cancelled()
    }

    pub(crate) fn load(&self) -> &Load {
        &self.0.shared.load
    }

    pub(crate) fn metrics(&self) -> Option<&Metrics> {
        self.0.shared.metrics.as_ref()
    }

    pub(crate) fn redis_links(&self) -> usize {
        self.0.store.open_links()
    }

    pub(crate) fn stopping(&self) -> &CancellationToken {
        &self.0.shared.stopping
    }

    pub(crate) fn tasks(&self) -> &TaskTracker {
        &self.0.shared.tasks
    }

    /// Ends streams, and gives requests in flight until the deadline. Callers that are still blocked then get a 503.
    pub(crate) async fn close(&self) {
        self.0.shared.stopping.cancel();
        self.0.shared.tasks.close();
        let _ = timeout(self.config().settings.drain_timeout, self.0.shared.tasks.wait()).await;
        self.0.shared.overdue.cancel();
        let _ = timeout(Duration::from_millis(200), self.0.shared.tasks.wait()).await;
        self.0.store.close().await;
    }
}

impl Live {
    fn new(config: Config, store: &Store) -> Arc<Self> {
        Arc::new(Self { cache: Cache::new(&config, store), config })
    }

    pub fn cached_bytes(&self) -> usize {
        self.cache.as_ref().map_or(0, Cache::size)
    }
}

impl std::ops::Deref for Live {
    type Target = Config;

    fn deref(&self) -> &Config {
        &self.config
    }
}
