//! Takes one request through its stages: route, admit, read, plan, run, render.

mod caller;
mod content;
mod service;
mod socket;
mod stream;
mod upload;

use std::io;
use std::sync::Arc;

use axum::body::{Body, HttpBody};
use http::header::CONTENT_LENGTH;
use http::{Method, Response, StatusCode};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

pub(crate) use caller::Caller;

use self::upload::Upload;
use crate::compiled::Config;
use crate::failure::{Code, Failure};
use crate::plan::{self, Plan, Request, Route, Work};
use crate::resp::{Command, Reply, command};
use crate::store::{Call, Fault, Store};

/// A set of rules with its Redis: a tower service, and cheap to clone.
#[derive(Clone)]
pub struct Gateway(Arc<Inner>);

struct Inner {
    config: Config,
    store: Store,
    stopping: CancellationToken,
    /// Connections and WebSockets, which stopping waits for.
    tasks: TaskTracker,
}

impl Gateway {
    /// Starts the private Redis if the config names none. A configured Redis need not be up yet.
    pub async fn new(config: Config) -> io::Result<Self> {
        let store = Store::open(&config.settings.redis).await?;
        let gateway =
            Self(Arc::new(Inner { config, store, stopping: CancellationToken::new(), tasks: TaskTracker::new() }));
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

    pub(crate) fn stopping(&self) -> &CancellationToken {
        &self.0.stopping
    }

    pub(crate) fn tasks(&self) -> &TaskTracker {
        &self.0.tasks
    }

    /// Ends streams, and gives requests in flight a while to finish.
    pub(crate) async fn close(&self) {
        self.0.stopping.cancel();
        self.0.tasks.close();
        let _ = tokio::time::timeout(std::time::Duration::from_secs(8), self.0.tasks.wait()).await;
        self.0.store.close().await;
    }

    pub(crate) async fn answer(&self, request: http::Request<impl Upload>, caller: &Caller) -> Response<Body> {
        let (head, body) = request.into_parts();
        let response = match plan::route(&self.0.config.rules, Request { head: &head, ip: caller.ip }) {
            Ok(mut route) => {
                let outcome = self.follow(&mut route, body, caller).await;
                let mut response = outcome.unwrap_or_else(|failure| route.style.failure(failure).map(Body::from));
                route.finish(&mut response);
                tracing::debug!(rule = route.rule.name, status = response.status().as_u16(), "answered");
                response
            }
            Err(refusal) => refusal.map(Body::from),
        };
        if head.method == Method::HEAD { without_body(response) } else { response }
    }

    async fn follow(
        &self,
        route: &mut Route<'_>,
        body: impl Upload,
        caller: &Caller,
    ) -> Result<Response<Body>, Failure> {
        let (store, limits) = (&self.0.store, &self.0.config.settings.limits);
        route.admit()?;
        let body = upload::read(body, route.rule.reads_body, limits).await?;
        let plan = route.plan(body)?;
        let call = Call { db: route.db, timeout: route.rule.timeout };
        let response = match plan {
            Plan::Run(Work::One(command)) => {
                let _attending = command.wait().map(|_| caller.attend());
                let reply = store.run(&command, call).await?;
                route.respond(&[command], &reply)
            }
            Plan::Content(lookup) => Box::pin(content::serve(store, route, &lookup, call)).await?,
            Plan::Subscribe(feed) => return Box::pin(stream::open(self, route, feed, caller)).await,
            Plan::Socket(response, style) => socket::spawn(self, route.request, style).map(|()| *response)?,
            Plan::Ready(response) => *response,
        };
        Ok(response.map(Body::from))
    }

    /// Runs the commands that passed their check. The others keep their places, with their refusals.
    async fn batch(&self, vetted: Vec<Result<Command, Failure>>, call: Call) -> Vec<Result<Reply, Failure>> {
        let commands: Vec<_> = vetted.iter().flatten().cloned().collect();
        let mut replies = self.0.store.batch(&commands, call).await.into_iter();
        vetted
            .into_iter()
            .map(|command| command.and_then(|_| Ok(replies.next().unwrap_or(Err(Fault::Broken))?)))
            .collect()
    }
}

fn without_body(mut response: Response<Body>) -> Response<Body> {
    let length = std::mem::take(response.body_mut()).size_hint().exact();
    if ![StatusCode::NOT_MODIFIED, StatusCode::NO_CONTENT].contains(&response.status()) {
        response.headers_mut().extend(length.map(|length| (CONTENT_LENGTH, length.into())));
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
