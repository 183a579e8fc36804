//! Redis's vocabulary, shared by every stage: commands, what they do, and replies.

mod catalog;
mod command;
mod event;
mod parser;
mod work;

use bytes::Bytes;

pub use catalog::{Effect, is_known};
pub(crate) use command::{Command, command, quoted};
pub use event::{Event, Message, Topic};
pub use parser::CommandParser;
pub use work::{Script, Work};

/// A reply in its RESP2 shape.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Reply {
    Nil,
    Integer(i64),
    Status(String),
    Error(String),
    String(Bytes),
    Array(Vec<Reply>),
}

/// The first word of an error, such as `WRONGTYPE`.
pub fn error_code(error: &str) -> &str {
    error.split(' ').next().unwrap_or_default()
}

impl Reply {
    pub fn is_error(&self) -> bool {
        matches!(self, Self::Error(_))
    }

    pub fn error_code(&self) -> Option<&str> {
        match self {
            Self::Error(text) => Some(error_code(text)),
            _ => None,
        }
    }

    pub fn bytes(&self) -> Option<&Bytes> {
        match self {
            Self::String(bytes) => Some(bytes),
            _ => None,
        }
    }

    pub fn text(&self) -> Option<&str> {
        str::from_utf8(self.bytes()?).ok()
    }

    pub fn integer(&self) -> Option<i64> {
        if let Self::Integer(number) = self { Some(*number) } else { None }
    }

    /// The items of an array; anything else has none.
    pub fn items(&self) -> &[Reply] {
        match self {
            Self::Array(items) => items,
            _ => &[],
        }
    }
}
