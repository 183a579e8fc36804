//! The far end of a connection, and what its requests need that connection to do.

use std::net::IpAddr;
use std::sync::Arc;

pub struct Caller {
    pub ip: IpAddr,
    /// Its connection is one more than `limits.connections` allows, and is open only to be told so.
    pub is_surplus: bool,
    /// Each [`Attending`] holds a reference.
    attending: Arc<()>,
}

/// While it lives, the end of the caller's input means that the caller has left.
pub struct Attending {
    _counted: Arc<()>,
}

impl Caller {
    pub fn new(ip: IpAddr, is_surplus: bool) -> Self {
        // An IPv4 caller of an IPv6 socket must still fit IPv4 networks.
        Self { ip: ip.to_canonical(), is_surplus, attending: Arc::default() }
    }

    /// TCP shows a caller that has only finished sending and one that has left in the same way. A quick request takes
    /// it for the first, and answers. One that may wait long calls this, to be dropped instead.
    pub fn attend(&self) -> Attending {
        Attending { _counted: self.attending.clone() }
    }

    pub fn is_attended(&self) -> bool {
        Arc::strong_count(&self.attending) > 1
    }
}
