//! Takes one connection from its TLS handshake to its close. hyper speaks HTTP in between.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use hyper::server::conn::{http1, http2};
use hyper::service::service_fn;
use hyper_util::rt::{TokioExecutor, TokioIo};
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;

use super::closing::{self, End};
use super::listener::Accepted;
use super::session::Session;
use super::wire::{SharedWire, Stream};
use crate::gateway::{Caller, Gateway, Share};

/// How long a connection that is over the limit may take to ask, so that it can be refused in the right format.
const SURPLUS_TIME: Duration = Duration::from_secs(1);

/// `place` is `None` for a connection that is over the limit. What most connections never do is boxed, to keep them small.
pub async fn serve(accepted: Accepted, place: Option<Share>, gateway: Gateway) {
    let (caller, limits) = (Caller::new(accepted.ip(), place.is_none()), gateway.config().settings.limits);
    let idle_timeout = if caller.is_surplus { SURPLUS_TIME } else { limits.header_timeout };
    let Some((stream, is_http2)) = Box::pin(open(accepted, idle_timeout, &gateway)).await else { return };
    let wire = SharedWire::new(stream, !is_http2, place, limits.write_timeout);
    let session = Session::new(gateway, caller, wire, idle_timeout);
    let end = if is_http2 {
        Box::pin(speak_http2(&session, limits.write_timeout)).await
    } else {
        speak_http1(&session).await
    };
    Box::pin(closing::close(session.wire.clone(), end, &session.gateway)).await;
}

/// Shakes hands if there is TLS. Also says whether HTTP/2 was agreed on.
async fn open(accepted: Accepted, patience: Duration, gateway: &Gateway) -> Option<(Box<dyn Stream>, bool)> {
    let stream = accepted.into_stream().ok()?;
    let Some(tls) = gateway.config().settings.tls.clone() else { return Some((stream, false)) };
    let handshake = timeout(patience, TlsAcceptor::from(tls).accept(stream));
    let stream = gateway.stopping().run_until_cancelled(handshake).await?.ok()?.ok()?;
    let is_http2 = stream.get_ref().1.alpn_protocol() == Some(b"h2");
    Some((Box::new(stream), is_http2))
}

async fn speak_http1(session: &Arc<Session>) -> End {
    let (io, service) = (TokioIo::new(session.wire.clone()), service_fn(|request| session.answer(request)));
    // By default hyper drops the request of a caller that has only finished sending.
    let http = pin!(http1::Builder::new().half_close(true).serve_connection(io, service).with_upgrades());
    session.watch(http, |http| http.graceful_shutdown()).await
}

async fn speak_http2(session: &Arc<Session>, write_timeout: Duration) -> End {
    let (io, service) = (TokioIo::new(session.wire.clone()), service_fn(|request| session.answer(request)));
    let mut builder = http2::Builder::new(TokioExecutor::new());
    let http = pin!(builder.max_header_list_size(256 << 10).serve_connection(io, service));
    tokio::select! {
        end = session.watch(http, |http| http.graceful_shutdown()) => end,
        () = session.unread.overdue(write_timeout) => End::Left,
    }
}
