//! Counts what callers are using, so that each kind of use can be refused at its limit.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use bytes::Bytes;

use crate::failure::{Code, Failure};

pub struct Load {
    pub connections: Arc<Gauge>,
    pub in_flight: Arc<Gauge>,
    pub blocking: Arc<Gauge>,
    pub subscribers: Arc<Gauge>,
    pub buffered: Arc<Gauge>,
}

pub struct Gauge {
    /// Its key in `[limits]`.
    name: &'static str,
    used: AtomicUsize,
}

/// A part of a gauge, given back when it is dropped.
pub struct Share {
    gauge: Arc<Gauge>,
    amount: usize,
}

impl Default for Load {
    fn default() -> Self {
        let gauge = |name| Arc::new(Gauge { name, used: AtomicUsize::new(0) });
        Self {
            connections: gauge("connections"),
            in_flight: gauge("in_flight"),
            blocking: gauge("blocking"),
            subscribers: gauge("subscribers"),
            buffered: gauge("buffered"),
        }
    }
}

impl Gauge {
    pub fn used(&self) -> usize {
        self.used.load(Relaxed)
    }

    pub fn take_one(self: &Arc<Self>, limit: usize) -> Result<Share, Failure> {
        let mut share = self.nothing();
        share.grow(1, limit).map(|()| share)
    }

    pub fn nothing(self: &Arc<Self>) -> Share {
        Share { gauge: self.clone(), amount: 0 }
    }

    pub fn refusal(&self) -> Failure {
        Code::Overloaded.with(format!("keygate is at its limit (limits.{}); try again shortly", self.name))
    }
}

impl Share {
    pub fn grow(&mut self, amount: usize, limit: usize) -> Result<(), Failure> {
        if self.gauge.used.fetch_add(amount, Relaxed) + amount > limit {
            self.gauge.used.fetch_sub(amount, Relaxed);
            return Err(self.gauge.refusal());
        }
        self.amount += amount;
        Ok(())
    }

    /// Grows by bytes of a body. A small body is let in even past the limit, so that large ones cannot shut out all others.
    pub fn buffer(&mut self, bytes: usize, limit: usize) -> Result<(), Failure> {
        let is_small = self.amount + bytes <= (limit / 64).min(16 << 10);
        self.grow(bytes, if is_small { usize::MAX } else { limit })
    }

    pub fn release(&mut self) {
        self.gauge.used.fetch_sub(std::mem::take(&mut self.amount), Relaxed);
    }

    /// Holds the share for as long as any part of the bytes is in use.
    pub fn tied_to(self, bytes: Bytes) -> Bytes {
        struct Tied(Bytes, #[expect(dead_code, reason = "held to be dropped")] Share);

        impl AsRef<[u8]> for Tied {
            fn as_ref(&self) -> &[u8] {
                &self.0
            }
        }

        Bytes::from_owner(Tied(bytes, self))
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        self.release();
    }
}
