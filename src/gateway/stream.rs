//! A subscription as a response that stays open.

use std::io;
use std::time::Duration;

use axum::body::Body;
use bytes::Bytes;
use futures_util::{FutureExt, StreamExt, stream};

use super::Caller;
use super::caller::Attending;
use super::lease::{Change, Lease};
use super::load::Share;
use crate::config::Limits;
use crate::failure::Failure;
use crate::plan::Plan;
use crate::render::Feed;
use crate::resp::Event;
use crate::store::Subscriber;

const HEARTBEAT: Duration = Duration::from_secs(15);

struct Stream {
    lease: Lease,
    subscriber: Subscriber,
    feed: Feed,
    _held: (Attending, Share),
}

pub async fn open(
    lease: Lease,
    feed: Feed,
    timeout: Duration,
    caller: &Caller,
    limits: &Limits,
) -> Result<http::Response<Body>, Failure> {
    let (mut subscriber, share) = lease.gateway.subscriber(limits)?;
    let _held = (caller.attend(), share);
    let confirmations = subscriber.join(feed.command.topics(), timeout).await?;
    let confirmations: Vec<_> = confirmations.iter().map(|event| Ok(feed.event(event))).collect();
    let head = feed.head();
    let open = Box::new(Stream { lease, subscriber, feed, _held });
    let messages = stream::unfold(open, async |mut open| Some((open.next().await?, open)));
    Ok(head.map(|_| Body::from_stream(stream::iter(confirmations).chain(messages))))
}

impl Stream {
    /// An error breaks the response off, so that a subscriber that has missed messages cannot take it for complete.
    async fn next(&mut self) -> Option<io::Result<Bytes>> {
        let mut change = self.lease.changed();
        let message = loop {
            if change.is_some_and(|change| change == Change::Stopping || !self.is_still_admitted()) {
                return None;
            } else if let Some(waiting) = self.subscriber.next().now_or_never() {
                break waiting;
            }
            let heartbeat = self.feed.heartbeat();
            tokio::select! {
                biased;
                next = self.lease.change() => change = Some(next),
                message = self.subscriber.next() => break message,
                () = tokio::time::sleep(HEARTBEAT), if heartbeat.is_some() => return heartbeat.map(Ok),
            }
        };
        Some(
            message
                .map(|it| self.feed.event(&Event::Message(it)))
                .ok_or_else(|| io::Error::other("the subscriber lags")),
        )
    }

    fn is_still_admitted(&self) -> bool {
        let config = self.lease.gateway.config();
        matches!(self.lease.renew(&config.rules), Some((_, Plan::Subscribe(feed))) if feed.command == self.feed.command)
    }
}
