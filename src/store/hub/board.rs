//! Who listens to what.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;

use super::inbox::Inbox;
use crate::resp::{Message, Topic};

/// Inboxes are keyed by their address in memory.
#[derive(Default)]
pub struct Board(Mutex<HashMap<Topic, HashMap<usize, Arc<Inbox>>>>);

impl Board {
    pub fn add(&self, topic: &Topic, inbox: &Arc<Inbox>) {
        self.0.lock().entry(topic.clone()).or_default().insert(Arc::as_ptr(inbox).addr(), inbox.clone());
    }

    /// Says whether that was the topic's last listener.
    pub fn remove(&self, topic: &Topic, inbox: &Arc<Inbox>) -> bool {
        let mut topics = self.0.lock();
        let Some(listeners) = topics.get_mut(topic) else { return false };
        listeners.remove(&Arc::as_ptr(inbox).addr());
        listeners.is_empty() && topics.remove(topic).is_some()
    }

    pub fn deliver(&self, message: Message) {
        let message = Arc::new(message);
        if let Some(listeners) = self.0.lock().get_mut(&message.topic) {
            listeners.retain(|_, inbox| inbox.deliver(&message));
        }
    }

    pub fn cut_off(&self, topic: &Topic) {
        if let Some(listeners) = self.0.lock().get(topic) {
            listeners.values().for_each(|inbox| inbox.cut_off());
        }
    }

    pub fn has(&self, topic: &Topic) -> bool {
        self.0.lock().contains_key(topic)
    }

    pub fn topics(&self) -> Vec<Topic> {
        self.0.lock().keys().cloned().collect()
    }

    pub fn is_empty(&self) -> bool {
        self.0.lock().is_empty()
    }
}
