//! Everything in a config that is not a rule, as typed values with their defaults.

use std::net::IpAddr;
use std::path::PathBuf;
use std::time::Duration;

use ipnet::IpNet;
use tracing::Level;

use super::redis_url::{Address, RedisUrl};
use super::report::Report;
use super::source::{self, Span};
use super::tls::{self, RedisTls};
use super::tree::{Node, Value};

#[derive(Clone)]
pub struct Settings {
    pub listen: Vec<Address>,
    pub redis: RedisSettings,
    pub limits: Limits,
    pub threads: Option<usize>,
    pub process: ProcessSettings,
    pub log: LogSettings,
}

#[derive(Clone)]
pub struct ProcessSettings {
    pub daemonize: bool,
    pub pidfile: Option<PathBuf>,
    pub user: Option<String>,
    pub group: Option<String>,
}

#[derive(Clone)]
pub struct LogSettings {
    pub level: Level,
    pub file: Option<PathBuf>,
    pub fsync: Fsync,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Fsync {
    Auto,
    All,
    Every(Duration),
}

#[derive(Clone)]
pub struct RedisSettings {
    /// `None` asks for a private Redis.
    pub url: Option<RedisUrl>,
    pub connect_timeout: Duration,
    pub reply_limit: usize,
    pub keep_alive: Duration,
    pub tls: Option<RedisTls>,
}

#[derive(Debug, Clone, Copy)]
pub struct Limits {
    pub body: usize,
    pub subscriber_backlog: usize,
    pub header_timeout: Duration,
    pub body_timeout: Duration,
    pub write_timeout: Duration,
}

/// What the command line says instead of the file.
#[derive(Clone, Default)]
pub struct Overrides {
    pub listen: Vec<String>,
    pub redis: Option<String>,
    /// The config is only being translated, so what it needs from this machine may be missing.
    pub is_translating: bool,
}

impl Overrides {
    pub fn apply(&self, root: &mut Node) {
        let text = |text: &String| Value::Text(text.clone()).at(Span::NOWHERE);
        if !self.listen.is_empty() {
            root.set("server.listen", Value::List(self.listen.iter().map(text).collect()).at(Span::NOWHERE));
        }
        if let Some(url) = &self.redis {
            root.set("redis.url", text(url));
        }
    }
}

const MIB: usize = 1 << 20;

impl Settings {
    pub fn read(root: &Node, report: &mut Report) -> Self {
        let server = &root["server"];
        let mut listen = addresses(&server["listen"], report);
        if listen.is_empty() {
            listen.push(Address::Tcp("127.0.0.1".into(), 8080));
        }
        Self {
            listen,
            redis: RedisSettings::read(root, report),
            limits: Limits::read(&root["limits"]),
            threads: server["threads"].integer(),
            process: ProcessSettings {
                daemonize: server["daemonize"].flag() == Some(true),
                pidfile: server["pidfile"].text().map(PathBuf::from),
                user: server["user"].text().map(String::from),
                group: server["group"].text().map(String::from),
            },
            log: LogSettings::read(&root["log"], report),
        }
    }

