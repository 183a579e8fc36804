//! A conversation on a WebSocket: replies come in the order of their commands, with messages in between.

mod frames;

use std::convert::Infallible;
use std::pin::pin;
use std::sync::Arc;

use bytes::Bytes;
use futures_util::FutureExt;
use http::StatusCode;
use hyper::upgrade::OnUpgrade;

use self::frames::{BATCH, CloseCode, End, Frames};
use super::Gateway;
use super::lease::{Change, Lease};
use super::load::Share;
use crate::failure::{Code, Failure};
use crate::plan::{self, Plan, Request, Route};
use crate::render::{Encoding, Style, Webdis};
use crate::resp::{Command, Event, Message, Reply, command};
use crate::store::{Call, Subscriber};

const MOST_TOPICS: usize = 10_000;

struct Socket {
    lease: Lease,
    frames: Frames,
    style: Webdis,
    subscriber: Option<(Subscriber, Share)>,
    /// Messages are named after the command that subscribed, as it was spelt: first for channels, then for patterns.
    subscribed_with: [Command; 2],
}

/// Takes the connection over once the handshake's response has gone out.
pub fn spawn(gateway: &Gateway, request: Request, style: Webdis) -> Result<(), Failure> {
    let upgrade = request.head.extensions.get::<OnUpgrade>().cloned();
    let upgrade = upgrade.ok_or_else(|| Code::BadRequest.with("a WebSocket needs HTTP/1.1"))?;
    let (limits, share) = (gateway.config().settings.limits, gateway.load().buffered.nothing());
    let lease = Lease::new(gateway, request, Bytes::new());
    gateway.tasks().spawn(async move {
        let Ok(connection) = upgrade.await else { return };
        let frames = Frames::new(connection, style.encoding == Encoding::Resp, &limits, share).await;
        let subscribed_with = [command!["SUBSCRIBE"], command!["PSUBSCRIBE"]];
        let mut socket = Socket { lease, frames, style, subscriber: None, subscribed_with };
        let Err(end) = socket.converse().await;
        socket.subscriber = None;
        socket.frames.close(end).await;
    });
    Ok(())
}

impl Socket {
    async fn converse(&mut self) -> Result<Infallible, End> {
        loop {
            self.frames.flush().await?;
            let subscriber = self.subscriber.as_ref();
            tokio::select! {
                change = self.lease.change() => self.bear(change, None)?,
                read = self.frames.read() => {
                    // Commands that came before a close or a mistake still count.
                    Box::pin(self.run_pending()).await?;
                    self.frames.settle();
                    read?;
                }
                Some(message) = async { Some(subscriber?.0.next().await) } => self.pass_on(message).await?,
            }
        }
    }

    /// Looks at the socket's route under today's rules, which may no longer take it.
    fn with_route<T>(&self, look: impl FnOnce(&Route) -> T) -> Result<T, End> {
        match self.lease.renew(&self.lease.gateway.config().rules) {
            Some((route, Plan::Socket(..))) => Ok(look(&route)),
            _ => Err(lost_access()),
        }
    }

    fn bear(&self, change: Change, running: Option<&Command>) -> Result<(), End> {
        if change == Change::Stopping {
            return Err(End(CloseCode::Away, "keygate is stopping".into()));
        }
        let topics = self.subscriber.iter().flat_map(|(subscriber, _)| subscriber.topics());
        let mut in_use = topics.map(|topic| &self.subscribed_with[usize::from(topic.is_pattern)]).chain(running);
        if self.with_route(|route| in_use.all(|command| route.permit(command).is_ok()))? {
            Ok(())
        } else {
            Err(lost_access())
        }
    }

    async fn run_pending(&mut self) -> Result<(), End> {
        let (gateway, limits) = (self.lease.gateway.clone(), self.lease.gateway.config().settings.limits);
        let is_ordinary = |it: &&Command| !it.is_subscribe() && !it.is_unsubscribe() && !it.blocks();
        while let Some(first) = self.frames.pending.front() {
            let (is_subscribe, is_unsubscribe, blocks) = (first.is_subscribe(), first.is_unsubscribe(), first.blocks());
            let count = self.frames.pending.iter().take(BATCH).take_while(is_ordinary).count();
            let commands: Vec<_> = self.frames.pending.drain(..count.max(1)).collect();
            if is_subscribe {
                self.subscribe(&commands[0]).await?;
            } else if is_unsubscribe {
                self.unsubscribe(&commands[0]).await?;
            } else {
                let vet = |route: &Route| commands.iter().map(|command| route.vet(command.clone())).collect();
                let (vetted, call) = self.with_route(|route| (vet(route), Call::from(route)))?;
                let running = gateway.batch(vetted, call, &limits);
                let outcomes = if blocks { self.attend(&commands[0], running).await? } else { running.await };
                for (command, outcome) in commands.iter().zip(outcomes) {
                    self.answer(command, outcome).await?;
                }
            }
        }
        Ok(())
    }

