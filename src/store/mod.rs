//! Runs commands on Redis. Only this module names the Redis client.

mod cluster;
mod dial;
mod fault;
mod framing;
mod hub;
mod inbox;
mod link;
mod pool;
mod private;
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

use self::cluster::{Cluster, Slots};
use self::dial::Dialer;
use self::hub::Hub;
use self::pool::Pool;
use self::private::PrivateRedis;
use self::topology::{Layout, Topology};
use crate::config::RedisSettings;
use crate::resp::{Command, Reply, Work, command};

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

    pub async fn perform(&self, work: &Work, call: Call) -> Result<Reply, Fault> {
        match work {
            Work::One(command) => self.run(command, call).await,
            Work::Transaction(commands) => self.transaction(commands, call).await,
            Work::Script(by_hash, source) => self.script(by_hash, source, call).await,
        }
    }

    async fn script(&self, by_hash: &Command, source: &Bytes, call: Call) -> Result<Reply, Fault> {
        match self.run(by_hash, call).await? {
            Reply::Error(error) if error.starts_with("NOSCRIPT No matching script") => {
                let words = ["EVAL".into(), source.clone()].into_iter().chain(by_hash.args().iter().skip(1).cloned());
                self.run(&Command::new(words.collect()), call).await
            }
            reply => Ok(reply),
        }
    }

    pub async fn run(&self, command: &Command, call: Call) -> Result<Reply, Fault> {
        match &*self.topology.layout().await? {
            Layout::Single(address) if command.wait().is_some() => {
                Box::pin(self.topology.while_master(address, self.pool.run(address, command, call))).await?
            }
            Layout::Single(address) => self.pool.run(address, command, call).await,
            Layout::Cluster(slots) => {
                Box::pin(self.cluster(slots, call).batch(std::slice::from_ref(command))).await.remove(0)
            }
        }
    }

    /// Runs commands in order, in one round trip. Other callers' commands may come between them.
    pub async fn batch(&self, commands: &[Command], call: Call) -> Vec<Result<Reply, Fault>> {
        if commands.is_empty() {
            return Vec::new();
        }
        match self.topology.layout().await.as_deref() {
            Ok(Layout::Single(address)) => {
                let outcomes = self.topology.while_master(address, self.pool.batch(address, commands, call)).await;
                outcomes.unwrap_or_else(|fault| vec![Err(fault); commands.len()])
            }
            Ok(Layout::Cluster(slots)) => self.cluster(slots, call).batch(commands).await,
            Err(fault) => vec![Err(fault.clone()); commands.len()],
        }
    }

    /// Gives the array of replies, or the error for which Redis ran none of the commands.
    pub async fn transaction(&self, commands: &[Command], call: Call) -> Result<Reply, Fault> {
        match &*self.topology.layout().await? {
            Layout::Single(address) => self.pool.transaction(address, false, commands, call).await,
            Layout::Cluster(slots) => self.cluster(slots, call).transaction(commands).await,
        }
    }

    /// Runs commands in one round trip, and at one instant where Redis can do that.
    pub async fn snapshot(&self, reads: &[Command], call: Call) -> Result<Vec<Reply>, Fault> {
        // A Redis that is out of memory refuses to queue even reads, but still runs them.
        if reads.len() > 1
            && matches!(*self.topology.layout().await?, Layout::Single(_))
            && let Reply::Array(replies) = self.transaction(reads, call).await?
            && replies.len() == reads.len()
        {
            return Ok(replies);
        }
        self.batch(reads, call).await.into_iter().collect()
    }

    fn cluster<'a>(&'a self, slots: &'a Slots, call: Call) -> Cluster<'a> {
        Cluster { slots, pool: &self.pool, topology: &self.topology, call }
    }
}
