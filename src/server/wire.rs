//! A caller's socket, shared between hyper and the code that watches over the connection.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::{Buf, BytesMut};
use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::time::{Instant, Sleep};

use crate::gateway::Share;

pub trait Stream: AsyncRead + AsyncWrite + Unpin + Send {}
impl<S: AsyncRead + AsyncWrite + Unpin + Send> Stream for S {}

/// Writes up to this size are held, up to [`MOST_HELD`] together. Larger ones are not worth copying.
const SMALL_WRITE: usize = 4 << 10;
const MOST_HELD: usize = 32 << 10;
const MOST_READ_AHEAD: usize = 64 << 10;
/// How long responses may wait for those of the requests pipelined behind them.
const LONGEST_HOLD: Duration = Duration::from_millis(10);

#[derive(Clone)]
pub struct SharedWire(pub Arc<Mutex<Wire>>);

pub struct Wire {
    stream: Box<dyn Stream>,
    /// While this is set, small writes wait in `held` for [`Self::poll_release`], and hyper cannot close the socket.
    pub is_holding: bool,
    pub held: Vec<u8>,
    /// The length of the last write.
    pub last_write: usize,
    /// Another request has begun since the last write, so another response is on its way. The session sets it.
    pub is_followed: bool,
    hold: Option<Pin<Box<Sleep>>>,
    /// Input that was read only to see whether it had ended.
    ahead: BytesMut,
    /// How much of a request has been read since the last one was answered.
    pub progress: Progress,
    /// When the caller last took output, or else connected.
    pub written_at: Instant,
    /// Its place among the open connections, which a WebSocket takes over with the wire.
    pub place: Option<Share>,
    write_timeout: Duration,
    stall: Option<Pin<Box<Sleep>>>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Progress {
    Nothing,
    PartOfLine,
    Line,
}

impl SharedWire {
    pub fn new(stream: Box<dyn Stream>, is_holding: bool, place: Option<Share>, write_timeout: Duration) -> Self {
        Self(Arc::new(Mutex::new(Wire {
            stream,
            is_holding,
            place,
            held: Vec::new(),
            last_write: 0,
            is_followed: false,
            hold: None,
            ahead: BytesMut::new(),
            progress: Progress::Nothing,
            written_at: Instant::now(),
            write_timeout,
            stall: None,
        })))
    }
}

impl Wire {
    /// Lets the responses to pipelined requests go out in one write. hyper's own `pipeline_flush` would hold them behind
    /// a blocking request, and without bound.
    pub fn poll_release_unless_followed(&mut self, cx: &mut Context<'_>, is_urgent: bool) -> Poll<io::Result<()>> {
        if self.is_followed && !is_urgent && !self.held.is_empty() {
            ready!(self.hold.get_or_insert_with(|| Box::pin(tokio::time::sleep(LONGEST_HOLD))).as_mut().poll(cx));
            self.is_followed = false;
        }
        self.poll_release(cx)
    }

    fn poll_release(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.hold = None;
        while !self.held.is_empty() {
            let written = Pin::new(&mut self.stream).poll_write(cx, &self.held);
            match ready!(self.timed(cx, written))? {
                0 => return Poll::Ready(Err(io::ErrorKind::WriteZero.into())),
                count => drop(self.held.drain(..count)),
            }
            if self.held.is_empty() && self.held.capacity() > SMALL_WRITE {
                self.held = Vec::new();
            }
        }
        match Pin::new(&mut self.stream).poll_flush(cx) {
            Poll::Pending => self.timed(cx, Poll::Pending).map_ok(drop),
            flushed => flushed,
        }
    }

    /// Whether output is waiting for the caller to read.
    pub fn is_stalled(&self) -> bool {
        self.stall.is_some()
    }

    /// Completes when the caller's input ends. What arrives until then is kept for hyper.
    pub fn poll_input_end(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        while self.ahead.len() < MOST_READ_AHEAD {
            let mut chunk = [0; 512];
            let mut chunk = ReadBuf::new(&mut chunk);
            if ready!(Pin::new(&mut self.stream).poll_read(cx, &mut chunk)).is_err() || chunk.filled().is_empty() {
                return Poll::Ready(());
            }
            self.ahead.extend_from_slice(chunk.filled());
        }
        // Its end now lies behind more than we will hold, so it is taken to be there until it has been answered.
        Poll::Pending
    }

    /// Fails a write that has made no progress for the write timeout.
    fn timed(&mut self, cx: &mut Context<'_>, written: Poll<io::Result<usize>>) -> Poll<io::Result<usize>> {
        if written.is_ready() {
            (self.stall, self.written_at) = (None, Instant::now());
            return written;
        }
        let timeout = self.write_timeout;
        ready!(self.stall.get_or_insert_with(|| Box::pin(tokio::time::sleep(timeout))).as_mut().poll(cx));
        Poll::Ready(Err(io::ErrorKind::TimedOut.into()))
    }
}

impl AsyncRead for SharedWire {
    fn poll_read(self: Pin<&mut Self>, cx: &mut Context<'_>, out: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        let (wire, before) = (&mut *self.0.lock(), out.filled().len());
        if wire.ahead.is_empty() {
            ready!(Pin::new(&mut wire.stream).poll_read(cx, out))?;
        } else {
            let count = wire.ahead.len().min(out.remaining());
            out.put_slice(&wire.ahead[..count]);
            wire.ahead.advance(count);
        }
        // Empty lines may stand between requests.
        let read = &out.filled()[before..];
        let read = if wire.progress == Progress::Nothing { read.trim_ascii_start() } else { read };
        if wire.progress != Progress::Line && !read.is_empty() {
            wire.progress = if memchr::memchr(b'\n', read).is_some() { Progress::Line } else { Progress::PartOfLine };
        }
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for SharedWire {
    fn poll_write(self: Pin<&mut Self>, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(cx, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        parts: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let wire = &mut *self.0.lock();
        let size: usize = parts.iter().map(|part| part.len()).sum();
        (wire.is_followed, wire.last_write) = (false, size);
        let holds = wire.is_holding && size <= SMALL_WRITE;
        if !wire.held.is_empty() && (!holds || wire.held.len() + size > MOST_HELD) {
            ready!(wire.poll_release(cx))?;
        }
        if holds {
            wire.held.reserve(size);
            parts.iter().for_each(|part| wire.held.extend_from_slice(part));
            return Poll::Ready(Ok(size));
        }
        let written = Pin::new(&mut wire.stream).poll_write_vectored(cx, parts);
        wire.timed(cx, written)
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let wire = &mut *self.0.lock();
        if wire.is_holding { Poll::Ready(Ok(())) } else { wire.poll_release(cx) }
    }

    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let wire = &mut *self.0.lock();
        if wire.is_holding {
            return Poll::Ready(Ok(()));
        }
        ready!(wire.poll_release(cx))?;
        Pin::new(&mut wire.stream).poll_shutdown(cx)
    }
}
