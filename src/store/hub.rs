//! Carries every subscriber's topics on one link, and takes them up again when that link is replaced.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::{mpsc, oneshot};
use tokio::time::{sleep, timeout};

use super::dial::Dialer;
use super::fault::Fault;
use super::inbox::Inbox;
use super::link::{Hearer, Link, Push};
use super::topology::{Layout, Topology};
use crate::config::Address;
use crate::resp::{Command, Message, Reply, Topic, command, quoted};

/// How often a quiet link is checked, how long Redis may then stay silent, and how soon a lost link is dialled again.
const CHECK: Duration = Duration::from_secs(1);
const SILENCE: Duration = Duration::from_secs(2);
const RETRY: Duration = Duration::from_millis(100);

pub struct Hub {
    board: Arc<Board>,
    changes: mpsc::UnboundedSender<Change>,
}

/// Who listens to what. Inboxes are keyed by their address in memory.
#[derive(Default)]
struct Board(Mutex<HashMap<Topic, HashMap<usize, Arc<Inbox>>>>);

/// Topics whose listeners have changed, and who waits to hear that Redis knows.
struct Change(Vec<Topic>, Option<oneshot::Sender<Result<(), Fault>>>);

impl Hub {
    pub fn start(dialer: Arc<Dialer>, topology: Arc<Topology>) -> Arc<Self> {
        let (board, (changes, queue)) = (Arc::<Board>::default(), mpsc::unbounded_channel());
        tokio::spawn(Keeper { dialer, topology, board: board.clone(), link: None, held: HashSet::new() }.run(queue));
        Arc::new(Self { board, changes })
    }

    pub async fn join(&self, inbox: &Arc<Inbox>, topics: Vec<Topic>) -> Result<(), Fault> {
        for topic in &topics {
            self.board.0.lock().entry(topic.clone()).or_default().insert(Arc::as_ptr(inbox).addr(), inbox.clone());
        }
        let (waiter, confirmed) = oneshot::channel();
        let _ = self.changes.send(Change(topics, Some(waiter)));
        confirmed.await.unwrap_or(Err(Fault::Unreachable("keygate is stopping".into())))
    }

    pub fn leave(&self, inbox: &Arc<Inbox>, topics: &[Topic]) {
        let mut board = self.board.0.lock();
        let was_last = |topic: &&Topic| {
            let Some(listeners) = board.get_mut(*topic) else { return false };
            listeners.remove(&Arc::as_ptr(inbox).addr());
            listeners.is_empty() && board.remove(*topic).is_some()
        };
        let deserted: Vec<_> = topics.iter().filter(was_last).cloned().collect();
        if !deserted.is_empty() {
            let _ = self.changes.send(Change(deserted, None));
        }
    }
}

impl Board {
    fn deliver(&self, message: Message) {
        let message = Arc::new(message);
        if let Some(listeners) = self.0.lock().get_mut(&message.topic) {
            listeners.retain(|_, inbox| inbox.deliver(&message));
        }
    }
}

/// The task that makes Redis agree with the board.
struct Keeper {
    dialer: Arc<Dialer>,
    topology: Arc<Topology>,
    board: Arc<Board>,
    link: Option<(Address, Link)>,
    /// What the link is subscribed to.
    held: HashSet<Topic>,
}

impl Keeper {
    async fn run(mut self, mut queue: mpsc::UnboundedReceiver<Change>) {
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
            None if self.board.0.lock().is_empty() => std::future::pending().await,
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
        if self.board.0.lock().is_empty() {
            self.link = None;
            return Ok(refused);
        }
        let mut resumed = HashSet::new();
        if self.link.is_none() {
            self.link = Some(self.dial().await?);
            resumed = std::mem::take(&mut self.held);
            topics.extend(self.board.0.lock().keys().cloned());
        }
        let (address, link) = self.link.as_ref().ok_or(Fault::Broken)?;
        let wanted = topics.into_iter().map(|topic| (self.board.0.lock().contains_key(&topic), topic));
        let changed: Vec<_> = wanted.filter(|(wanted, topic)| *wanted != self.held.contains(topic)).collect();
        let commands: Vec<_> = changed.iter().map(|(wanted, topic)| change(*wanted, topic)).collect();
        let replies = self.ask(address, link, &commands).await?;
        for ((wanted, topic), reply) in changed.into_iter().zip(replies) {
            match reply {
                Reply::Error(error) if error.starts_with("NOPERM") => {
                    tracing::warn!("Redis refuses the channel {}: {}", quoted(&topic.name), error.escape_debug());
                    // Those who were already listening would otherwise wait for ever.
                    let board = self.board.0.lock();
                    let listeners = board.get(&topic).filter(|_| resumed.contains(&topic));
                    listeners.into_iter().flat_map(HashMap::values).for_each(|inbox| inbox.cut_off());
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
