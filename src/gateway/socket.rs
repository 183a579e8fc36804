//! A WebSocket: commands in, replies and messages out, in order.

use std::collections::VecDeque;
use std::net::IpAddr;
use std::pin::pin;
use std::time::Duration;

use bytes::Bytes;
use futures_util::{FutureExt, SinkExt, StreamExt};
use http::StatusCode;
use http::request::Parts;
use hyper::upgrade::{OnUpgrade, Upgraded};
use hyper_util::rt::TokioIo;
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::protocol::frame::coding::CloseCode;
use tokio_tungstenite::tungstenite::protocol::{CloseFrame, Role, WebSocketConfig};
use tokio_tungstenite::tungstenite::{Error, Message, Utf8Bytes};

use super::Gateway;
use crate::failure::{Code, Failure};
use crate::plan::{self, Request, Route};
use crate::render::{Encoding, Style, Webdis};
use crate::resp::{Command, CommandParser, Event, Reply, command};
use crate::store::{Call, Subscriber};

/// How many commands that have arrived together go to Redis together.
const BATCH: usize = 128;
const MOST_TOPICS: usize = 10_000;

/// Why the socket is closing, as its caller is told.
struct End(CloseCode, String);

struct Socket {
    gateway: Gateway,
    stream: WebSocketStream<TokioIo<Upgraded>>,
    style: Webdis,
    parser: CommandParser,
    pending: VecDeque<Command>,
    subscriber: Option<Subscriber>,
    /// Messages are named after the command that subscribed, as it was spelt: first for channels, then for patterns.
    subscribed_with: [Command; 2],
}

/// Takes the connection over once the handshake's response has gone out.
pub fn spawn(gateway: &Gateway, request: Request, style: Webdis) -> Result<(), Failure> {
    let mut head = request.head.clone();
    let upgrade = head.extensions.remove::<OnUpgrade>();
    let upgrade = upgrade.ok_or_else(|| Code::BadRequest.with("a WebSocket needs HTTP/1.1"))?;
    let (gateway, ip) = (gateway.clone(), request.ip);
    gateway.0.tasks.clone().spawn(async move {
        let Ok(connection) = upgrade.await else { return };
        let limit = gateway.config().settings.limits.body;
        // The default buffers would take 128 KiB for each idle socket.
        let config = WebSocketConfig::default()
            .read_buffer_size(4 << 10)
            .write_buffer_size(16 << 10)
            .max_message_size(Some(limit))
            .max_frame_size(Some(limit));
        let mut socket = Socket {
            stream: WebSocketStream::from_raw_socket(TokioIo::new(connection), Role::Server, Some(config)).await,
            gateway,
            style,
            parser: CommandParser::new(limit),
            pending: VecDeque::new(),
            subscriber: None,
            subscribed_with: [command!["SUBSCRIBE"], command!["PSUBSCRIBE"]],
        };
        let Err(end) = socket.converse(&head, ip).await;
        socket.close(end).await;
    });
    Ok(())
}

impl Socket {
    async fn converse(&mut self, head: &Parts, ip: IpAddr) -> Result<std::convert::Infallible, End> {
        let gateway = self.gateway.clone();
        let route = plan::route(&gateway.config().rules, Request { head, ip });
        let route = route.map_err(|_| End(CloseCode::Policy, "no rule takes this socket".into()))?;
        loop {
            self.stream.flush().await?;
            let subscriber = self.subscriber.as_ref();
            tokio::select! {
                frame = self.stream.next() => {
                    let read = self.take(frame).and_then(|()| self.take_waiting());
                    // Commands that came before a close or a mistake still count.
                    self.run_pending(&route).await?;
                    read?;
                }
                Some(message) = async { Some(subscriber?.next().await) } => self.pass_on(message).await?,
                () = gateway.0.stopping.cancelled() => return Err(End(CloseCode::Away, "keygate is stopping".into())),
            }
        }
    }

    fn take(&mut self, frame: Option<Result<Message, Error>>) -> Result<(), End> {
        let data = match frame.unwrap_or(Err(Error::ConnectionClosed))? {
            data @ (Message::Text(_) | Message::Binary(_)) => data.into_data(),
            Message::Close(_) => return Err(Error::ConnectionClosed.into()),
            _ => return Ok(()),
        };
        if self.style.encoding != Encoding::Resp {
            let command = plan::json_command(&data).map_err(|failure| End(CloseCode::Protocol, failure.message))?;
            self.pending.push_back(command);
            return Ok(());
        }
        self.parser.feed(&data);
        while let Some(command) = self.parser.command().map_err(|cause| End(CloseCode::Protocol, cause.into()))? {
            self.pending.push_back(command);
        }
        Ok(())
    }

    fn take_waiting(&mut self) -> Result<(), End> {
        while self.pending.len() < BATCH
            && self.pending.iter().map(Command::size).sum::<usize>() < 64 << 10
            && let Some(frame) = self.stream.next().now_or_never()
        {
            self.take(frame)?;
        }
        Ok(())
    }

