//! One connection to Redis, which any number of callers may use at once.

mod framing;
mod pacing;
mod state;

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use bytes::Bytes;
use redis::aio::MultiplexedConnection;
use redis::{AsyncConnectionConfig, ProtocolVersion, PushInfo, PushKind, RedisConnectionInfo, Value};
use smallvec::SmallVec;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio_util::task::AbortOnDropHandle;

use self::framing::{Framed, TOO_LARGE};
use self::pacing::{Paced, last_in_turn};
use self::state::State;
use super::fault::Fault;
use crate::config::RedisUrl;
use crate::resp::{Command, Message, Reply, Topic};

/// What Redis says unasked.
pub enum Push {
    Message(Message),
    /// These tracked keys have changed. `None` stands for all of them.
    Changed(Option<Vec<Bytes>>),
}

/// Hears pushes on the link's own task, in order, with no queue between. A link that has one speaks RESP3.
pub type Hearer = Arc<dyn Fn(Push) + Send + Sync>;

/// One outcome for each command sent.
pub type Replies = SmallVec<[Result<Reply, Fault>; 1]>;

/// Dropping it closes the socket at once, which is how a blocking command is called off.
pub struct Link {
    connection: MultiplexedConnection,
    state: Arc<State>,
    _driver: AbortOnDropHandle<()>,
}

impl Link {
    pub async fn new<S>(
        stream: S,
        reply_limit: usize,
        url: &RedisUrl,
        hearer: Option<Hearer>,
        counted: Arc<()>,
    ) -> Result<Self, Fault>
    where
        S: AsyncRead + AsyncWrite + Unpin + Send + 'static,
    {
        let state = Arc::<State>::default();
        // Our own handshake and timeouts replace the client's, whose default gives up after 500 ms.
        let mut info = RedisConnectionInfo::default().set_skip_set_lib_name();
        let mut config = AsyncConnectionConfig::new()
            .set_response_timeout(None)
            .set_pipeline_buffer_size(4096)
            .set_write_backpressure_boundary(256 << 10);
        let (reader, writer) = tokio::io::split(stream);
        let reader = Framed::new(reader, reply_limit, state.clone(), hearer.is_some());
        let stream = tokio::io::join(reader, Paced::new(writer, state.clone()));
        if let Some(hear) = hearer {
            // Switching to RESP3 needs the login in the same command.
            info = info.set_protocol(ProtocolVersion::RESP3);
            info = url.username.iter().fold(info, |info, name| info.set_username(String::from_utf8_lossy(name)));
            info = url.password.iter().fold(info, |info, word| info.set_password(String::from_utf8_lossy(word)));
            config = config.set_push_sender(move |info| {
                push(info).into_iter().for_each(&*hear);
                Ok::<_, ()>(())
            });
        }
        let (connection, driver) =
            MultiplexedConnection::new_with_config(&info, stream, config).await.map_err(|error| {
                match (error.kind(), error.code()) {
                    (redis::ErrorKind::AuthenticationFailed, _) | (_, Some("WRONGPASS" | "NOAUTH")) => {
                        Fault::Credentials(error.to_string())
                    }
                    _ => Fault::Unreachable(error.to_string()),
                }
            })?;
        let ended = state.clone();
        let driver = tokio::spawn(async move {
            let _counted = counted;
            last_in_turn(driver).await;
            ended.retired.store(true, Relaxed);
            ended.closed.cancel();
        });
        Ok(Self { connection, state, _driver: AbortOnDropHandle::new(driver) })
    }

    /// Sends commands in one write. The error is the client's own account of why the link broke.
    pub async fn send(&self, commands: &[Command]) -> Result<Replies, redis::RedisError> {
        let mut connection = self.connection.clone();
        self.state.unsent.fetch_add(1, Relaxed);
        let replies = match commands {
            [] => Ok(Replies::new()),
            [only] => connection.send_packed_command(&packed(only)).await.map(|value| Replies::from([outcome(value)])),
            _ => Box::pin(pipeline(connection, commands)).await,
        };
        replies.inspect_err(|_| self.retire())
    }

    /// For the gateway's own questions, to which a broken link means only that Redis is away.
    pub async fn ask(&self, command: &Command) -> Result<Reply, Fault> {
        let replies = self.send(std::slice::from_ref(command)).await;
        replies.map_err(|error| Fault::Unreachable(error.to_string()))?.remove(0)
    }

    pub fn is_usable(&self) -> bool {
        !self.state.retired.load(Relaxed)
    }

    pub async fn closed(&self) {
        self.state.closed.cancelled().await;
    }

    /// Sends new callers elsewhere. Those who wait on it go on waiting.
    pub fn retire(&self) {
        self.state.retired.store(true, Relaxed);
    }

    /// A number that changes whenever Redis says anything.
    pub fn heard(&self) -> u64 {
        self.state.heard.load(Relaxed)
    }
}

/// A plain pipeline gives raw values, where the typed ones would collapse an `EXEC` that holds an error.
async fn pipeline(mut connection: MultiplexedConnection, commands: &[Command]) -> Result<Replies, redis::RedisError> {
    let mut pipeline = redis::Pipeline::with_capacity(commands.len());
    for command in commands {
        pipeline.add_command(packed(command));
    }
    Ok(connection.send_packed_commands(&pipeline, 0, commands.len()).await?.into_iter().map(outcome).collect())
}

fn packed(command: &Command) -> redis::Cmd {
    let mut packed = redis::Cmd::with_capacity(command.words().len(), command.size());
    command.words().iter().for_each(|word| redis::RedisWrite::write_arg(&mut packed, word));
    packed
}

fn push(info: PushInfo) -> Option<Push> {
    let mut parts = info.data.into_iter().map(reply);
    match info.kind {
        kind @ (PushKind::Message | PushKind::PMessage) => {
            let mut next = || parts.next()?.bytes().cloned();
            let topic = Topic { name: next()?, is_pattern: kind == PushKind::PMessage };
            let channel = if topic.is_pattern { next()? } else { topic.name.clone() };
            Some(Push::Message(Message { topic, channel, payload: next()? }))
        }
        PushKind::Invalidate => Some(Push::Changed(match parts.next() {
            Some(Reply::Array(keys)) => keys.iter().map(|key| key.bytes().cloned()).collect(),
            _ => None,
        })),
        _ => None,
    }
}

fn outcome(value: Value) -> Result<Reply, Fault> {
    match value {
        Value::ServerError(error) if error.code() == TOO_LARGE => Err(Fault::TooLarge),
        value => Ok(reply(value)),
    }
}

fn reply(value: Value) -> Reply {
    match value {
        Value::BulkString(bytes) => Reply::String(bytes.into()),
        Value::Int(number) => Reply::Integer(number),
        Value::Okay => Reply::Status("OK".into()),
        Value::SimpleString(status) => Reply::Status(status),
        Value::Array(items) => Reply::Array(items.into_iter().map(reply).collect()),
        Value::ServerError(error) => Reply::Error(match error.details() {
            Some(details) => format!("{} {details}", error.code()),
            None => error.code().to_owned(),
        }),
        // The other types are RESP3's, in which no caller's command is ever run.
        _ => Reply::Nil,
    }
}
