//! Carries every subscriber's topics on one link.

mod board;
mod inbox;
mod keeper;

use std::sync::Arc;

use tokio::sync::{mpsc, oneshot};

pub use inbox::Inbox;

use self::board::Board;
use self::keeper::{Change, Keeper};
use super::dial::Dialer;
use super::fault::Fault;
use super::topology::Topology;
use crate::resp::Topic;

pub struct Hub {
    board: Arc<Board>,
    changes: mpsc::UnboundedSender<Change>,
}

impl Hub {
    pub fn start(dialer: Arc<Dialer>, topology: Arc<Topology>) -> Arc<Self> {
        let (board, (changes, queue)) = (Arc::<Board>::default(), mpsc::unbounded_channel());
        tokio::spawn(Keeper::new(dialer, topology, board.clone()).run(queue));
        Arc::new(Self { board, changes })
    }

    pub async fn join(&self, inbox: &Arc<Inbox>, topics: Vec<Topic>) -> Result<(), Fault> {
        topics.iter().for_each(|topic| self.board.add(topic, inbox));
        let (waiter, confirmed) = oneshot::channel();
        let _ = self.changes.send(Change(topics, Some(waiter)));
        confirmed.await.unwrap_or(Err(Fault::Unreachable("keygate is stopping".into())))
    }

    pub fn leave(&self, inbox: &Arc<Inbox>, topics: &[Topic]) {
        let deserted: Vec<_> = topics.iter().filter(|topic| self.board.remove(topic, inbox)).cloned().collect();
        if !deserted.is_empty() {
            let _ = self.changes.send(Change(deserted, None));
        }
    }
}