    /// Whether other machines may be able to reach it.
    pub fn is_public(&self) -> bool {
        self.listen.iter().any(|address| match address {
            Address::Tcp(host, _) => &**host != "localhost" && !host.parse().is_ok_and(|ip: IpAddr| ip.is_loopback()),
            Address::Unix(_) => false,
        })
    }
}

impl LogSettings {
    fn read(log: &Node, report: &mut Report) -> Self {
        let fsync = match (log["fsync"].text(), log["fsync"].duration()) {
            (_, Some(interval)) => Fsync::Every(interval),
            (Some("all"), _) => Fsync::All,
            (None | Some("auto"), _) => Fsync::Auto,
            (Some(other), _) => {
                report
                    .error(log["fsync"].span, format!("the log cannot be synced at `{other}`"))
                    .help(r#"write "auto", "all" or an interval"#);
                Fsync::Auto
            }
        };
        let level = log["level"].text().and_then(|level| level.parse().ok()).unwrap_or(Level::INFO);
        Self { level, file: log["file"].text().map(PathBuf::from), fsync }
    }
}

impl RedisSettings {
    fn read(root: &Node, report: &mut Report) -> Self {
        let redis = &root["redis"];
        let url = secret(&redis["url"], report).and_then(|url| {
            let parsed = RedisUrl::parse(&url).inspect_err(|cause| {
                report
                    .error(redis["url"].span, format!("the Redis URL cannot be used: {cause}"))
                    .help("write redis://user:password@host:6379/0 or unix:///path");
            });
            parsed.ok()
        });
        let url = url.map(|url| RedisUrl {
            username: url.username.or_else(|| secret(&redis["username"], report).map(Vec::from)),
            password: url.password.or_else(|| secret(&redis["password"], report).map(Vec::from)),
            db: url.db.or(redis["db"].integer()),
            ..url
        });
        let is_tls = url.as_ref().is_some_and(|url| url.is_tls);
        if !is_tls && redis["tls"].is_present() && !report.has_errors() {
            report
                .warning(redis["tls"].span, "TLS is not used, as the Redis URL does not ask for it")
                .help("write rediss://");
        }
        Self {
            url,
            tls: is_tls.then(|| tls::for_redis(&redis["tls"], report)).flatten(),
            keep_alive: redis["keep_alive"].duration().unwrap_or(Duration::from_secs(15)),
            connect_timeout: redis["connect_timeout"].duration().unwrap_or(Duration::from_millis(1500)),
            reply_limit: root["limits"]["reply"].size().unwrap_or(512 * MIB),
        }
    }
}

impl Limits {
    fn read(limits: &Node) -> Self {
        let timeout = |key: &str| limits[key].duration().unwrap_or(Duration::from_secs(30));
        Self {
            body: limits["body"].size().unwrap_or(64 * MIB),
            subscriber_backlog: limits["subscriber_backlog"].size().unwrap_or(32 * MIB),
            header_timeout: timeout("header_timeout"),
            body_timeout: timeout("body_timeout"),
            write_timeout: timeout("write_timeout"),
        }
    }
}

fn addresses(node: &Node, report: &mut Report) -> Vec<Address> {
    let read = |(text, span): (&str, Span)| {
        let address = match text.strip_prefix("unix:") {
            Some("") => Err("it has no path"),
            Some(path) => Ok(Address::Unix(path.into())),
            None if text.ends_with(']') || !text.contains(':') => Err("it needs both a host and a port"),
            None => Address::parse(text, 0),
        };
        let address = address.inspect_err(|cause| {
            report
                .error(span, format!("cannot listen on `{text}`: {cause}"))
                .help("write 127.0.0.1:8080, [::1]:8080 or unix:/run/keygate.sock");
        });
        address.ok()
    };
    node.texts().filter_map(read).collect()
}

/// Addresses such as `10.0.0.1`, and networks such as `10.0.0.0/8`.
pub fn networks(node: &Node, report: &mut Report) -> Vec<IpNet> {
    let read = |(text, span): (&str, Span)| {
        let network = text.trim().parse().or_else(|_| text.trim().parse::<IpAddr>().map(IpNet::from));
        if network.is_err() {
            report
                .error(span, format!("`{text}` is not an address or a network"))
                .help("write 10.0.0.1, 10.0.0.0/8 or fd00::/8");
        }
        network.ok()
    };
    node.texts().filter_map(read).collect()
}

/// A value that is written in place, or as `{ env = "NAME" }` or `{ file = "path" }`. It is never empty.
pub fn secret(node: &Node, report: &mut Report) -> Option<String> {
    if !node.is_present() || node.is_rejected() || node.entries().iter().any(|entry| entry.node.is_rejected()) {
        return None;
    }
    const HELP: &str = r#"give it a value: in place, or as one of { env = "NAME" } and { file = "path" }"#;
    let found = match (node.text(), node["env"].text(), node["file"].text()) {
        (Some(text), ..) => Ok(text.to_owned()),
        (_, Some(name), None) => std::env::var(name).map_err(|_| format!("the environment variable {name} is not set")),
        (_, None, Some(path)) => {
            source::read_text(&report.beside(node.span, path)).map(|text| text.trim_ascii_end().into())
        }
        _ => Ok(String::new()),
    };
    match found {
        Ok(text) if !text.is_empty() => return Some(text),
        Ok(_) => report.error(node.span, "this secret is empty").help(HELP),
        Err(cause) => report.lacking(node.span, cause).help(HELP),
    };
    None
}
