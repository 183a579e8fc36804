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
use crate::resp::{Command, Message, Reply, Topic, command};

/// How often a quiet link is checked, how long Redis may then stay silent, and how soon a lost link is dialled again.
const CHECK: Duration = Duration::from_secs(1);
const SILENCE: Duration = Duration::from_secs(3);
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
                () = self.link_lost() => self.link = None,
            }
            let outcome = self.reconcile(changes.iter().flat_map(|change| change.0.clone()).collect()).await;
            if outcome.is_err() {
                self.link = None;
            }
            for Change(topics, waiter) in changes {
                let refusal =
                    |refused: &HashMap<Topic, Fault>| topics.iter().find_map(|topic| refused.get(topic).cloned());
                let outcome = outcome.as_ref().map_err(Fault::clone).and_then(|it| refusal(it).map_or(Ok(()), Err));
                let _ = waiter.map(|waiter| waiter.send(outcome));
            }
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
                    if has_moved || ask(link, &[command!["PING"]]).await.is_err() {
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
        let (_, link) = match self.link.take() {
            Some(link) => self.link.insert(link),
            None => {
                let link = self.dial().await?;
                self.held.clear();
                topics.extend(self.board.0.lock().keys().cloned());
                self.link.insert(link)
            }
        };
        let wanted = topics.into_iter().map(|topic| (self.board.0.lock().contains_key(&topic), topic));
        let changed: Vec<_> = wanted.filter(|(wanted, topic)| *wanted != self.held.contains(topic)).collect();
        let commands: Vec<_> = changed.iter().map(|(wanted, topic)| change(*wanted, topic)).collect();
        for ((wanted, topic), reply) in changed.into_iter().zip(ask(link, &commands).await?) {
            match reply {
                Reply::Error(error) if error.starts_with("NOPERM") => {
                    self.board
                        .0
                        .lock()
                        .get(&topic)
                        .iter()
                        .flat_map(|all| all.values())
                        .for_each(|inbox| inbox.cut_off());
                    refused.insert(topic, Fault::Credentials(error));
                }
                Reply::Error(error) => return Err(Fault::Unreachable(error)),
                _ if wanted => _ = self.held.insert(topic),
                _ => _ = self.held.remove(&topic),
            }
        }
        Ok(refused)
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

/// Replies queue behind messages, so this waits for as long as Redis says anything at all.
async fn ask(link: &Link, commands: &[Command]) -> Result<Vec<Reply>, Fault> {
    let mut replies = std::pin::pin!(link.send(commands));
    loop {
        let heard = link.heard();
        match timeout(SILENCE, &mut replies).await {
            Ok(replies) => {
                return replies.map_err(|error| Fault::Unreachable(error.to_string()))?.into_iter().collect();
            }
            Err(_) if link.heard() == heard => return Err(Fault::Timeout),
            Err(_) => {}
        }
    }
}
