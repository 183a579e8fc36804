//! Finds out where the data is, and keeps that knowledge fresh.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, OnceLock, Weak};
use std::time::Duration;

use tokio::sync::Notify;
use tokio::time::{sleep, timeout};

use super::Call;
use super::cluster::Slots;
use super::dial::Dialer;
use super::fault::Fault;
use super::pool::Pool;
use super::supply::Supply;
use crate::config::{Address, Deployment};
use crate::resp::{Command, Reply, command};

/// How often sentinels and Cluster nodes are asked. Writes to a master that has been replaced are lost, so it is often.
const POLL: Duration = Duration::from_millis(250);
const SHORTEST_POLL: Duration = Duration::from_millis(20);

pub enum Layout {
    Single(Address),
    Cluster(Slots),
}

impl Layout {
    pub fn masters(&self) -> &[Address] {
        match self {
            Self::Single(address) => std::slice::from_ref(address),
            Self::Cluster(slots) => &slots.masters,
        }
    }
}

pub struct Topology {
    dialer: Arc<Dialer>,
    pool: Pool,
    layout: Arc<Supply<Layout>>,
    only_server: OnceLock<Address>,
    doubted: Arc<Notify>,
    /// Which of the servers that can be asked is tried first.
    turn: AtomicUsize,
    /// Counts redirections to nodes that the layout did not have as masters.
    pub surprises: AtomicUsize,
    /// The last one logged, so that it is not logged at every poll.
    complaint: parking_lot::Mutex<Option<String>>,
}

impl Topology {
    pub fn start(dialer: &Dialer) -> Arc<Self> {
        let dialer = Arc::new(dialer.for_discovery());
        let (pool, doubted) = (Pool::new(dialer.clone()), Arc::<Notify>::default());
        let topology = Arc::new(Self {
            dialer,
            pool,
            layout: Supply::new(),
            only_server: OnceLock::new(),
            doubted: doubted.clone(),
            turn: 0.into(),
            surprises: 0.into(),
            complaint: None.into(),
        });
        tokio::spawn(watch(Arc::downgrade(&topology), doubted));
        topology
    }

    /// Once it is known that there is one server and no sentinel. That never changes, so no lock is taken.
    pub fn only_server(&self) -> Option<&Address> {
        self.only_server.get()
    }

    pub async fn layout(self: &Arc<Self>) -> Result<Arc<Layout>, Fault> {
        match self.layout.current() {
            Some(layout) => Ok(layout),
            None => Box::pin(self.refresh()).await,
        }
    }

    /// Calls `work` off if the sentinels name another master meanwhile: a command blocked on the old one would wait in vain.
    pub async fn while_master<T>(&self, master: &Address, work: impl Future<Output = T>) -> Result<T, Fault> {
        let replaced = async {
            while self.layout.current().is_some_and(|layout| layout.masters().contains(master)) {
                sleep(POLL).await;
            }
        };
        tokio::select! {
            biased;
            outcome = work => Ok(outcome),
            () = replaced, if matches!(self.dialer.url.deployment, Deployment::Sentinel(_)) => Err(Fault::Broken),
        }
    }

    /// Has the layout looked up again soon, and from another server, whose view may be newer.
    pub fn doubt(&self) {
        self.turn.fetch_add(1, Relaxed);
        self.doubted.notify_one();
    }

    async fn refresh(self: &Arc<Self>) -> Result<Arc<Layout>, Fault> {
        self.layout.renew(self.clone().discover()).await
    }

    async fn discover(self: Arc<Self>) -> Result<Layout, Fault> {
        // It may have been found since the caller looked.
        if let Some(only) = self.only_server() {
            return Ok(Layout::Single(only.clone()));
        }
        let (known, mut servers) = (self.layout.current(), self.dialer.url.addresses.clone());
        if let Some(Layout::Cluster(slots)) = known.as_deref() {
            servers.extend(slots.masters.iter().filter(|master| !self.dialer.url.addresses.contains(master)).cloned());
        }
        let (first, mut outcome) = (self.turn.load(Relaxed), Err(Fault::Broken));
        for turn in first..first + servers.len() {
            outcome = self.ask(&servers[turn % servers.len()], known.is_some()).await;
            if outcome.is_ok() {
                break;
            }
            self.turn.store(turn + 1, Relaxed);
        }
        match (&outcome, known.as_deref()) {
            (Ok(Layout::Single(only)), _) if self.dialer.url.deployment == Deployment::Plain => {
                let _ = self.only_server.set(only.clone());
            }
            (Ok(Layout::Single(new)), Some(Layout::Single(old))) if new != old => {
                tracing::warn!("the master has moved from {old} to {new}");
            }
            _ => {}
        }
        outcome
    }

