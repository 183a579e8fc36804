//! Stands between a socket and the Redis client, and passes on only whole replies that the client can parse.
//!
//! The client closes its connection, failing every caller on it, at a status or error line that is not UTF-8 and at
//! deep nesting; and it would buffer a reply of any size. Here such a line is repaired, and a reply that is too deep
//! or too large is dropped as it arrives and replaced by [`TOO_LARGE`].

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll, ready};

use bytes::{Buf, BytesMut};
use tokio::io::{AsyncRead, ReadBuf};

use super::state::State;

/// The code of the error that stands in for a dropped reply.
pub const TOO_LARGE: &str = "KEYGATE-REPLY-TOO-LARGE";

const DEEPEST: usize = 64;
const READ_SIZE: usize = 64 << 10;
/// Buffers never shrink, so a connection that has carried a reply of this size is worth replacing.
const LARGE_REPLY: usize = 2 << 20;

pub struct Framed<S> {
    stream: S,
    replies: Replies,
    state: Arc<State>,
    /// Pushes come unasked and without end. After each read of them, those they were for get a turn to pass them on.
    takes_turns: bool,
    has_had_turn: bool,
}

impl<S> Framed<S> {
    pub fn new(stream: S, limit: usize, state: Arc<State>, takes_turns: bool) -> Self {
        Self { stream, replies: Replies { limit, ..Replies::default() }, state, takes_turns, has_had_turn: false }
    }
}

/// A buffer that holds whole replies, then the scanned part of the next one, then unscanned bytes.
#[derive(Default)]
struct Replies {
    buffer: BytesMut,
    whole: usize,
    scanned: usize,
    /// How far past `scanned` there is known to be no line end.
    searched: usize,
    /// Bytes still to come of the current bulk string, with its line end.
    bulk: usize,
    /// Items still to come of each open array.
    open: Vec<usize>,
    dropping: bool,
    limit: usize,
}

impl Replies {
    fn scan(&mut self) -> io::Result<()> {
        while let Some(ends_item) = if self.bulk > 0 { self.scan_bulk() } else { self.scan_line()? } {
            // Nobody waits for a push, so nothing may stand in for one. Redis bounds their size itself.
            let is_push = !self.dropping && self.buffer[self.whole] == b'>';
            let size = (self.scanned - self.whole).saturating_add(self.bulk);
            self.dropping |= !is_push && (size > self.limit || self.open.len() > DEEPEST);
            if ends_item {
                self.end_item();
            }
        }
        if self.dropping {
            self.replace(self.whole, b"");
        }
        Ok(())
    }

    /// Each scan takes one step, and says whether that ended an item. `None` means that it needs more input.
    fn scan_bulk(&mut self) -> Option<bool> {
        let taken = self.bulk.min(self.buffer.len() - self.scanned);
        self.scanned += taken;
        self.bulk -= taken;
        (taken > 0).then_some(self.bulk == 0)
    }

    fn scan_line(&mut self) -> io::Result<Option<bool>> {
        let (start, rest) = (self.scanned, &self.buffer[self.scanned..]);
        let mut breaks = memchr::memchr_iter(b'\n', &rest[self.searched..]).map(|at| at + self.searched);
        let Some(end) = breaks.find(|at| rest[..*at].ends_with(b"\r")) else {
            self.searched = rest.len();
            return Ok(None);
        };
        let line = &rest[..=end];
        (self.scanned, self.searched) = (start + line.len(), 0);
        let not_resp = || io::Error::new(io::ErrorKind::InvalidData, "it does not speak Redis's protocol");
        let count = || {
            let add =
                |sum: usize, digit: &u8| sum.checked_mul(10)?.checked_add(char::from(*digit).to_digit(10)? as usize);
            match line[1..].trim_ascii() {
                b"-1" => Ok(None),
                digits => digits.iter().try_fold(0, add).map(Some).ok_or_else(not_resp),
            }
        };
        match line[0] {
            b'$' | b'=' | b'!' => self.bulk = count()?.map_or(0, |length| length.saturating_add(2)),
            kind @ (b'*' | b'~' | b'>' | b'%') => {
                if let Some(items @ 1..) = count()? {
                    self.open.push(items.saturating_mul(if kind == b'%' { 2 } else { 1 }));
                    return Ok(Some(false));
                }
            }
            b'+' | b'-' if str::from_utf8(line).is_err() => {
                let repaired = String::from_utf8_lossy(line).into_owned();
                self.replace(start, repaired.as_bytes());
            }
            b'+' | b'-' | b':' | b'_' | b'#' | b',' | b'(' => {}
            _ => return Err(not_resp()),
        }
        Ok(Some(self.bulk == 0))
    }

