//! Runs commands on a Cluster. A command is sent a second time only when a node has said that it did not run it.

mod keys;
mod slots;
mod spanning;

use std::collections::BTreeMap;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use futures_util::future::join_all;
use tokio::time::Instant;

pub use slots::Slots;

use super::pool::Pool;
use super::topology::Topology;
use super::{Call, Fault};
use crate::config::Address;
use crate::resp::{Command, Reply, command, quoted};

type Outcome = Result<Reply, Fault>;

pub struct Cluster<'a> {
    pub slots: &'a Slots,
    pub pool: &'a Pool,
    pub topology: &'a Topology,
    pub call: Call,
}

/// Where to send something.
#[derive(Clone)]
struct Hop {
    node: Address,
    /// The slot is on its way to this node, which takes the command only after `ASKING`.
    is_asking: bool,
}

impl Cluster<'_> {
    /// Commands on one key keep their order.
    pub async fn batch(&self, mut commands: &[Command]) -> Vec<Outcome> {
        let mut outcomes = Vec::with_capacity(commands.len());
        while let Some(first) = commands.first() {
            // While a slot moves, a command on several keys may have to wait, and later ones must not overtake it.
            let simple = commands.iter().take_while(|it| !keys::may_have_several(it) && !spanning::spans_masters(it));
            let count = simple.count();
            match count {
                0 => outcomes.push(self.alone(first).await),
                _ => outcomes.extend(self.wave(&commands[..count]).await),
            }
            commands = &commands[count.max(1)..];
        }
        outcomes
    }

    pub async fn transaction(&self, commands: &[Command]) -> Outcome {
        if let Some(spanning) = commands.iter().find(|command| spanning::spans_masters(command)) {
            let name = quoted(spanning.name());
            return Ok(Reply::Error(format!("CROSSSLOT {name} covers every master, so it cannot be in a transaction")));
        }
        let mut keys = commands.iter().flat_map(keys::of);
        let first = keys.next();
        if let Some(first) = first
            && let Some(other) = keys.find(|key| slots::slot(key) != slots::slot(first))
        {
            let [first, other] = [first, other].map(|key| quoted(&key[..key.len().min(100)]));
            return Ok(Reply::Error(format!(
                "CROSSSLOT on a Cluster, the keys of a transaction must share a slot, and {first} and {other} do not; \
                 give them one hash tag, as in {{user:7}}:name"
            )));
        }
        let (mut hop, mut pace) = (self.first_hop(first.map(|key| &key[..])), Pace::default());
        loop {
            let outcome = self.pool.transaction(&hop.node, hop.is_asking, commands, self.call).await?;
            match self.redirection(&hop, &outcome) {
                Some(next) if pace.allows_another(self.call).await => hop = next,
                Some(_) => return Err(unsettled()),
                None => return Ok(outcome),
            }
        }
    }

    /// Sends each node its commands in one write, and follows redirections in further rounds.
    async fn wave(&self, commands: &[Command]) -> Vec<Outcome> {
        let first_hop = |command| self.first_hop(keys::of(command).first().map(|key| &key[..]));
        let mut pending: Vec<_> = commands.iter().map(first_hop).enumerate().collect();
        let (mut outcomes, mut pace) = (vec![Err(unsettled()); commands.len()], Pace::default());
        loop {
            let mut by_node = BTreeMap::<_, Vec<_>>::new();
            pending.drain(..).for_each(|(index, hop)| by_node.entry(hop.node.clone()).or_default().push((index, hop)));
            let sends =
                by_node.iter().map(|(node, hops)| self.send(node, hops.iter().map(|(at, hop)| (&commands[*at], hop))));
            let replies = join_all(sends).await;
            for ((index, hop), outcome) in by_node.into_values().flatten().zip(replies.into_iter().flatten()) {
                match self.next_hop(&commands[index], &hop, &outcome).await {
                    Some(next) => pending.push((index, next)),
                    None => outcomes[index] = outcome,
                }
            }
            pending.sort_by_key(|(index, _)| *index);
            if pending.is_empty() || !pace.allows_another(self.call).await {
                return outcomes;
            }
        }
    }

    /// `ASKING` goes in the same write as its command, so that no other caller's can come between.
    async fn send<'c>(&self, node: &Address, commands: impl Iterator<Item = (&'c Command, &'c Hop)>) -> Vec<Outcome> {
        let (mut sent, mut is_callers) = (Vec::new(), Vec::new());
        for (command, hop) in commands {
            sent.extend(hop.is_asking.then(|| command!["ASKING"]).into_iter().chain([command.clone()]));
            is_callers.extend(hop.is_asking.then_some(false).into_iter().chain([true]));
        }
        let outcomes = self.pool.batch(node, &sent, self.call).await;
        outcomes.into_iter().zip(is_callers).filter_map(|(outcome, is_callers)| is_callers.then_some(outcome)).collect()
    }

    fn first_hop(&self, key: Option<&[u8]>) -> Hop {
        Hop { node: key.map_or(&self.slots.masters[0], |key| self.slots.owner(key)).clone(), is_asking: false }
    }

    async fn next_hop(&self, command: &Command, hop: &Hop, outcome: &Outcome) -> Option<Hop> {
        let keys = keys::of(command);
        let reply = match outcome {
            Ok(reply)
                if reply.error_code() == Some("TRYAGAIN") && keys.len() > 1 && command.is_any(keys::DIVISIBLE) =>
            {
                return None;
            }
            Ok(reply) => reply,
            // Any master can run a command with no key.
            Err(Fault::Unreachable(_)) if keys.is_empty() => {
                let next = self.slots.masters.iter().find(|master| **master > hop.node)?;
                return Some(Hop { node: next.clone(), is_asking: false });
            }
            Err(_) => return None,
        };
        let next = self.redirection(hop, reply)?;
        if !command.is_any(keys::SCRIPTS) {
            return Some(next);
        }
        // A script can run, and then return any error it likes. A real redirection is given for its keys alone, too.
        let probe = Command::new(["EXISTS".into()].into_iter().chain(keys.iter().cloned()).collect());
        self.redirection(hop, &self.send(&hop.node, [(&probe, hop)].into_iter()).await.pop()?.ok()?)
    }

    fn redirection(&self, hop: &Hop, reply: &Reply) -> Option<Hop> {
        let Reply::Error(error) = reply else { return None };
        let is_asking = match reply.error_code()? {
            "TRYAGAIN" => return Some(hop.clone()),
            "ASK" => true,
            "MOVED" => false,
            _ => return None,
        };
        if !is_asking {
            self.topology.doubt();
        }
        let (host, port) = error.split(' ').nth(2)?.rsplit_once(':')?;
        let node = hop.node.neighbour(host, port.parse().ok()?);
        if !self.slots.masters.contains(&node) {
            self.topology.surprises.fetch_add(1, Relaxed);
        }
        Some(Hop { node, is_asking })
    }
}

fn unsettled() -> Fault {
    Fault::Unreachable("the Cluster's nodes do not agree on who has the key".into())
}

/// The first redirections are followed at once. After those the nodes need time to agree.
#[derive(Default)]
struct Pace {
    rounds: u32,
    since: Option<Instant>,
}

impl Pace {
    async fn allows_another(&mut self, call: Call) -> bool {
        self.rounds += 1;
        if self.rounds > 2 {
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
        self.since.get_or_insert_with(Instant::now).elapsed() < call.timeout
    }
}
