//! Serves one connection: hyper speaks HTTP, and this keeps the time and sees callers leave.

use std::convert::Infallible;
use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::task::Poll;
use std::time::Duration;

use axum::body::Body;
use http::header::{CONNECTION, HeaderValue};
use http::{Request, Response, StatusCode, Version};
use hyper::body::Incoming;
use hyper::server::conn::{http1, http2};
use hyper::service::service_fn;
use hyper_util::rt::{TokioExecutor, TokioIo};
use tokio::task::unconstrained;
use tokio::time::{Instant, sleep, timeout};
use tokio_rustls::TlsAcceptor;

use super::closing::{self, End};
use super::listener::Accepted;
use super::unread::Unread;
use super::wire::{Progress, SharedWire, Stream};
use crate::gateway::{Caller, Gateway, Share};

/// How long a connection that is over the limit may take to ask, so that it can be refused in the right format.
const SURPLUS_TIME: Duration = Duration::from_secs(1);

/// What the requests of one connection share.
struct Session {
    gateway: Gateway,
    caller: Caller,
    wire: SharedWire,
    idle_timeout: Duration,
    /// Requests that have no response yet.
    busy: AtomicUsize,
    unread: Unread,
}

/// `place` is `None` for a connection that is over the limit.
pub async fn serve(accepted: Accepted, place: Option<Share>, gateway: Gateway) {
    let (ip, Ok(stream)) = (accepted.ip(), accepted.into_stream()) else { return };
    let (limits, tls) = (gateway.config().settings.limits, gateway.config().settings.tls.clone());
    let caller = Caller { is_surplus: place.is_none(), ..Caller::new(ip) };
    let idle_timeout = if caller.is_surplus { SURPLUS_TIME } else { limits.header_timeout };
    let (stream, is_http2) = match tls {
        None => (stream, false),
        Some(tls) => {
            let handshake = timeout(idle_timeout, TlsAcceptor::from(tls).accept(stream));
            let Some(Ok(Ok(stream))) = Box::pin(gateway.stopping().run_until_cancelled(handshake)).await else {
                return;
            };
            let is_http2 = stream.get_ref().1.alpn_protocol() == Some(b"h2");
            (Box::new(stream) as Box<dyn Stream>, is_http2)
        }
    };
    let wire = SharedWire::new(stream, !is_http2, place, limits.write_timeout);
    let session = Arc::new(Session {
        gateway,
        caller,
        wire: wire.clone(),
        idle_timeout,
        busy: AtomicUsize::new(0),
        unread: Unread::default(),
    });
    let shared = session.clone();
    let service = service_fn(move |request| Busy::new(&shared).answer(request));
    let end = if is_http2 {
        let speak = async {
            let mut builder = http2::Builder::new(TokioExecutor::new());
            let http = builder.max_header_list_size(256 << 10).serve_connection(TokioIo::new(wire), service);
            let http = pin!(http);
            tokio::select! {
                end = session.watch(http, |http| http.graceful_shutdown()) => end,
                () = session.unread.overdue(limits.write_timeout) => End::Left,
            }
        };
        Box::pin(speak).await
    } else {
        // By default hyper drops the request of a caller that has only finished sending.
        let http = http1::Builder::new().half_close(true).serve_connection(TokioIo::new(wire), service).with_upgrades();
        session.watch(pin!(http), |http| http.graceful_shutdown()).await
    };
    Box::pin(closing::close(session.wire.clone(), end, &session.gateway)).await;
}

impl Session {
    async fn watch<H>(&self, mut http: Pin<&mut H>, wind_down: fn(Pin<&mut H>)) -> End
    where
        H: Future<Output = hyper::Result<()>>,
    {
        let mut stop = pin!(self.gateway.stopping().cancelled());
        // Both wake this task once they have been polled, so after that a glance at them is enough.
        let (mut stopped, mut is_first) = (false, true);
        // One timer serves the connection's whole life: it is moved when it rings, and not at every request.
        let mut alarm = pin!(sleep(self.idle_timeout));
        poll_fn(|cx| {
            let is_first = std::mem::take(&mut is_first);
            if !stopped && (is_first || self.gateway.stopping().is_cancelled()) && stop.as_mut().poll(cx).is_ready() {
                stopped = true;
                wind_down(http.as_mut());
            }
            if let Poll::Ready(outcome) = http.as_mut().poll(cx) {
                return Poll::Ready(End::Finished(outcome));
            }
            let wire = &mut *self.wire.0.lock();
            let attending = self.caller.activity.is_attending();
            if wire.is_holding
                && (matches!(wire.poll_release_unless_followed(cx, attending), Poll::Ready(Err(_)))
                    || (attending && wire.poll_left(cx).is_ready()))
            {
                return Poll::Ready(End::Left);
            }
            let is_due = is_first || alarm.is_elapsed();
            // A task that has used up its turn would be told to wait without the timer being set.
            while is_due && pin!(unconstrained(alarm.as_mut())).poll(cx).is_ready() {
                let is_idle = self.busy.load(Relaxed) == 0 && !attending && !wire.is_stalled();
                let due = if is_idle { wire.written_at } else { Instant::now() } + self.idle_timeout;
                if due <= Instant::now() {
                    return Poll::Ready(End::Idle);
                }
                alarm.as_mut().reset(due);
            }
            Poll::Pending
        })
        .await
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

    /// Not an `async fn`, which would keep a second copy of the request in a future that hyper moves about.
    fn answer(self, request: Request<Incoming>) -> impl Future<Output = Result<Response<Body>, Infallible>> {
        let (head, body) = request.into_parts();
        async move { Ok(self.finish(self.0.gateway.answer(&head, body, &self.0.caller).await, head.version)) }
    }

    fn finish(&self, mut response: Response<Body>, version: Version) -> Response<Body> {
        let Session { caller, wire, .. } = &*self.0;
        if caller.is_surplus && version < Version::HTTP_2 {
            response.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
        }
        if version == Version::HTTP_2 {
            return self.0.unread.watch(response);
        }
        let wire = &mut *wire.0.lock();
        wire.progress = Progress::Nothing;
        // A WebSocket takes the wire over, and flushes and closes it itself.
        wire.is_holding &= response.status() != StatusCode::SWITCHING_PROTOCOLS;
        response
    }
}

impl Drop for Busy {
    fn drop(&mut self) {
        self.0.busy.fetch_sub(1, Relaxed);
    }
}
