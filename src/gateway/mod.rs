//! Takes one request through its stages: route, admit, read, plan, run, render.

mod caller;
mod content;
mod service;
mod upload;

use std::io;
use std::sync::Arc;

use axum::body::Body;
use bytes::Bytes;
use http::header::CONTENT_LENGTH;
use http::{Method, StatusCode};

pub(crate) use caller::{Activity, Caller};

use self::upload::Upload;
use crate::compiled::Config;
use crate::failure::{Code, Failure};
use crate::plan::{self, Plan, Request, Route, Work};
use crate::render::Response;
use crate::resp::{Reply, command};
use crate::store::{Call, Fault, Store};

/// A set of rules with its Redis: a tower service, and cheap to clone.
#[derive(Clone)]
pub struct Gateway(Arc<Inner>);

struct Inner {
    config: Config,
    store: Store,
}

impl Gateway {
    /// Starts the private Redis if the config names none. A configured Redis need not be up yet.
    pub async fn new(config: Config) -> io::Result<Self> {
        let store = Store::open(&config.settings.redis).await?;
        let gateway = Self(Arc::new(Inner { config, store }));
        // A wrong address or password is logged now, and not at the first request.
        let early = gateway.clone();
        tokio::spawn(async move { early.is_ready().await });
        Ok(gateway)
    }

    pub(crate) fn config(&self) -> &Config {
        &self.0.config
    }

    pub(crate) async fn is_ready(&self) -> bool {
        matches!(self.0.store.run(&command!["PING"], Call::BRIEF).await, Ok(Reply::Status(_)))
    }

    pub(crate) async fn close(&self) {
        self.0.store.close().await;
    }

    pub(crate) async fn answer(&self, request: http::Request<impl Upload>, caller: &Caller) -> http::Response<Body> {
        let (head, body) = request.into_parts();
        let request = Request { head: &head };
        let response = match plan::route(&self.0.config.rules, request) {
            Ok(route) => {
                let outcome = self.follow(&route, body, caller).await;
                let mut response = outcome.unwrap_or_else(|failure| route.style.failure(failure));
                route.finish(&mut response);
                tracing::debug!(rule = route.rule.name, status = response.status().as_u16(), "answered");
                response
            }
            Err(refusal) => *refusal,
        };
        without_body_for_head(&head.method, response).map(Body::from)
    }

    async fn follow(&self, route: &Route<'_>, body: impl Upload, caller: &Caller) -> Result<Response, Failure> {
        let (store, limits) = (&self.0.store, &self.0.config.settings.limits);
        route.admit()?;
        let body = upload::read(body, route.rule.reads_body, limits).await?;
        let call = Call { db: route.rule.db, timeout: route.rule.timeout };
        match route.plan(body)? {
            Plan::Run(Work::One(command)) => {
                let _attended = command.wait().map(|_| caller.attend());
                Ok(route.style.reply(&store.run(&command, call).await?))
            }
            Plan::Content(lookup) => Box::pin(content::serve(store, route, &lookup, call)).await,
        }
    }
}

fn without_body_for_head(method: &Method, mut response: Response) -> Response {
    if method == Method::HEAD && ![StatusCode::NOT_MODIFIED, StatusCode::NO_CONTENT].contains(&response.status()) {
        let length = std::mem::replace(response.body_mut(), Bytes::new()).len();
        response.headers_mut().insert(CONTENT_LENGTH, length.into());
    }
    response
}

/// The cause goes to the log, where it is needed; a caller learns only what it can act on.
impl From<Fault> for Failure {
    fn from(fault: Fault) -> Self {
        match fault {
            Fault::Unreachable(_) => Code::RedisUnavailable.with("Redis is not available; try again shortly"),
            Fault::Credentials(_) => Code::RedisCredentials.with("Redis refuses the gateway's credentials"),
            Fault::NoSuchDatabase(db) => Code::NoSuchDatabase.with(format!("Redis has no database {db}")),
            Fault::Broken => Code::OutcomeUnknown.with(
                "the link to Redis broke, so the outcome is unknown: the command may have run, and is not resent",
            ),
            Fault::Timeout => Code::RedisTimeout.with("Redis did not answer in time; the command may still run"),
            Fault::TooLarge => Code::ReplyTooLarge
                .with("the command ran, but its reply is over limits.reply or nested too deeply; ask for less at once"),
        }
    }
}
