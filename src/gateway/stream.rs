//! A subscription as a response that stays open.

use std::io;
use std::time::Duration;

use axum::body::Body;
use bytes::Bytes;
use futures_util::{FutureExt, StreamExt, stream};

use super::caller::Attending;
use super::{Caller, Gateway};
use crate::failure::Failure;
use crate::plan::Route;
use crate::render::Feed;
use crate::resp::Event;
use crate::store::Subscriber;

const HEARTBEAT: Duration = Duration::from_secs(15);

struct Stream {
    gateway: Gateway,
    subscriber: Subscriber,
    feed: Feed,
    _attending: Attending,
}

pub async fn open(
    gateway: &Gateway,
    route: &Route<'_>,
    feed: Feed,
    caller: &Caller,
) -> Result<http::Response<Body>, Failure> {
    let _attending = caller.attend();
    let mut subscriber = gateway.0.store.subscriber(gateway.config().settings.limits.subscriber_backlog);
    let confirmations = subscriber.join(feed.command.topics(), route.rule.timeout).await?;
    let confirmations: Vec<_> = confirmations.iter().map(|event| Ok(feed.event(event))).collect();
    let head = feed.head();
    let open = Stream { gateway: gateway.clone(), subscriber, feed, _attending };
    let messages = stream::unfold(open, async |mut open| Some((open.next().await?, open)));
    Ok(head.map(|_| Body::from_stream(stream::iter(confirmations).chain(messages))))
}

impl Stream {
    /// An error breaks the response off, so that a subscriber that has missed messages cannot take it for complete.
    async fn next(&mut self) -> Option<io::Result<Bytes>> {
        let stopping = &self.gateway.0.stopping;
        let message = loop {
            if stopping.is_cancelled() {
                return None;
            } else if let Some(waiting) = self.subscriber.next().now_or_never() {
                break waiting;
            }
            let heartbeat = self.feed.heartbeat();
            tokio::select! {
                message = self.subscriber.next() => break message,
                () = tokio::time::sleep(HEARTBEAT), if heartbeat.is_some() => return heartbeat.map(Ok),
                () = stopping.cancelled() => {}
            }
        };
        Some(
            message
                .map(|it| self.feed.event(&Event::Message(it)))
                .ok_or_else(|| io::Error::other("the subscriber lags")),
        )
    }
}
