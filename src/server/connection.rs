//! Serves one connection: hyper speaks HTTP, and this keeps the time, sees callers leave, and closes with care.

use std::convert::Infallible;
use std::future::poll_fn;
use std::net::IpAddr;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::task::Poll;
use std::time::Duration;

use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::{Instant, sleep, timeout};

use super::wire::{Progress, SharedWire, Stream};
use crate::failure::{Code, Failure};
use crate::gateway::{Caller, Gateway};
use crate::render::Style;

/// What the requests of one connection share.
struct Session {
    gateway: Gateway,
    caller: Caller,
    wire: SharedWire,
    /// Requests that have no response yet.
    busy: AtomicUsize,
}

enum End {
    Finished(hyper::Result<()>),
    Idle,
    Left,
}

pub async fn serve(stream: Box<dyn Stream>, ip: IpAddr, gateway: Gateway) {
    let limits = gateway.config().settings.limits;
    let wire = SharedWire::new(stream, limits.write_timeout);
    let caller = Caller::new(ip);
    let session = Arc::new(Session { gateway, caller, wire: wire.clone(), busy: AtomicUsize::new(0) });
    let service = service_fn(|request| {
        let session = session.clone();
        session.busy.fetch_add(1, Relaxed);
        async move {
            let response = session.gateway.answer(request, &session.caller).await;
            session.busy.fetch_sub(1, Relaxed);
            let wire = &mut *session.wire.0.lock();
            wire.progress = Progress::Nothing;
            // A WebSocket takes the wire over, and flushes and closes it itself.
            wire.is_holding &= response.status() != http::StatusCode::SWITCHING_PROTOCOLS;
            Ok::<_, Infallible>(response)
        }
    });
    let end = {
        let mut http = pin!(
            http1::Builder::new()
                .half_close(true)
                .serve_connection(TokioIo::new(wire.clone()), service)
                .with_upgrades()
        );
        let (mut stop, mut stopped) = (pin!(session.gateway.stopping().cancelled()), false);
        // One timer serves the connection's whole life: it is moved when it rings, and not at every request.
        let mut alarm = pin!(sleep(limits.header_timeout));
        poll_fn(|cx| {
            if !stopped && stop.as_mut().poll(cx).is_ready() {
                stopped = true;
                http.as_mut().graceful_shutdown();
            }
            if let Poll::Ready(outcome) = http.as_mut().poll(cx) {
                return Poll::Ready(End::Finished(outcome));
            }
            let wire = &mut *wire.0.lock();
            let attending = session.caller.activity.is_attending();
            if matches!(wire.poll_release(cx), Poll::Ready(Err(_))) || (attending && wire.poll_left(cx).is_ready()) {
                return Poll::Ready(End::Left);
            }
            while alarm.as_mut().poll(cx).is_ready() {
                let is_idle = session.busy.load(Relaxed) == 0 && !attending && !wire.is_stalled();
                let due = if is_idle { wire.written_at } else { Instant::now() } + limits.header_timeout;
                if due <= Instant::now() {
                    return Poll::Ready(End::Idle);
                }
                alarm.as_mut().reset(due);
            }
            Poll::Pending
        })
        .await
    };
    Box::pin(session.close(end)).await;
}

impl Session {
    async fn close(&self, end: End) {
        let progress = self.wire.0.lock().progress;
        match end {
            End::Left => return,
            End::Finished(_) if !self.wire.0.lock().is_holding => return,
            End::Idle if progress == Progress::Nothing => {}
            End::Idle => self.refuse(Code::RequestTimeout.with("the request's head took too long to arrive")),
            End::Finished(Err(error)) if error.is_parse() => self.explain(&error, progress),
            End::Finished(Err(error)) if !error.is_incomplete_message() => return,
            End::Finished(_) => {}
        }
        let mut wire = self.wire.clone();
        wire.0.lock().is_holding = false;
        if wire.shutdown().await.is_err() {
            return;
        }
        // Closing with input unread sends a reset, which can destroy a refusal before its caller has read it.
        let discard = async {
            let mut scrap = vec![0; 16 << 10];
            while let Ok(Ok(1..)) = timeout(Duration::from_millis(500), wire.read(&mut scrap)).await {}
        };
        let _ = timeout(Duration::from_secs(30), discard).await;
    }

    /// hyper has answered a request that it could not parse with a bare status. That is still held, so it can be
    /// replaced with one that says why.
    fn explain(&self, error: &hyper::Error, progress: Progress) {
        let bare = {
            let held = &mut self.wire.0.lock().held;
            let Some(start) = memchr::memmem::rfind(held, b"HTTP/1.1 4") else { return };
            held.split_off(start)
        };
        self.refuse(
            if bare.starts_with(b"HTTP/1.1 414") || (error.is_parse_too_large() && progress != Progress::Line) {
                Code::UrlTooLong.with("the URL is too long; send long values in the body")
            } else if error.is_parse_too_large() {
                Code::HeadersTooLarge.with("the request has too many headers, or they are too long")
            } else {
                Code::BadRequest.with(format!("this is not a valid HTTP request: {error}"))
            },
        );
    }

    fn refuse(&self, failure: Failure) {
        let response = Style::from(self.gateway.config().rules.format.clone()).failure(failure);
        let length = response.body().len();
        let held = &mut self.wire.0.lock().held;
        held.extend(
            format!("HTTP/1.1 {}\r\nconnection: close\r\ncontent-length: {length}\r\n", response.status()).bytes(),
        );
        for (name, value) in response.headers() {
            held.extend([name.as_ref(), &b": "[..], value.as_bytes(), b"\r\n"].concat());
        }
        held.extend([&b"\r\n"[..], response.body()].concat());
    }
}
