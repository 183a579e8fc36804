//! What a subscriber subscribes to, and what it then hears.

use std::sync::Arc;

use bytes::Bytes;

use super::{Command, Reply};

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Topic {
    pub name: Bytes,
    pub is_pattern: bool,
}

#[derive(Debug)]
pub struct Message {
    pub topic: Topic,
    pub channel: Bytes,
    pub payload: Bytes,
}

/// The numbers say how many topics this subscriber has afterwards.
#[derive(Debug)]
pub enum Event {
    Joined(Topic, usize),
    Left(Topic, usize),
    /// The answer to unsubscribing from everything while subscribed to nothing of that kind.
    LeftNothing {
        is_pattern: bool,
        count: usize,
    },
    Message(Arc<Message>),
}

impl Command {
    pub fn is_subscribe(&self) -> bool {
        self.is_any(&["SUBSCRIBE", "PSUBSCRIBE"])
    }

    pub fn is_unsubscribe(&self) -> bool {
        self.is_any(&["UNSUBSCRIBE", "PUNSUBSCRIBE"])
    }

    pub fn takes_patterns(&self) -> bool {
        self.is_any(&["PSUBSCRIBE", "PUNSUBSCRIBE"])
    }

    /// What a command of the subscribe family names.
    pub fn topics(&self) -> Vec<Topic> {
        let is_pattern = self.takes_patterns();
        self.args().iter().map(|name| Topic { name: name.clone(), is_pattern }).collect()
    }
}

impl Event {
    /// The array that Redis would send to a subscriber with a connection of its own.
    pub fn reply(&self) -> Reply {
        let string = |bytes: &Bytes| Reply::String(bytes.clone());
        // The names for patterns are those for channels with a `p` before them.
        let kind = |name: &'static str, is_pattern: bool| Reply::String(name[usize::from(!is_pattern)..].into());
        let change =
            |name, is_pattern, topic, count: usize| vec![kind(name, is_pattern), topic, Reply::Integer(count as i64)];
        Reply::Array(match self {
            Self::Joined(topic, count) => change("psubscribe", topic.is_pattern, string(&topic.name), *count),
            Self::Left(topic, count) => change("punsubscribe", topic.is_pattern, string(&topic.name), *count),
            Self::LeftNothing { is_pattern, count } => change("punsubscribe", *is_pattern, Reply::Nil, *count),
            Self::Message(message) => {
                let Message { topic, channel, payload } = &**message;
                let pattern = topic.is_pattern.then(|| string(&topic.name));
                [kind("pmessage", topic.is_pattern)]
                    .into_iter()
                    .chain(pattern)
                    .chain([channel, payload].map(string))
                    .collect()
            }
        })
    }
}
