//! The far end of a connection, and what its requests need that connection to do.

use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

#[derive(Clone)]
pub struct Caller {
    pub ip: IpAddr,
    pub activity: Arc<Activity>,
    /// Its connection is one more than `limits.connections` allows, and is open only to be told so.
    pub is_surplus: bool,
}

#[derive(Default)]
pub struct Activity {
    attending: AtomicUsize,
}

/// While it lives, the end of the caller's input means that the caller has left.
pub struct Attending(Arc<Activity>);

impl Caller {
    pub fn new(ip: IpAddr) -> Self {
        // An IPv4 caller of an IPv6 socket must still fit IPv4 networks.
        Self { ip: ip.to_canonical(), activity: Arc::default(), is_surplus: false }
    }

    /// TCP shows a caller that has only finished sending and one that has left in the same way. A quick request takes
    /// it for the first, and answers. One that may wait long calls this, to be dropped instead.
    pub fn attend(&self) -> Attending {
        self.activity.attending.fetch_add(1, Relaxed);
        Attending(self.activity.clone())
    }
}

impl Activity {
    pub fn is_attending(&self) -> bool {
        self.attending.load(Relaxed) > 0
    }
}

impl Drop for Attending {
    fn drop(&mut self) {
        self.0.attending.fetch_sub(1, Relaxed);
    }
}
