//! One caller's subscriptions.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use super::fault::Fault;
use super::hub::{Hub, Inbox};
use crate::resp::{Event, Message, Topic};

/// Dropping it leaves every topic.
pub struct Subscriber {
    hub: Arc<Hub>,
    inbox: Arc<Inbox>,
    topics: HashSet<Topic>,
}

impl Subscriber {
    pub(super) fn new(hub: Arc<Hub>, backlog: usize) -> Self {
        Self { hub, inbox: Arc::new(Inbox::new(backlog)), topics: HashSet::new() }
    }

    /// Returns the confirmations once Redis has given its own.
    pub async fn join(&mut self, topics: Vec<Topic>, timeout: Duration) -> Result<Vec<Event>, Fault> {
        let (mut events, mut new) = (Vec::new(), Vec::new());
        for topic in topics {
            new.extend(self.topics.insert(topic.clone()).then(|| topic.clone()));
            events.push(Event::Joined(topic, self.topics.len()));
        }
        let joined = tokio::time::timeout(timeout, self.hub.join(&self.inbox, new.clone())).await;
        joined.unwrap_or(Err(Fault::Timeout)).map(|()| events).inspect_err(|_| drop(self.leave(new)))
    }

    pub fn leave(&mut self, topics: Vec<Topic>) -> Vec<Event> {
        self.hub.leave(&self.inbox, &topics);
        let leave = |topic| {
            self.topics.remove(&topic);
            Event::Left(topic, self.topics.len())
        };
        topics.into_iter().map(leave).collect()
    }

    pub fn topics(&self) -> &HashSet<Topic> {
        &self.topics
    }

    /// How many messages [`Self::next`] has at hand.
    pub fn waiting(&self) -> usize {
        self.inbox.len()
    }

    /// `None` means that it fell too far behind, and has been cut off.
    pub async fn next(&self) -> Option<Arc<Message>> {
        std::future::poll_fn(|cx| self.inbox.poll_take(cx)).await
    }
}

impl Drop for Subscriber {
    fn drop(&mut self) {
        self.hub.leave(&self.inbox, &Vec::from_iter(self.topics.drain()));
    }
}
