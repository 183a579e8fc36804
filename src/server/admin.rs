//! The admin port: health checks, metrics, and a page that shows the rules.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::extract::{Request, State};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use http::header::{CONTENT_SECURITY_POLICY, CONTENT_TYPE, HOST, ORIGIN};
use http::uri::Authority;
use http::{HeaderMap, StatusCode};
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use serde_json::{Value, json};
use tokio::sync::Semaphore;

use super::listener::Listener;
use crate::config::{Address, AdminSettings};
use crate::gateway::Gateway;
use crate::plan;
use crate::rules::Rule;

const MOST_CONNECTIONS: usize = 256;
const IDLE_TIMEOUT: Duration = Duration::from_secs(10);
const LONGEST_CONNECTION: Duration = Duration::from_secs(300);

/// Goes on while the gateway drains, so that a load balancer sees `/ready` fail.
pub async fn serve(listener: Listener, settings: AdminSettings, gateway: Gateway) {
    let router = Router::new()
        .route("/", get(page))
        .route("/state", get(state))
        .route("/explain", post(explain))
        .route("/live", get(async || "live\n"))
        .route("/ready", get(ready))
        .route("/metrics", get(metrics))
        .layer(middleware::from_fn_with_state(Arc::new(settings), refuse_foreigners))
        .with_state(gateway);
    let places = Arc::new(Semaphore::new(MOST_CONNECTIONS));
    while let Ok(place) = places.clone().acquire_owned().await {
        let Ok(stream) = listener.accept().await.into_stream() else { continue };
        let connection = http1::Builder::new()
            .timer(TokioTimer::new())
            .header_read_timeout(IDLE_TIMEOUT)
            .half_close(true)
            .serve_connection(TokioIo::new(stream), TowerToHyperService::new(router.clone()));
        tokio::spawn(async move { (tokio::time::timeout(LONGEST_CONNECTION, connection).await, place) });
    }
}

/// Keeps web pages out: those of other origins, and those whose own name has been pointed at this address.
async fn refuse_foreigners(State(settings): State<Arc<AdminSettings>>, request: Request, next: Next) -> Response {
    if is_own(request.headers(), &settings) {
        return next.run(request).await;
    }
    (StatusCode::FORBIDDEN, "this Host or Origin is not the admin port's own; see [admin] hosts\n").into_response()
}

fn is_own(headers: &HeaderMap, settings: &AdminSettings) -> bool {
    let header = |name| headers.get(name).map(|value| value.to_str().unwrap_or_default());
    let is_own_origin = |origin: &str| origin.split_once("://").is_some_and(|(_, host)| Some(host) == header(HOST));
    header(HOST).is_none_or(|host| is_own_host(host, settings)) && header(ORIGIN).is_none_or(is_own_origin)
}

fn is_own_host(host: &str, settings: &AdminSettings) -> bool {
    let Ok(authority) = host.parse::<Authority>() else { return false };
    let name = authority.host().trim_matches(['[', ']']);
    let own = if let Address::Tcp(own, _) = &settings.listen { &**own } else { "localhost" };
    let is_everywhere = own.parse().is_ok_and(|ip: IpAddr| ip.is_unspecified());
    name.parse().is_ok_and(|ip: IpAddr| ip.is_loopback() || is_everywhere)
        || settings.hosts.iter().map(String::as_str).chain([own, "localhost"]).any(|it| it.eq_ignore_ascii_case(name))
}

async fn page() -> impl IntoResponse {
    let policy = "default-src 'none'; style-src 'unsafe-inline'; script-src 'unsafe-inline'; connect-src 'self'; \
        img-src data:; frame-ancestors 'none'";
    ([(CONTENT_TYPE, "text/html; charset=utf-8"), (CONTENT_SECURITY_POLICY, policy)], include_str!("admin.html"))
}

async fn state(State(gateway): State<Gateway>) -> impl IntoResponse {
    let rule = |rule: &Rule| {
        let allow = rule.allow.as_ref().map(|clients| clients.iter().map(|client| &client.name).collect::<Vec<_>>());
        json!({
            "name": rule.name, "description": rule.description, "methods": rule.method_list(),
            "pattern": rule.pattern.source(), "action": rule.summary, "allow": allow,
        })
    };
    let reload = gateway.metrics().and_then(|metrics| metrics.last_reload.lock().clone());
    let reload =
        reload.map(|(at, error)| json!({"at": humantime::format_rfc3339_seconds(at).to_string(), "error": error}));
    let rules = &gateway.config().rules;
    let state =
        json!({"mount": rules.mount, "rules": rules.list.iter().map(rule).collect::<Value>(), "reload": reload});
    ([(CONTENT_TYPE, "application/json")], state.to_string())
}

/// Takes a request as a person types it: `METHOD URL`, lines of headers, an empty line, the body.
async fn explain(State(gateway): State<Gateway>, typed: String) -> String {
    let (head, body) = typed.split_once("\n\n").unwrap_or((&typed, ""));
    let mut lines = head.lines().filter(|line| !line.trim().is_empty());
    let first = lines.next().unwrap_or("/").trim();
    let (method, url) = first.split_once(' ').filter(|_| !first.starts_with('/')).unwrap_or(("GET", first));
    let head = plan::describe_request(method, url, &lines.collect::<Vec<_>>(), !body.is_empty());
    head.map_or_else(|mistake| mistake, |head| plan::explain(&gateway.config().rules, &head, body.to_owned().into()))
}

async fn ready(State(gateway): State<Gateway>) -> (StatusCode, &'static str) {
    match gateway.is_ready().await {
        true => (StatusCode::OK, "ready\n"),
        false => (StatusCode::SERVICE_UNAVAILABLE, "Redis is away, or keygate is stopping\n"),
    }
}

async fn metrics(State(gateway): State<Gateway>) -> impl IntoResponse {
    let load = gateway.load();
    let gauges = [
        ("redis_up", "Whether Redis answers", gateway.is_ready().await.into()),
        ("redis_links", "Open connections to Redis", gateway.redis_links()),
        ("connections", "Open connections from callers", load.connections.used()),
        ("in_flight", "Requests that wait for Redis", load.in_flight.used()),
        ("blocking", "Blocking commands", load.blocking.used()),
        ("subscribers", "Open subscriptions", load.subscribers.used()),
        ("cached_bytes", "Pages in the cache", gateway.config().cached_bytes()),
        ("buffered_bytes", "Bodies in memory", load.buffered.used()),
    ];
    let text = gateway.metrics().map(|metrics| metrics.encode(&gauges)).unwrap_or_default();
    ([(CONTENT_TYPE, "application/openmetrics-text; version=1.0.0; charset=utf-8")], text)
}
