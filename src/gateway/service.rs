//! The gateway as a tower service, for programs that bring their own server.

use std::convert::Infallible;
use std::net::{Ipv6Addr, SocketAddr};
use std::pin::Pin;
use std::task::{Context, Poll};

use axum::body::{Body, HttpBody};
use axum::extract::ConnectInfo;
use bytes::Bytes;
use http::{Request, Response};

use super::{Caller, Gateway};

/// The caller's address comes from the request's extensions: axum's `ConnectInfo<SocketAddr>`, or a `SocketAddr`.
/// With neither it is `::`, which fits no real client's `ip`.
impl<B> tower_service::Service<Request<B>> for Gateway
where
    B: HttpBody<Data = Bytes, Error: Send> + Send + 'static,
{
    type Response = Response<Body>;
    type Error = Infallible;
    type Future = Pin<Box<dyn Future<Output = Result<Self::Response, Infallible>> + Send>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: Request<B>) -> Self::Future {
        let extensions = request.extensions();
        let peer = extensions.get::<ConnectInfo<SocketAddr>>().map(|info| &info.0).or(extensions.get());
        let ip = peer.map_or(Ipv6Addr::UNSPECIFIED.into(), SocketAddr::ip);
        let (gateway, caller) = (self.clone(), Caller::new(ip, false));
        let (head, body) = request.into_parts();
        Box::pin(async move { Ok(gateway.answer(&head, body, &caller).await) })
    }
}
