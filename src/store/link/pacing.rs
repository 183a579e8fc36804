//! Keeps a busy link's writes few and full. Each one wakes Redis, which costs as much as several small commands do.

use std::future::poll_fn;
use std::io;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use tokio::io::AsyncWrite;

use super::state::State;

/// A write for this many callers is worth making at once.
const ENOUGH: usize = 16;
/// No write is held back later than this after the one before.
const PATIENCE: Duration = Duration::from_micros(150);

/// After a wait in which nobody came, this many writes do not wait. Callers that share our core cannot come while we poll.
const BACK_OFF: u32 = 16;

/// Lets every task that is ready run first. Otherwise a reply that wakes the link in the middle of the event loop's turn
/// would split that turn's commands into two writes.
pub async fn last_in_turn(link: impl Future<Output = ()>) {
    let (mut link, mut has_waited) = (pin!(link), false);
    poll_fn(|cx| {
        if std::mem::take(&mut has_waited) {
            return link.as_mut().poll(cx);
        }
        has_waited = true;
        cx.waker().wake_by_ref();
        Poll::Pending
    })
    .await;
}

/// A gateway that outruns its callers would send ever smaller writes. So a write for fewer callers than the last one had
/// waits a moment for more. Callers that come one at a time never wait.
pub struct Paced<W> {
    writer: W,
    state: Arc<State>,
    /// How many callers the next write waits for, and until when.
    expected: usize,
    until: Instant,
    /// How many there were when it began to wait, if it has.
    began_with: Option<usize>,
    backing_off: u32,
}

impl<W> Paced<W> {
    pub fn new(writer: W, state: Arc<State>) -> Self {
        Self { writer, state, expected: 0, until: Instant::now(), began_with: None, backing_off: 0 }
    }

    fn should_wait(&mut self) -> bool {
        let (callers, now) = (self.state.unsent.load(Relaxed), Instant::now());
        // With no new caller, this is the rest of a write that the socket took only in part.
        if self.backing_off == 0 && callers > 0 && callers < self.expected && now < self.until {
            self.began_with.get_or_insert(callers);
            return true;
        }
        let was_in_vain = self.began_with.take() == Some(callers);
        self.backing_off = if was_in_vain { BACK_OFF } else { self.backing_off.saturating_sub(1) };
        (self.expected, self.until) = (callers.min(ENOUGH), now + PATIENCE);
        self.state.unsent.fetch_sub(callers, Relaxed);
        false
    }
}

impl<W: AsyncWrite + Unpin> AsyncWrite for Paced<W> {
    fn poll_write(mut self: Pin<&mut Self>, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        if self.should_wait() {
            // Timers are too coarse for this. Polled once, `yield_now` has us woken after the event loop's next look at
            // its sockets, which may bring more callers.
            let _ = pin!(tokio::task::yield_now()).poll(cx);
            return Poll::Pending;
        }
        Pin::new(&mut self.writer).poll_write(cx, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.writer).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.writer).poll_shutdown(cx)
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;
    use tokio::io::AsyncWriteExt;

    use super::*;

    async fn after_a_write_for(callers: usize) -> Paced<Vec<u8>> {
        let mut paced = Paced::new(Vec::new(), Arc::default());
        paced.state.unsent.store(callers, Relaxed);
        paced.write_all(b"a").await.unwrap();
        paced
    }

    #[tokio::test]
    async fn only_a_write_for_fewer_callers_than_the_last_waits() {
        for (last, next, waits) in [(1, 1, false), (3, 2, true), (3, 3, false), (3, 0, false), (100, ENOUGH, false)] {
            let mut paced = after_a_write_for(last).await;
            paced.until += Duration::from_secs(3600);
            paced.state.unsent.store(next, Relaxed);
            assert_eq!(paced.write_all(b"b").now_or_never().is_none(), waits, "{last}, then {next}");
        }
    }

    #[tokio::test]
    async fn a_wait_in_vain_is_not_repeated() {
        for (joined, waits_again) in [(0, false), (1, true)] {
            let mut paced = after_a_write_for(5).await;
            let mut waits = |callers, patience| {
                paced.until = Instant::now() + Duration::from_secs(patience);
                paced.state.unsent.store(callers, Relaxed);
                paced.should_wait()
            };
            assert_eq!([waits(3, 3600), waits(3 + joined, 0), waits(2, 3600)], [true, false, waits_again]);
        }
    }

    #[tokio::test]
    async fn a_write_goes_out_by_itself_if_nobody_joins_it() {
        let mut paced = after_a_write_for(3).await;
        paced.until += Duration::from_millis(20);
        paced.state.unsent.store(1, Relaxed);
        let write = tokio::spawn(async move { paced.write_all(b"b").await.map(|()| paced.writer) });
        assert_eq!(tokio::time::timeout(Duration::from_secs(30), write).await.unwrap().unwrap().unwrap(), b"ab");
    }
}
