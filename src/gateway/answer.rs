//! Takes one request through its stages: route, admit, read, plan, run, render.

use std::time::{Duration, Instant};

use axum::body::{Body, HttpBody};
use http::header::CONTENT_LENGTH;
use http::request::Parts;
use http::{Method, Response, StatusCode};

use super::lease::Lease;
use super::upload::{self, Upload};
use super::{Caller, Gateway, Live, content, socket, stream};
use crate::compiled::Config;
use crate::config::Limits;
use crate::failure::{Code, Failure};
use crate::plan::{self, Plan, Request, Route};
use crate::render;
use crate::store::Call;

/// A smaller response goes straight into the socket's buffer, so a slow reader cannot make us hold it.
const LARGE_RESPONSE: usize = 64 << 10;

impl Gateway {
    pub(crate) async fn answer(&self, head: &Parts, body: impl Upload, caller: &Caller) -> Response<Body> {
        let config = self.config();
        let started = (self.metrics().is_some() || config.settings.log.access).then(Instant::now);
        let request = Request { head, ip: caller.ip };
        let (rule, response) = match &mut plan::route(&config.rules, request) {
            Ok(route) => {
                let outcome = self.follow(route, body, caller, &config).await;
                let mut response = outcome.unwrap_or_else(|failure| route.style.failure(failure).map(Body::from));
                route.finish(&mut response);
                (route.rule.name.as_str(), response)
            }
            Err(unrouted) => {
                let failure = self
                    .check_limits(request, caller, &config.settings.limits)
                    .err()
                    .unwrap_or(unrouted.failure.clone());
                ("", unrouted.style.failure(failure).map(Body::from))
            }
        };
        if let Some(started) = started {
            self.record(&config, request, rule, response.status(), started.elapsed());
        }
        if head.method == Method::HEAD { without_body(response) } else { response }
    }

    /// The futures of the rarer stages are boxed, as every request would otherwise pay for their size.
    async fn follow(
        &self,
        route: &mut Route<'_>,
        body: impl Upload,
        caller: &Caller,
        config: &Live,
    ) -> Result<Response<Body>, Failure> {
        let limits = &config.settings.limits;
        self.check_limits(route.request, caller, limits)?;
        route.admit()?;
        if let Some(count) = route.rate_count() {
            plan::rate_verdict(&Box::pin(self.run(&count, Call::from(&*route), limits)).await?)?;
        }
        let body = upload::read(body, route.rule.reads_body, limits, &self.load().buffered).await?;
        let plan = route.plan(body.clone())?;
        let (call, is_repeatable) = (Call::from(&*route), plan.is_repeatable());
        let _attending = plan.blocks().then(|| caller.attend());
        let response = match plan {
            Plan::Run(work) => route.respond(&work, &self.run(&work, call, limits).await?),
            Plan::Pipeline(commands, style) => style.pipeline(Box::pin(self.batch(commands, call, limits)).await)?,
            Plan::Content(lookup) => content::serve(self, config, route, &lookup).await?,
            Plan::Subscribe(feed) => {
                let lease = Lease::new(self, route.request, body);
                return Box::pin(stream::open(lease, feed, call.timeout, caller, limits)).await;
            }
            Plan::Socket(response, style) => socket::spawn(self, route.request, style).map(|()| *response)?,
            Plan::Ready(response) => *response,
        };
        self.count_as_buffered(response, is_repeatable, limits)
    }

    /// The limits that hold whichever rule a request is for.
    fn check_limits(&self, request: Request, caller: &Caller, limits: &Limits) -> Result<(), Failure> {
        if caller.is_surplus {
            return Err(self.load().connections.refusal());
        } else if request.head.uri.path_and_query().is_some_and(|target| target.as_str().len() > limits.url) {
            return Err(
                Code::UrlTooLong.with(format!("the URL is over {} bytes; send long values in the body", limits.url))
            );
        }
        Ok(())
    }

    /// Counts a large response as buffered until it has been sent. The reply to a write is never thrown away.
    fn count_as_buffered(
        &self,
        response: render::Response,
        is_repeatable: bool,
        limits: &Limits,
    ) -> Result<Response<Body>, Failure> {
        let buffered = &self.load().buffered;
        if response.body().len() < LARGE_RESPONSE {
            return Ok(response.map(Body::from));
        } else if is_repeatable && buffered.used() >= limits.buffered {
            return Err(buffered.refusal());
        }
        let mut share = buffered.nothing();
        share.grow(response.body().len(), usize::MAX)?;
        Ok(response.map(|body| share.tied_to(body).into()))
    }

    fn record(&self, config: &Config, request: Request, rule: &str, status: StatusCode, took: Duration) {
        if let Some(metrics) = self.metrics() {
            metrics.count_request(rule, status, took);
        }
        if config.settings.log.access {
            let (ip, method) = (plan::address(&config.rules, request), &request.head.method);
            let (path, ms) = (loggable(request.head.uri.path()), took.as_micros() as f64 / 1000.0);
            tracing::info!(target: "access", %ip, %method, path, status = status.as_u16(), rule, ms, "request");
        }
    }
}

/// Tokens stand in the query, which is never logged, and after `AUTH` in a command's URL.
fn loggable(path: &str) -> &str {
    &path[..path.to_ascii_lowercase().find("/auth/").map_or(path.len(), |at| at + "/auth/".len())]
}

fn without_body(mut response: Response<Body>) -> Response<Body> {
    let length = std::mem::take(response.body_mut()).size_hint().exact();
    if ![StatusCode::NOT_MODIFIED, StatusCode::NO_CONTENT].contains(&response.status()) {
        response.headers_mut().extend(length.map(|length| (CONTENT_LENGTH, length.into())));
    }
    response
}
