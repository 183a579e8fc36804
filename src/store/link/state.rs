//! What the parts of a link tell each other, and its users.

use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};

use tokio_util::sync::CancellationToken;

#[derive(Debug, Default)]
pub struct State {
    /// Callers that have come since the last write.
    pub unsent: AtomicUsize,
    /// Counts reads, so that a slow link can be told from a silent one.
    pub heard: AtomicU64,
    /// No new caller should use it.
    pub retired: AtomicBool,
    pub closed: CancellationToken,
}
