//! A request that outlives the rules that admitted it, and must be admitted by each new set.

use std::net::IpAddr;

use bytes::Bytes;
use http::request::Parts;
use tokio::sync::watch;

use super::Gateway;
use crate::plan::{self, Plan, Request, Route};
use crate::rules::Rules;

pub struct Lease {
    pub gateway: Gateway,
    head: Parts,
    ip: IpAddr,
    body: Bytes,
    reloads: watch::Receiver<()>,
}

#[derive(PartialEq)]
pub enum Change {
    Reloaded,
    Stopping,
}

impl Lease {
    pub fn new(gateway: &Gateway, request: Request, body: Bytes) -> Self {
        // A reload may have come since the request was routed.
        let mut reloads = gateway.0.shared.reloads.subscribe();
        reloads.mark_changed();
        Self { gateway: gateway.clone(), head: request.head.clone(), ip: request.ip, body, reloads }
    }

    /// A change that has already happened.
    pub fn changed(&mut self) -> Option<Change> {
        if self.reloads.borrow_and_update().has_changed() {
            return Some(Change::Reloaded);
        }
        self.gateway.stopping().is_cancelled().then_some(Change::Stopping)
    }

    pub async fn change(&mut self) -> Change {
        tokio::select! {
            _ = self.reloads.changed() => Change::Reloaded,
            () = self.gateway.stopping().cancelled() => Change::Stopping,
        }
    }

    /// What these rules would do with the request, if they admit it.
    pub fn renew<'a>(&'a self, rules: &'a Rules) -> Option<(Route<'a>, Plan)> {
        let mut route = plan::route(rules, Request { head: &self.head, ip: self.ip }).ok()?;
        route.admit().ok()?;
        let plan = route.plan(self.body.clone()).ok()?;
        Some((route, plan))
    }
}