    async fn run_pending(&mut self, route: &Route<'_>) -> Result<(), End> {
        let gateway = self.gateway.clone();
        let call = Call { db: route.db, timeout: route.rule.timeout };
        let is_ordinary = |it: &Command| !it.is_subscribe() && !it.is_unsubscribe() && it.wait().is_none();
        loop {
            let ordinary = self.pending.iter().take(BATCH).take_while(|it| is_ordinary(it)).count();
            if ordinary > 0 {
                let commands: Vec<_> = self.pending.drain(..ordinary).collect();
                let vetted = commands.iter().map(|command| route.vet(command.clone())).collect();
                for (command, outcome) in commands.iter().zip(gateway.batch(vetted, call).await) {
                    self.answer(command, outcome).await?;
                }
                continue;
            }
            let Some(command) = self.pending.pop_front() else { return Ok(()) };
            if command.is_subscribe() {
                self.subscribe(route, command).await?;
            } else if command.is_unsubscribe() {
                self.unsubscribe(&command).await?;
            } else {
                let outcome =
                    self.attend(async { Ok(gateway.0.store.run(&route.vet(command.clone())?, call).await?) }).await?;
                self.answer(&command, outcome).await?;
            }
        }
    }

    /// Goes on reading during a blocking command, so that the command is dropped if its caller leaves.
    async fn attend<T>(&mut self, work: impl Future<Output = T>) -> Result<T, End> {
        self.stream.flush().await?;
        let (mut work, mut room) = (pin!(work), self.gateway.config().settings.limits.body);
        loop {
            let subscriber = self.subscriber.as_ref();
            tokio::select! {
                biased;
                frame = self.stream.next() => {
                    let size = frame.iter().flatten().map(|message| message.len() + size_of::<Command>()).sum();
                    room = room.checked_sub(size).ok_or(End(CloseCode::Size, "too much is waiting to run".into()))?;
                    self.take(frame)?;
                }
                outcome = &mut work => return Ok(outcome),
                Some(message) = async { Some(subscriber?.next().await) } => {
                    self.pass_on(message).await?;
                    self.stream.flush().await?;
                }
            }
        }
    }

    async fn subscribe(&mut self, route: &Route<'_>, command: Command) -> Result<(), End> {
        let joined = async {
            route.permit(&command)?;
            let backlog = self.gateway.config().settings.limits.subscriber_backlog;
            let subscriber = self.subscriber.get_or_insert_with(|| self.gateway.0.store.subscriber(backlog));
            if subscriber.topics().len() + command.args().len() > MOST_TOPICS {
                return Err(Code::BadRequest.with(format!("a socket may have at most {MOST_TOPICS} subscriptions")));
            }
            Ok(subscriber.join(command.topics(), route.rule.timeout).await?)
        };
        match (joined.await, plan::no_topics(&command)) {
            (Err(failure), _) => self.answer(&command, Err(failure)).await,
            (_, Some(error)) => self.answer(&command, Ok(error)).await,
            (Ok(events), None) => {
                self.subscribed_with[usize::from(command.takes_patterns())] = command![command.words()[0].clone()];
                self.announce(&command, &events).await
            }
        }
    }

    async fn unsubscribe(&mut self, command: &Command) -> Result<(), End> {
        let (mut topics, is_pattern) = (command.topics(), command.takes_patterns());
        let (mut events, count) = match &mut self.subscriber {
            None => (topics.into_iter().map(|topic| Event::Left(topic, 0)).collect(), 0),
            Some(subscriber) => {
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
        while let Some(message) = self.subscriber.as_ref().and_then(|it| it.next().now_or_never()) {
            self.pass_on(message).await?;
        }
        self.subscriber.take_if(|_| count == 0);
        self.announce(command, &events).await
    }

    async fn pass_on(&mut self, message: Option<std::sync::Arc<crate::resp::Message>>) -> Result<(), End> {
        let message = message.ok_or_else(|| End(CloseCode::Again, "this subscriber fell too far behind".into()))?;
        let command = &self.subscribed_with[usize::from(message.topic.is_pattern)];
        self.send(self.style.body(command, &Event::Message(message).reply())).await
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
        self.send(body).await
    }

    async fn send(&mut self, body: Bytes) -> Result<(), End> {
        let frame = Utf8Bytes::try_from(body.clone()).map_or(Message::Binary(body), Message::Text);
        Ok(self.stream.feed(frame).await?)
    }

    async fn close(mut self, End(code, mut reason): End) {
        self.subscriber = None;
        // A control frame holds 125 bytes, and the code takes two.
        while reason.len() > 123 {
            reason.pop();
        }
        let goodbye = async {
            let _ = self.stream.close(Some(CloseFrame { code, reason: reason.into() })).await;
            let _ = self.stream.flush().await;
            // Closing with input unread would send a reset, which can destroy the frame that says why.
            let _ = tokio::io::AsyncWriteExt::shutdown(self.stream.get_mut()).await;
            tokio::io::copy(self.stream.get_mut(), &mut tokio::io::sink()).await
        };
        let _ = tokio::time::timeout(Duration::from_secs(1), goodbye).await;
    }
}

impl From<Error> for End {
    fn from(error: Error) -> Self {
        let code = match error {
            Error::Protocol(_) => CloseCode::Protocol,
            Error::Capacity(_) => CloseCode::Size,
            Error::Utf8(_) => CloseCode::Invalid,
            _ => CloseCode::Normal,
        };
        Self(code, error.to_string())
    }
}
