//! Runs commands on Redis. Only this module names the Redis client.

mod cluster;
mod dial;
mod fault;
mod hub;
mod link;
mod pool;
mod private;
mod run;
mod subscriber;
mod supply;
mod topology;
mod tracker;

use std::io;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;

pub use fault::Fault;
pub use subscriber::Subscriber;
pub use tracker::Tracker;

use self::dial::Dialer;
use self::hub::Hub;
use self::pool::Pool;
use self::private::PrivateRedis;
use self::topology::{Layout, Topology};
use crate::config::RedisSettings;
use crate::resp::{Reply, command};

/// What a caller may choose about how its commands run.
#[derive(Debug, Clone, Copy)]
pub struct Call {
    /// `None` is the database of the Redis URL.
    pub db: Option<u32>,
    /// A blocking command's own wait is added to it.
    pub timeout: Duration,
}

impl Call {
    /// For the gateway's own small questions.
    pub const BRIEF: Self = Self { db: None, timeout: Duration::from_secs(1) };
}

pub struct Store {
    dialer: Arc<Dialer>,
    topology: Arc<Topology>,
    pool: Pool,
    hub: Arc<Hub>,
    private: Option<Arc<PrivateRedis>>,
}

impl Store {
    /// Starts the private Redis if the settings name none. A configured one need not be up yet.
    pub async fn open(settings: &RedisSettings) -> io::Result<Self> {
        let (url, private) = match &settings.url {
            Some(url) => (url.clone(), None),
            None => (private::url(), Some(Arc::new(PrivateRedis::start().await?))),
        };
        let dialer = Arc::new(Dialer::new(url, settings));
        let topology = Topology::start(&dialer);
        let hub = Hub::start(dialer.clone(), topology.clone());
        Ok(Self { pool: Pool::new(dialer.clone()), dialer, topology, hub, private })
    }

    /// Like [`Self::open`], but shares the private Redis of a keygate that is serving.
    pub async fn visit(settings: &RedisSettings) -> io::Result<Self> {
        match Self::open(settings).await {
            Err(error) if error.kind() == io::ErrorKind::ResourceBusy => {
                Self::open(&RedisSettings { url: Some(private::url()), ..settings.clone() }).await
            }
            opened => opened,
        }
    }

    /// The same Redis, with links of its own, so that another event loop need not wake this one.
    pub fn for_another_thread(&self) -> Self {
        let Self { dialer, topology, hub, private, .. } = self;
        let pool = Pool::new(dialer.clone());
        Self { dialer: dialer.clone(), topology: topology.clone(), hub: hub.clone(), private: private.clone(), pool }
    }

    /// Reports changes to the keys that start with any of `prefixes`, until the tracker is dropped.
    pub fn track(&self, prefixes: Vec<Bytes>, on_change: tracker::OnChange) -> Tracker {
        Tracker::start(self.dialer.clone(), self.topology.clone(), prefixes, on_change)
    }

    /// A Cluster's nodes answer `PING` even while it serves no key.
    pub async fn is_up(&self) -> bool {
        let is_cluster = matches!(self.topology.layout().await.as_deref(), Ok(Layout::Cluster(_)));
        let question = if is_cluster { command!["CLUSTER", "INFO"] } else { command!["PING"] };
        self.run(&question, Call::BRIEF).await.is_ok_and(|reply| {
            matches!(reply, Reply::Status(_)) || reply.text().is_some_and(|info| info.contains("cluster_state:ok"))
        })
    }

    pub fn open_links(&self) -> usize {
        self.dialer.open_links()
    }

    /// `backlog` is how many bytes of messages may wait for it.
    pub fn subscriber(&self, backlog: usize) -> Subscriber {
        Subscriber::new(self.hub.clone(), backlog)
    }

    /// Lets the private Redis, if there is one, write its data out and end.
    pub async fn close(&self) {
        if let Some(private) = &self.private {
            private.stop().await;
        }
    }
}