    fn end_item(&mut self) {
        while let Some(left) = self.open.last_mut() {
            *left -= 1;
            if *left > 0 {
                return;
            }
            self.open.pop();
        }
        if std::mem::take(&mut self.dropping) {
            self.replace(self.whole, format!("-{TOO_LARGE}\r\n").as_bytes());
        }
        self.whole = self.scanned;
    }

    /// Replaces what has been scanned since `start`.
    fn replace(&mut self, start: usize, with: &[u8]) {
        let unscanned = self.buffer[self.scanned..].to_vec();
        self.buffer.truncate(start);
        self.buffer.extend_from_slice(with);
        self.scanned = self.buffer.len();
        self.buffer.extend_from_slice(&unscanned);
    }

    fn give(&mut self, out: &mut ReadBuf<'_>) {
        let count = self.whole.min(out.remaining());
        out.put_slice(&self.buffer[..count]);
        self.buffer.advance(count);
        self.whole -= count;
        self.scanned -= count;
    }
}

impl<S: AsyncRead + Unpin> AsyncRead for Framed<S> {
    fn poll_read(mut self: Pin<&mut Self>, cx: &mut Context<'_>, out: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        let Self { stream, replies, state, takes_turns, has_had_turn } = &mut *self;
        if replies.whole == 0 && std::mem::take(has_had_turn) {
            cx.waker().wake_by_ref();
            return Poll::Pending;
        }
        while replies.whole == 0 {
            replies.buffer.reserve(if replies.dropping { READ_SIZE } else { replies.bulk.max(READ_SIZE) });
            if ready!(tokio_util::io::poll_read_buf(Pin::new(&mut *stream), cx, &mut replies.buffer))? == 0 {
                break;
            }
            state.heard.fetch_add(1, Relaxed);
            replies.scan()?;
            if replies.whole > LARGE_REPLY {
                state.retired.store(true, Relaxed);
            }
        }
        *has_had_turn = *takes_turns && replies.whole > 0;
        replies.give(out);
        Poll::Ready(Ok(()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn replies_are_repaired_or_replaced_in_any_pieces() {
        let deep = format!("{}:1\r\n", "*1\r\n".repeat(DEEPEST + 1));
        let large = format!("*2\r\n$400\r\n{}\r\n:1\r\n", "x".repeat(400));
        let input =
            [b"$3\r\n-\xff\n\r\n*2\r\n-ERR \xff\r\n*0\r\n", deep.as_bytes(), large.as_bytes(), b"$-1\r\n"].concat();
        let dropped = format!("-{TOO_LARGE}\r\n").repeat(2);
        let expected = [b"$3\r\n-\xff\n\r\n*2\r\n-ERR \xef\xbf\xbd\r\n*0\r\n", dropped.as_bytes(), b"$-1\r\n"].concat();
        for size in 1..=input.len() {
            let mut replies = Replies { limit: 300, ..Replies::default() };
            for piece in input.chunks(size) {
                replies.buffer.extend_from_slice(piece);
                replies.scan().unwrap();
            }
            assert_eq!(replies.buffer[..replies.whole], expected, "in pieces of {size}");
        }
    }
}
