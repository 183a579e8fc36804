//! Why a command has no reply.

/// The first three mean that the command was never sent. After the others, it may have run.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum Fault {
    #[error("{0}")]
    Unreachable(String),
    #[error("it refuses our credentials: {0}")]
    Credentials(String),
    #[error("it has no database {0}")]
    NoSuchDatabase(u32),
    #[error("the link broke")]
    Broken,
    #[error("it did not answer in time")]
    Timeout,
    #[error("its reply is too large or too deeply nested")]
    TooLarge,
}
