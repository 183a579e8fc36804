//! The task that makes Redis agree with the board, and takes every topic up again when its link is replaced.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{mpsc, oneshot};
use tokio::time::{sleep, timeout};

use super::board::Board;
use crate::config::Address;
use crate::resp::{Command, Reply, Topic, command, quoted};
use crate::store::dial::Dialer;
use crate::store::fault::Fault;
use crate::store::link::{Hearer, Link, Push};
use crate::store::topology::{Layout, Topology};

/// How often a quiet link is checked, how long Redis may then stay silent, and how soon a lost link is dialled again.
const CHECK: Duration = Duration::from_secs(1);
const SILENCE: Duration = Duration::from_secs(2);
const RETRY: Duration = Duration::from_millis(100);

/// Topics whose listeners have changed, and who waits to hear that Redis knows.
pub struct Change(pub Vec<Topic>, pub Option<oneshot::Sender<Result<(), Fault>>>);

pub struct Keeper {
    dialer: Arc<Dialer>,
    topology: Arc<Topology>,
    board: Arc<Board>,
    link: Option<(Address, Link)>,
    /// What the link is subscribed to.
    held: HashSet<Topic>,
}

impl Keeper {
    pub fn new(dialer: Arc<Dialer>, topology: Arc<Topology>, board: Arc<Board>) -> Self {
        Self { dialer, topology, board, link: None, held: HashSet::new() }
    }

    pub async fn run(mut self, mut queue: mpsc::UnboundedReceiver<Change>) {
        loop {
            let mut changes = Vec::new();
            tokio::select! {
                count = queue.recv_many(&mut changes, 1000) => if count == 0 { return },
                () = self.link_lost() => self.give_up_link(),
            }
            let outcome = self.reconcile(changes.iter().flat_map(|change| change.0.clone()).collect()).await;
            if outcome.is_err() {
                self.give_up_link();
            }
            for Change(topics, waiter) in changes {
                let refusal =
                    |refused: &HashMap<Topic, Fault>| topics.iter().find_map(|topic| refused.get(topic).cloned());
                let outcome = outcome.as_ref().map_err(Fault::clone).and_then(|it| refusal(it).map_or(Ok(()), Err));
                let _ = waiter.map(|waiter| waiter.send(outcome));
            }
        }
    }

    fn give_up_link(&mut self) {
        if let Some((address, _)) = self.link.take() {
            tracing::warn!(
                "the subscribers' link to {address} is lost; what is published until it is back will be missed"
            );
        }
    }

    /// Completes when a link is needed and there is none that works.
    async fn link_lost(&self) {
        match &self.link {
            None if self.board.is_empty() => std::future::pending().await,
            None => sleep(RETRY).await,
            Some((address, link)) => {
                while timeout(CHECK, link.closed()).await.is_err() {
                    let layout = self.topology.layout().await;
                    let has_moved = matches!(layout.as_deref(), Ok(Layout::Single(master)) if master != address);
                    if has_moved || self.ask(address, link, &[command!["PING"]]).await.is_err() {
                        break;
                    }
                }
            }
        }
    }

    /// Every node of a Cluster hears every message, so any master will do.
    async fn dial(&self) -> Result<(Address, Link), Fault> {
        let board = self.board.clone();
        let hear: Hearer = Arc::new(move |push| {
            if let Push::Message(message) = push {
                board.deliver(message);
            }
        });
        let mut trouble = Fault::Broken;
        for master in self.topology.layout().await?.masters() {
            match self.dialer.dial(master, 0, Some(hear.clone())).await {
                Ok(link) => return Ok((master.clone(), link)),
                Err(fault) => trouble = fault,
            }
        }
        Err(trouble)
    }

    /// Returns the topics that Redis's own access rules refuse us.
    async fn reconcile(&mut self, mut topics: HashSet<Topic>) -> Result<HashMap<Topic, Fault>, Fault> {
        let mut refused = HashMap::new();
        if self.board.is_empty() {
            self.link = None;
            return Ok(refused);
        }
        let mut resumed = HashSet::new();
        if self.link.is_none() {
            self.link = Some(self.dial().await?);
            resumed = std::mem::take(&mut self.held);
            topics.extend(self.board.topics());
        }
        let (address, link) = self.link.as_ref().ok_or(Fault::Broken)?;
        let wanted = topics.into_iter().map(|topic| (self.board.has(&topic), topic));
        let changed: Vec<_> = wanted.filter(|(wanted, topic)| *wanted != self.held.contains(topic)).collect();
        let commands: Vec<_> = changed.iter().map(|(wanted, topic)| change(*wanted, topic)).collect();
        let replies = self.ask(address, link, &commands).await?;
        for ((wanted, topic), reply) in changed.into_iter().zip(replies) {
            match reply {
                Reply::Error(error) if error.starts_with("NOPERM") => {
                    tracing::warn!("Redis refuses the channel {}: {}", quoted(&topic.name), error.escape_debug());
                    // Those who were already listening would otherwise wait for ever.
                    if resumed.contains(&topic) {
                        self.board.cut_off(&topic);
                    }
                    refused.insert(topic, Fault::Credentials(error));
                }
                Reply::Error(error) => return Err(Fault::Unreachable(error)),
                _ if wanted => _ = self.held.insert(topic),
                _ => _ = self.held.remove(&topic),
            }
        }
        Ok(refused)
    }

    /// Giving a link up loses messages. So this waits while Redis is only busy, and fails when a new link is answered
    /// and this one stays silent.
    async fn ask(&self, address: &Address, link: &Link, commands: &[Command]) -> Result<Vec<Reply>, Fault> {
        let is_dead = async {
            loop {
                let heard = link.heard();
                sleep(SILENCE).await;
                let layout = self.topology.layout().await;
                let is_replaced = layout.is_ok_and(|layout| !layout.masters().contains(address));
                if link.heard() == heard && (is_replaced || self.dialer.dial(address, 0, None).await.is_ok()) {
                    sleep(CHECK).await;
                    if link.heard() == heard {
                        return;
                    }
                }
            }
        };
        tokio::select! {
            replies = link.send(commands) => replies.map_err(|error| Fault::Unreachable(error.to_string()))?.into_iter().collect(),
            () = is_dead => Err(Fault::Timeout),
        }
    }
}

/// One topic to a command, so that each command has exactly one reply.
fn change(wanted: bool, topic: &Topic) -> Command {
    let name = match (wanted, topic.is_pattern) {
        (true, false) => "SUBSCRIBE",
        (true, true) => "PSUBSCRIBE",
        (false, false) => "UNSUBSCRIBE",
        (false, true) => "PUNSUBSCRIBE",
    };
    command![name, topic.name.clone()]
}
