//! The gateway as a tower service, for programs that bring their own server.

use std::convert::Infallible;
use std::pin::Pin;
use std::task::{Context, Poll};

use axum::body::{Body, HttpBody};
use bytes::Bytes;
use http::{Request, Response};

use super::{Caller, Gateway};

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
        let (gateway, caller) = (self.clone(), Caller { activity: Default::default() });
        Box::pin(async move { Ok(gateway.answer(request, &caller).await) })
    }
}