    async fn ask(&self, server: &Address, was_known: bool) -> Result<Layout, Fault> {
        let deployment = &self.dialer.url.deployment;
        let question: Command = match deployment {
            Deployment::Sentinel(name) => command!["SENTINEL", "get-master-addr-by-name", name.clone()],
            _ => command!["CLUSTER", "SLOTS"],
        };
        // The first link is not kept, since a single server is never asked again.
        let reply = if was_known {
            self.pool.send(server, &[question], Call::BRIEF).await
        } else {
            let link = self.dialer.dial(server, 0, None).await?;
            let replies = timeout(Call::BRIEF.timeout, link.send(&[question])).await;
            replies.map_err(|_| Fault::Timeout)?.map_err(|_| Fault::Broken)
        };
        let reply = reply.and_then(|mut replies| replies.remove(0));
        let layout = match (deployment, reply) {
            // Some proxies hang up at a command that they do not know.
            (Deployment::Plain, Err(Fault::Broken)) if !was_known => Ok(Layout::Single(server.clone())),
            (_, Err(Fault::Broken)) => Err("the link broke".to_owned()),
            (_, Err(fault)) => return Err(fault),
            (Deployment::Sentinel(name), Ok(reply)) => {
                master(server, &reply).map(Layout::Single).ok_or_else(|| format!("it knows no master `{name}`"))
            }
            (_, Ok(Reply::Array(ranges))) => Ok(Layout::Cluster(Slots::new(server, &ranges))),
            (Deployment::Plain, Ok(reply)) if !was_known && !matches!(reply.error_code(), Some("LOADING" | "BUSY")) => {
                Ok(Layout::Single(server.clone()))
            }
            (_, Ok(Reply::Error(error))) => Err(error),
            (_, Ok(_)) => Err("it is no Cluster node".to_owned()),
        };
        let mut complaint = self.complaint.lock();
        if let Some(cause) = layout.as_ref().err().filter(|cause| complaint.as_ref() != Some(*cause)) {
            tracing::error!("cannot learn from {server} where the data is: {cause}");
            *complaint = Some(cause.clone());
        }
        layout.map_err(Fault::Unreachable)
    }
}

fn master(sentinel: &Address, reply: &Reply) -> Option<Address> {
    let [host, port] = reply.items() else { return None };
    Some(sentinel.neighbour(host.text()?, port.text()?.parse().ok()?))
}

async fn watch(topology: Weak<Topology>, doubted: Arc<Notify>) {
    while let Some(topology) = topology.upgrade().filter(|topology| topology.only_server().is_none()) {
        let _ = topology.refresh().await;
        drop(topology);
        sleep(SHORTEST_POLL).await;
        let _ = timeout(POLL, doubted.notified()).await;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Config;

    #[tokio::test]
    async fn a_caller_that_just_missed_the_first_discovery_gets_the_same_server() {
        let folder = tempfile::tempdir().unwrap();
        let socket = folder.path().join("redis.sock");
        let start = |program| {
            let mut redis = tokio::process::Command::new(program);
            redis.args(["--port", "0", "--save", "", "--logfile", "log", "--unixsocket"]).arg(&socket);
            redis.current_dir(&folder).kill_on_drop(true).spawn()
        };
        let _redis = start("redis-server").or_else(|_| start("valkey-server")).expect("Redis is installed");
        let settings = Config::from_toml(&format!("redis.url = 'unix://{}'", socket.display())).unwrap().settings.redis;
        let topology = Topology::start(&Dialer::new(settings.url.clone().unwrap(), &settings));
        let found = async {
            while topology.layout().await.is_err() {
                sleep(SHORTEST_POLL).await;
            }
        };
        timeout(Duration::from_secs(30), found).await.expect("Redis starts");
        assert_eq!(topology.refresh().await.unwrap().masters(), [Address::Unix(socket)]);
    }
}
