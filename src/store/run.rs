//! Sends each kind of work the way that the layout calls for: to the one server, or through the Cluster.

use bytes::Bytes;

use super::cluster::{Cluster, Slots};
use super::topology::Layout;
use super::{Call, Fault, Store};
use crate::resp::{Command, Reply, Work};

impl Store {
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

    /// Nearly every request comes this way. The rare ways are boxed, so that its future stays small.
    pub async fn run(&self, command: &Command, call: Call) -> Result<Reply, Fault> {
        match self.topology.only_server() {
            Some(address) => self.pool.run(address, command, call).await,
            None => Box::pin(self.batch(std::slice::from_ref(command), call)).await.remove(0),
        }
    }

    /// Runs commands in order, in one round trip. Other callers' commands may come between them.
    pub async fn batch(&self, commands: &[Command], call: Call) -> Vec<Result<Reply, Fault>> {
        if commands.is_empty() {
            return Vec::new();
        }
        match self.topology.layout().await.as_deref() {
            Ok(Layout::Single(address)) if commands.iter().any(Command::blocks) => {
                let outcomes = self.topology.while_master(address, self.pool.batch(address, commands, call)).await;
                outcomes.unwrap_or_else(|fault| vec![Err(fault); commands.len()])
            }
            Ok(Layout::Single(address)) => self.pool.batch(address, commands, call).await,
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
    pub async fn together(&self, commands: &[Command], call: Call) -> Result<Vec<Reply>, Fault> {
        // A Redis that is out of memory refuses to queue even reads, but still runs them.
        if commands.len() > 1
            && matches!(*self.topology.layout().await?, Layout::Single(_))
            && let Reply::Array(replies) = self.transaction(commands, call).await?
            && replies.len() == commands.len()
        {
            return Ok(replies);
        }
        self.batch(commands, call).await.into_iter().collect()
    }

    fn cluster<'a>(&'a self, slots: &'a Slots, call: Call) -> Cluster<'a> {
        Cluster { slots, pool: &self.pool, topology: &self.topology, call }
    }
}
