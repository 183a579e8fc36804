//! What the requests of one connection share, and the watch over it: for the gateway's stop, its caller's leaving, and time.

use std::convert::Infallible;
use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use axum::body::Body;
use http::header::{CONNECTION, HeaderValue};
use http::{Request, Response, StatusCode, Version};
use hyper::body::Incoming;
use tokio::task::unconstrained;
use tokio::time::{Instant, Sleep, sleep};

use super::closing::End;
use super::unread::Unread;
use super::wire::{Progress, SharedWire};
use crate::gateway::{Caller, Gateway};

pub struct Session {
    pub gateway: Gateway,
    pub wire: SharedWire,
    pub unread: Unread,
    caller: Caller,
    idle_timeout: Duration,
    /// Requests that have no response yet.
    busy: AtomicUsize,
}

impl Session {
    pub fn new(gateway: Gateway, caller: Caller, wire: SharedWire, idle_timeout: Duration) -> Arc<Self> {
        Arc::new(Self { gateway, wire, unread: Unread::default(), caller, idle_timeout, busy: AtomicUsize::new(0) })
    }

    /// Not an `async fn`, which would keep a second copy of the request in a future that hyper moves about.
    pub fn answer(
        self: &Arc<Self>,
        request: Request<Incoming>,
    ) -> impl Future<Output = Result<Response<Body>, Infallible>> + use<> {
        let (busy, (head, body)) = (Busy::new(self), request.into_parts());
        async move {
            let Busy(session) = &busy;
            Ok(session.finish(session.gateway.answer(&head, body, &session.caller).await, head.version))
        }
    }

    fn finish(&self, mut response: Response<Body>, version: Version) -> Response<Body> {
        if version == Version::HTTP_2 {
            return self.unread.watch(response);
        }
        if self.caller.is_surplus {
            response.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
        }
        let wire = &mut *self.wire.0.lock();
        wire.progress = Progress::Nothing;
        // A WebSocket takes the wire over, and flushes and closes it itself.
        wire.is_holding &= response.status() != StatusCode::SWITCHING_PROTOCOLS;
        response
    }

    /// Runs hyper's side of the connection until it ends, or until there is cause to end it.
    pub async fn watch<H>(&self, mut http: Pin<&mut H>, wind_down: fn(Pin<&mut H>)) -> End
    where
        H: Future<Output = hyper::Result<()>>,
    {
        let stopping = self.gateway.stopping();
        let (mut stop, mut alarm) = (pin!(stopping.cancelled()), pin!(sleep(self.idle_timeout)));
        // Both wake this task once they have been polled, so after that a glance at them is enough.
        let (mut stopped, mut is_first) = (false, true);
        poll_fn(|cx| {
            let is_first = std::mem::take(&mut is_first);
            if !stopped && (is_first || stopping.is_cancelled()) && stop.as_mut().poll(cx).is_ready() {
                stopped = true;
                wind_down(http.as_mut());
            }
            if let Poll::Ready(outcome) = http.as_mut().poll(cx) {
                Poll::Ready(End::Finished(outcome))
            } else if self.poll_send(cx).is_ready() {
                Poll::Ready(End::Left)
            } else if is_first || alarm.is_elapsed() {
                self.poll_idle(alarm.as_mut(), cx).map(|()| End::Idle)
            } else {
                Poll::Pending
            }
        })
        .await
    }

    /// This, and not hyper's flush, is what sends small responses. It completes only if the caller turns out to be gone.
    fn poll_send(&self, cx: &mut Context<'_>) -> Poll<()> {
        let (wire, is_attended) = (&mut *self.wire.0.lock(), self.caller.is_attended());
        if !wire.is_holding {
            return Poll::Pending;
        }
        match wire.poll_release_unless_followed(cx, is_attended) {
            Poll::Ready(Err(_)) => Poll::Ready(()),
            _ if is_attended => wire.poll_input_end(cx),
            _ => Poll::Pending,
        }
    }

    /// One timer serves the connection's whole life: it is moved when it rings, and not at every request.
    fn poll_idle(&self, mut alarm: Pin<&mut Sleep>, cx: &mut Context<'_>) -> Poll<()> {
        loop {
            // A task that has used up its turn would be told to wait without the timer being set.
            ready!(pin!(unconstrained(alarm.as_mut())).poll(cx));
            let wire = self.wire.0.lock();
            let is_idle = self.busy.load(Relaxed) == 0 && !self.caller.is_attended() && !wire.is_stalled();
            let due = if is_idle { wire.written_at } else { Instant::now() } + self.idle_timeout;
            if due <= Instant::now() {
                return Poll::Ready(());
            }
            alarm.as_mut().reset(due);
        }
    }
}

/// Counts a request for as long as it has no response, also if HTTP/2 calls it off.
struct Busy(Arc<Session>);

impl Busy {
    fn new(session: &Arc<Session>) -> Self {
        session.busy.fetch_add(1, Relaxed);
        session.wire.0.lock().is_followed = true;
        Self(session.clone())
    }
}

impl Drop for Busy {
    fn drop(&mut self) {
        self.0.busy.fetch_sub(1, Relaxed);
    }
}
