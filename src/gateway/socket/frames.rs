//! A WebSocket as commands coming in and bodies going out.

use std::collections::VecDeque;
use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use futures_util::{FutureExt, SinkExt, StreamExt};
use hyper::upgrade::Upgraded;
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncRead, AsyncWriteExt, Join, ReadBuf, ReadHalf, WriteHalf};
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::protocol::{CloseFrame, Role, WebSocketConfig};
use tokio_tungstenite::tungstenite::{Error, Message, Utf8Bytes};

pub use tokio_tungstenite::tungstenite::protocol::frame::coding::CloseCode;

use crate::config::Limits;
use crate::gateway::load::Share;
use crate::plan;
use crate::resp::{Command, CommandParser};

/// How many commands that have arrived together go to Redis together.
pub const BATCH: usize = 128;

/// Why the socket is closing, as its caller is told.
pub struct End(pub CloseCode, pub String);

pub struct Frames {
    stream: WebSocketStream<Join<Metered, WriteHalf<TokioIo<Upgraded>>>>,
    /// `None` where each message is one command in JSON.
    parser: Option<CommandParser>,
    /// Commands that have been read and not yet run.
    pub pending: VecDeque<Command>,
}

impl Frames {
    pub async fn new(connection: Upgraded, is_resp: bool, limits: &Limits, share: Share) -> Self {
        // The default buffers would take 128 KiB for each idle socket.
        let config = WebSocketConfig::default()
            .read_buffer_size(4 << 10)
            .write_buffer_size(16 << 10)
            .max_message_size(Some(limits.body))
            .max_frame_size(Some(limits.body));
        let (input, output) = tokio::io::split(TokioIo::new(connection));
        let metered = tokio::io::join(Metered { input, share, limit: limits.buffered }, output);
        Self {
            stream: WebSocketStream::from_raw_socket(metered, Role::Server, Some(config)).await,
            parser: is_resp.then(|| CommandParser::new(limits.body)),
            pending: VecDeque::new(),
        }
    }

    /// Waits for a message, and takes with it those that have already arrived. It is safe to cancel.
    pub async fn read(&mut self) -> Result<(), End> {
        let first = self.stream.next().await;
        self.take(first)?;
        while self.pending.len() < BATCH
            && let Some(next) = self.stream.next().now_or_never()
        {
            self.take(next)?;
        }
        Ok(())
    }

    fn take(&mut self, frame: Option<Result<Message, Error>>) -> Result<(), End> {
        let data = match frame.unwrap_or(Err(Error::ConnectionClosed))? {
            data @ (Message::Text(_) | Message::Binary(_)) => data.into_data(),
            Message::Close(_) => return Err(Error::ConnectionClosed.into()),
            _ => return Ok(()),
        };
        let Some(parser) = &mut self.parser else {
            let command = plan::json_command(&data).map_err(|failure| End(CloseCode::Protocol, failure.message))?;
            self.pending.push_back(command);
            return Ok(());
        };
        parser.feed(&data);
        while let Some(command) = parser.command().map_err(|cause| End(CloseCode::Protocol, cause.into()))? {
            self.pending.push_back(command);
        }
        Ok(())
    }

    /// Says that everything read so far has been dealt with, but for a command that is not yet whole.
    pub fn settle(&mut self) {
        let share = &mut self.stream.get_mut().reader_mut().share;
        share.release();
        let _ = share.grow(self.parser.as_ref().map_or(0, CommandParser::buffered), usize::MAX);
    }

    pub async fn send(&mut self, body: Bytes) -> Result<(), End> {
        let frame = Utf8Bytes::try_from(body.clone()).map_or(Message::Binary(body), Message::Text);
        Ok(self.stream.feed(frame).await?)
    }

    pub async fn flush(&mut self) -> Result<(), End> {
        Ok(self.stream.flush().await?)
    }

    pub async fn close(mut self, End(code, mut reason): End) {
        // A control frame holds 125 bytes, and the code takes two.
        while reason.len() > 123 {
            reason.pop();
        }
        let _ = self.stream.close(Some(CloseFrame { code, reason: reason.into() })).await;
        let _ = self.stream.flush().await;
        // Closing with input unread would send a reset, which can destroy the frame that says why.
        let (Metered { mut input, .. }, mut output) = self.stream.into_inner().into_inner();
        let _ = output.shutdown().await;
        let _ = tokio::time::timeout(Duration::from_secs(1), tokio::io::copy(&mut input, &mut tokio::io::sink())).await;
    }
}

impl From<Error> for End {
    fn from(error: Error) -> Self {
        let code = match &error {
            Error::Protocol(_) => CloseCode::Protocol,
            Error::Capacity(_) => return Self(CloseCode::Size, "this message is over limits.body".into()),
            Error::Utf8(_) => CloseCode::Invalid,
            Error::Io(error) if error.kind() == io::ErrorKind::OutOfMemory => CloseCode::Again,
            _ => CloseCode::Normal,
        };
        Self(code, error.to_string())
    }
}

/// Counts what is read against `limits.buffered`, as it arrives.
struct Metered {
    input: ReadHalf<TokioIo<Upgraded>>,
    share: Share,
    limit: usize,
}

impl AsyncRead for Metered {
    fn poll_read(mut self: Pin<&mut Self>, cx: &mut Context<'_>, out: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        let (before, limit) = (out.filled().len(), self.limit);
        ready!(Pin::new(&mut self.input).poll_read(cx, out))?;
        let counted = self.share.buffer(out.filled().len() - before, limit);
        Poll::Ready(counted.map_err(|failure| io::Error::new(io::ErrorKind::OutOfMemory, failure.message)))
    }
}