    /// Goes on reading during a blocking command, so that the command is dropped if its caller leaves.
    async fn attend<T>(&mut self, command: &Command, work: impl Future<Output = T>) -> Result<T, End> {
        let mut work = pin!(work);
        loop {
            self.frames.flush().await?;
            let subscriber = self.subscriber.as_ref();
            tokio::select! {
                biased;
                read = self.frames.read() => read?,
                outcome = &mut work => return Ok(outcome),
                change = self.lease.change() => self.bear(change, Some(command))?,
                Some(message) = async { Some(subscriber?.0.next().await) } => self.pass_on(message).await?,
            }
            if self.frames.pending.len() > 100 * BATCH {
                return Err(End(CloseCode::Size, "too many commands wait behind a blocking one".into()));
            }
        }
    }

    async fn subscribe(&mut self, command: &Command) -> Result<(), End> {
        let timeout = self.with_route(|route| route.permit(command).map(|()| route.rule.timeout))?;
        let joined = async {
            let timeout = timeout?;
            let gateway = &self.lease.gateway;
            let held =
                self.subscriber.take().map_or_else(|| gateway.subscriber(&gateway.config().settings.limits), Ok)?;
            let (subscriber, _) = self.subscriber.insert(held);
            if subscriber.topics().len() + command.args().len() > MOST_TOPICS {
                return Err(Code::BadRequest.with(format!("a socket may have at most {MOST_TOPICS} subscriptions")));
            }
            Ok(subscriber.join(command.topics(), timeout).await?)
        };
        match (joined.await, plan::no_topics(command)) {
            (Err(failure), _) => self.answer(command, Err(failure)).await,
            (_, Some(error)) => self.answer(command, Ok(error)).await,
            (Ok(events), None) => {
                self.subscribed_with[usize::from(command.takes_patterns())] = command![command.words()[0].clone()];
                self.announce(command, &events).await
            }
        }
    }

    async fn unsubscribe(&mut self, command: &Command) -> Result<(), End> {
        let (mut topics, is_pattern) = (command.topics(), command.takes_patterns());
        let (mut events, count) = match &mut self.subscriber {
            None => (topics.into_iter().map(|topic| Event::Left(topic, 0)).collect(), 0),
            Some((subscriber, _)) => {
                if topics.is_empty() {
                    topics.extend(subscriber.topics().iter().filter(|it| it.is_pattern == is_pattern).cloned());
                }
                (subscriber.leave(topics), subscriber.topics().len())
            }
        };
        if events.is_empty() {
            events.push(Event::LeftNothing { is_pattern, count });
        }
        // What was published before the confirmation must not come after it.
        for _ in 0..self.subscriber.as_ref().map_or(0, |(subscriber, _)| subscriber.waiting()) {
            let message = self.subscriber.as_ref().and_then(|(subscriber, _)| subscriber.next().now_or_never()?);
            self.pass_on(message).await?;
        }
        self.subscriber.take_if(|_| count == 0);
        self.announce(command, &events).await
    }

    async fn pass_on(&mut self, message: Option<Arc<Message>>) -> Result<(), End> {
        let message = message.ok_or_else(|| End(CloseCode::Again, "this subscriber fell too far behind".into()))?;
        let command = &self.subscribed_with[usize::from(message.topic.is_pattern)];
        self.frames.send(self.style.body(command, &Event::Message(message).reply())).await
    }

    async fn announce(&mut self, command: &Command, events: &[Event]) -> Result<(), End> {
        for event in events {
            self.answer(command, Ok(event.reply())).await?;
        }
        Ok(())
    }

    async fn answer(&mut self, command: &Command, outcome: Result<Reply, Failure>) -> Result<(), End> {
        let body = match outcome {
            Ok(reply) => self.style.body(command, &reply),
            Err(failure) if failure.code.status() == StatusCode::FORBIDDEN => {
                self.style.failure(StatusCode::FORBIDDEN, "Forbidden").into_body()
            }
            Err(failure) => Style::Webdis(self.style.clone()).failure(failure).into_body(),
        };
        self.frames.send(body).await
    }
}

fn lost_access() -> End {
    End(CloseCode::Policy, "the rules no longer allow this".into())
}
