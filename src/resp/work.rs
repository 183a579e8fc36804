//! Commands whose outcome is one reply.

use bytes::Bytes;

use super::Command;

pub enum Work {
    One(Command),
    Transaction(Vec<Command>),
    /// An `EVALSHA`, and the text to send if Redis has forgotten the script.
    Script(Command, Bytes),
}

#[derive(Debug, Clone)]
pub struct Script {
    source: Bytes,
    hash: Bytes,
}

impl Work {
    pub fn commands(&self) -> &[Command] {
        match self {
            Self::One(command) | Self::Script(command, _) => std::slice::from_ref(command),
            Self::Transaction(commands) => commands,
        }
    }

    /// In a transaction, even `BLPOP` returns at once.
    pub fn blocks(&self) -> bool {
        matches!(self, Self::One(command) if command.blocks())
    }
}

impl Script {
    pub fn new(source: impl Into<Bytes>) -> Self {
        let source = source.into();
        Self { hash: Self::hash_of(&source), source }
    }

    /// The name by which Redis knows a script.
    pub fn hash_of(source: &[u8]) -> Bytes {
        sha1_smol::Sha1::from(source).digest().to_string().into()
    }

    pub fn call(&self, keys: Vec<Bytes>, args: Vec<Bytes>) -> Work {
        let start = ["EVALSHA".into(), self.hash.clone(), keys.len().to_string().into()];
        Work::Script(Command::new(start.into_iter().chain(keys).chain(args).collect()), self.source.clone())
    }

    /// Redis holds a script to what its first line declares.
    pub fn can_write(&self) -> bool {
        let first_line = self.source.split(|byte| *byte == b'\n').next().unwrap_or_default();
        !first_line.starts_with(b"#!") || memchr::memmem::find(first_line, b"no-writes").is_none()
    }
}
