//! Chooses the link for a caller's commands, and decides whether they may be sent a second time.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::timeout;

use super::Call;
use super::dial::Dialer;
use super::fault::Fault;
use super::link::{Link, Replies};
use super::supply::Supply;
use crate::config::Address;
use crate::resp::{Command, Reply, command};

/// More than this would hold other callers up, and may pass a limit at which Redis hangs up.
const LARGE_REQUEST: usize = 1 << 20;
/// How many borrowed links are kept for the next borrower, and for how long.
const SPARES: usize = 8;
const SPARE_TIME: Duration = Duration::from_millis(500);

pub struct Pool {
    dialer: Arc<Dialer>,
    shared: Mutex<ByTarget<Supply<Link>>>,
    spare: Arc<Mutex<ByTarget<Link>>>,
}

/// A server and one of its databases.
type Target = (Address, u32);
/// There are few enough that a search beats a hash.
type ByTarget<T> = Vec<(Target, Arc<T>)>;

/// The link that commands last went out on.
struct Sent {
    link: Arc<Link>,
    /// What had been heard on it by then.
    heard: u64,
}

impl Pool {
    pub fn new(dialer: Arc<Dialer>) -> Self {
        Self { dialer, shared: Mutex::default(), spare: Arc::default() }
    }

    pub async fn run(&self, address: &Address, command: &Command, call: Call) -> Result<Reply, Fault> {
        self.send(address, std::slice::from_ref(command), call).await?.pop().unwrap_or(Err(Fault::Broken))
    }

    pub async fn batch(&self, address: &Address, commands: &[Command], call: Call) -> Vec<Result<Reply, Fault>> {
        self.send(address, commands, call)
            .await
            .map_or_else(|fault| vec![Err(fault); commands.len()], Replies::into_vec)
    }

    /// Gives the array of replies, or the error for which Redis ran none of the commands.
    pub async fn transaction(
        &self,
        address: &Address,
        is_asking: bool,
        commands: &[Command],
        call: Call,
    ) -> Result<Reply, Fault> {
        let opening = is_asking.then(|| command!["ASKING"]).into_iter().chain([command!["MULTI"]]);
        let whole: Vec<_> = opening.chain(commands.iter().cloned()).chain([command!["EXEC"]]).collect();
        let mut replies = self.send(address, &whole, call).await?;
        let outcome = replies.pop().unwrap_or(Err(Fault::Broken))?;
        // EXECABORT only says that there was an earlier error.
        let cause = replies.into_iter().flatten().find(Reply::is_error);
        Ok(cause.filter(|_| outcome.is_error()).unwrap_or(outcome))
    }

    /// Sends commands in one write. If the link breaks, they are sent again only if none of them writes.
    pub async fn send(&self, address: &Address, commands: &[Command], call: Call) -> Result<Replies, Fault> {
        let db = call.db.or(self.dialer.url.db).unwrap_or(0);
        // Nothing blocks inside a transaction.
        let can_block = !commands.last().is_some_and(|last| last.is("EXEC"));
        let wait = commands.iter().filter(|_| can_block).filter_map(Command::wait).reduce(Duration::saturating_add);
        let size: usize = commands.iter().map(Command::size).sum();
        let borrows = wait.is_some() || size >= LARGE_REQUEST;
        let (mut sent, patience) = (None, call.timeout.saturating_add(wait.unwrap_or_default()));
        let outcome = timeout(patience, pin!(self.exchange(address, db, borrows, commands, &mut sent))).await;
        if let Some(Sent { link, heard }) = sent {
            let (is_silent, is_answered) = (outcome.is_err() && link.heard() == heard, matches!(outcome, Ok(Ok(_))));
            if is_silent {
                link.retire();
            } else if is_answered && borrows && size < LARGE_REQUEST {
                self.give_back((address.clone(), db), link);
            } else if !link.is_usable() {
                // Its buffers may be large, so it is not left waiting for the next caller to notice.
                self.shared.lock().iter().for_each(|(_, supply)| supply.discard(&link));
            }
        }
        outcome.unwrap_or(Err(Fault::Timeout))
    }

    /// Fills in `sent` as it goes, since a timeout drops it before it can return.
    async fn exchange(
        &self,
        address: &Address,
        db: u32,
        borrows: bool,
        commands: &[Command],
        sent: &mut Option<Sent>,
    ) -> Result<Replies, Fault> {
        // `WAIT` counts the replicas that have all that its connection has seen, so an old link would flatter.
        let needs_new = borrows && commands.iter().any(|command| command.is_any(&["WAIT", "WAITAOF"]));
        for _ in 0..2 {
            let link = match (!needs_new).then(|| self.ready(address, db, borrows)).flatten() {
                Some(link) => link,
                None => Box::pin(self.dial(address, db, borrows)).await?,
            };
            match sent.insert(Sent { heard: link.heard(), link }).link.send(commands).await {
                Ok(replies) => return Ok(replies),
                Err(_) if is_repeatable(commands) => {}
                Err(_) => return Err(Fault::Broken),
            }
        }
        Err(Fault::Unreachable("the link keeps breaking".into()))
    }

    fn ready(&self, address: &Address, db: u32, borrows: bool) -> Option<Arc<Link>> {
        let is_wanted = |target: &Target| target.1 == db && target.0 == *address;
        let link = if borrows {
            let mut spare = self.spare.lock();
            spare.iter().rposition(|(target, _)| is_wanted(target)).map(|index| spare.swap_remove(index).1)
        } else {
            self.shared.lock().iter().find(|(target, _)| is_wanted(target)).and_then(|(_, supply)| supply.current())
        };
        link.filter(|link| link.is_usable())
    }

    async fn dial(&self, address: &Address, db: u32, borrows: bool) -> Result<Arc<Link>, Fault> {
        if borrows {
            // Going by way of the shared link makes the refusal quick while Redis is away.
            if self.ready(address, db, false).is_none() {
                self.dial_shared((address.clone(), db)).await?;
            }
            return self.dialer.dial(address, db, None).await.map(Arc::new);
        }
        self.dial_shared((address.clone(), db)).await
    }

    async fn dial_shared(&self, target: Target) -> Result<Arc<Link>, Fault> {
        let supply = {
            let mut shared = self.shared.lock();
            let known = shared.iter().find(|(known, _)| *known == target).map(|(_, supply)| supply.clone());
            known.unwrap_or_else(|| {
                let supply = Supply::new();
                shared.push((target.clone(), supply.clone()));
                supply
            })
        };
        let (dialer, (address, db)) = (self.dialer.clone(), target.clone());
        let link = supply.renew(async move { dialer.dial(&address, db, None).await }).await;
        // Callers may name any number as a database, so only those that have worked are remembered.
        if link.is_err() && supply.current().is_none() && db != self.dialer.url.db.unwrap_or(0) {
            self.shared.lock().retain(|(known, _)| *known != target);
        }
        link
    }

    fn give_back(&self, target: Target, link: Arc<Link>) {
        let mut spare = self.spare.lock();
        if spare.len() < SPARES {
            let (spares, kept) = (self.spare.clone(), (Arc::downgrade(&link), link.heard()));
            spare.push((target, link));
            tokio::spawn(async move {
                tokio::time::sleep(SPARE_TIME).await;
                spares.lock().retain(|(_, link)| Arc::as_ptr(link) != kept.0.as_ptr() || link.heard() != kept.1);
            });
        }
    }
}

fn is_repeatable(commands: &[Command]) -> bool {
    commands.iter().all(|command| command.is_repeatable() || command.is_any(&["MULTI", "EXEC", "ASKING"]))
}
