//! Hears from every master which keys change, and knows whether what it has heard is up to date.
//!
//! It uses Redis's broadcast tracking, so reads may go over any link, and keys that do not exist yet are covered too.

use std::convert::Infallible;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use bytes::Bytes;
use futures_util::future::{select_all, try_join_all};
use parking_lot::Mutex;
use tokio::time::{Instant, sleep, timeout};
use tokio_util::task::AbortOnDropHandle;

use super::dial::Dialer;
use super::fault::Fault;
use super::link::{Hearer, Link, Push};
use super::topology::Topology;
use crate::resp::{Command, Reply, command};

/// A reply to `PING` comes after the news of every earlier write. It is trusted for this long from when the `PING` was
/// sent, so that even a link that has silently died lets nothing stale through for 100 ms.
const TRUST: Duration = Duration::from_millis(90);
const HEARTBEAT: Duration = Duration::from_millis(20);
const SILENCE: Duration = Duration::from_secs(1);
/// The pause grows by this with each failure in a row, as tracking may never be allowed.
const RETRY: Duration = Duration::from_millis(100);

/// Told which keys have changed. `None` means that any may have.
pub type OnChange = Arc<dyn Fn(Option<Vec<Bytes>>) + Send + Sync>;

pub struct Tracker {
    trusted_until: Arc<Mutex<Instant>>,
    _task: AbortOnDropHandle<()>,
}

impl Tracker {
    pub(super) fn start(
        dialer: Arc<Dialer>,
        topology: Arc<Topology>,
        prefixes: Vec<Bytes>,
        on_change: OnChange,
    ) -> Self {
        let trusted_until = Arc::new(Mutex::new(Instant::now()));
        let listener =
            Listener { dialer, topology, request: request(prefixes), on_change, trusted_until: trusted_until.clone() };
        Self { trusted_until, _task: AbortOnDropHandle::new(tokio::spawn(listener.run())) }
    }

    /// Whether every change up to a moment ago has been reported.
    pub fn is_current(&self, now: Instant) -> bool {
        now < *self.trusted_until.lock()
    }
}

/// Redis refuses prefixes that overlap.
fn request(mut prefixes: Vec<Bytes>) -> Command {
    prefixes.sort();
    prefixes.dedup_by(|longer, shorter| longer.starts_with(shorter));
    let options = prefixes.into_iter().filter(|prefix| !prefix.is_empty()).flat_map(|prefix| ["PREFIX".into(), prefix]);
    Command::new(["CLIENT", "TRACKING", "ON", "BCAST"].map(Bytes::from).into_iter().chain(options).collect())
}

struct Listener {
    dialer: Arc<Dialer>,
    topology: Arc<Topology>,
    request: Command,
    on_change: OnChange,
    trusted_until: Arc<Mutex<Instant>>,
}

impl Listener {
    async fn run(self) {
        let mut failures = 0;
        loop {
            let Err(fault) = self.listen(&mut failures).await;
            *self.trusted_until.lock() = Instant::now();
            (self.on_change)(None);
            if failures == 0 {
                tracing::warn!("the cache is bypassed until Redis reports changes again: {fault}");
            }
            failures += 1;
            sleep(RETRY * failures.min(20)).await;
        }
    }

    async fn listen(&self, failures: &mut u32) -> Result<Infallible, Fault> {
        let (surprises, layout) = (self.topology.surprises.load(Relaxed), self.topology.layout().await?);
        let on_change = self.on_change.clone();
        let hear: Hearer = Arc::new(move |push| {
            if let Push::Changed(keys) = push {
                on_change(keys);
            }
        });
        let links =
            try_join_all(layout.masters().iter().map(|master| self.dialer.dial(master, 0, Some(hear.clone())))).await?;
        ask_all(&links, &self.request).await?;
        (self.on_change)(None);
        loop {
            let sent = Instant::now();
            ask_all(&links, &command!["PING"]).await?;
            if self.topology.layout().await?.masters() != layout.masters()
                || self.topology.surprises.load(Relaxed) != surprises
            {
                return Err(Fault::Unreachable("the masters have changed".into()));
            }
            *self.trusted_until.lock() = sent + TRUST;
            if std::mem::take(failures) > 0 {
                tracing::info!("the cache is in use again");
            }
            if timeout(HEARTBEAT, select_all(links.iter().map(|link| Box::pin(link.closed())))).await.is_ok() {
                return Err(Fault::Broken);
            }
        }
    }
}

async fn ask_all(links: &[Link], command: &Command) -> Result<(), Fault> {
    let ask = async |link: &Link| match link.ask(command).await? {
        Reply::Error(error) => Err(Fault::Unreachable(error)),
        _ => Ok(()),
    };
    timeout(SILENCE, try_join_all(links.iter().map(&ask))).await.map_err(|_| Fault::Timeout)?.map(drop)
}
