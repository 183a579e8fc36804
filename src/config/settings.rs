//! Everything in a config that is not a rule, as typed values with their defaults.

use std::time::Duration;

use super::redis_url::{Address, RedisUrl};
use super::report::Report;
use super::source::{Source, Span};
use super::tree::{Node, Value};

#[derive(Clone)]
pub struct Settings {
    pub listen: Vec<Address>,
    pub redis: RedisSettings,
    pub limits: Limits,
}

#[derive(Clone, PartialEq, Eq)]
pub struct RedisSettings {
    /// `None` asks for a private Redis.
    pub url: Option<RedisUrl>,
    pub connect_timeout: Duration,
    pub reply_limit: usize,
}

#[derive(Debug, Clone, Copy)]
pub struct Limits {
    pub body: usize,
    pub header_timeout: Duration,
    pub body_timeout: Duration,
    pub write_timeout: Duration,
}

/// What the command line says instead of the file.
#[derive(Clone, Default)]
pub struct Overrides {
    pub listen: Vec<String>,
    pub redis: Option<String>,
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
        Self { listen, redis: RedisSettings::read(root, report), limits: Limits::read(&root["limits"]) }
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
        Self {
            url,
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

/// A value that is written in place, or as `{ env = "NAME" }` or `{ file = "path" }`. It is never empty.
pub fn secret(node: &Node, report: &mut Report) -> Option<String> {
    if !node.is_present() || node.is_rejected() || node.entries().iter().any(|entry| entry.node.is_rejected()) {
        return None;
    }
    let found = match (node.text(), node["env"].text(), node["file"].text()) {
        (Some(text), ..) => Ok(text.to_owned()),
        (_, Some(name), None) => std::env::var(name).map_err(|_| format!("the environment variable {name} is not set")),
        (_, None, Some(path)) => {
            let path = report.beside(node.span, path);
            let bytes = std::fs::read(&path).map_err(|error| error.to_string());
            let source = bytes.and_then(|bytes| Source::decode(&path, &bytes).map_err(str::to_owned));
            source
                .map(|source| source.text.trim_end_matches('\n').to_owned())
                .map_err(|cause| format!("cannot read {}: {cause}", path.display()))
        }
        _ => Err("this needs exactly one of `env` and `file`".to_owned()),
    };
    let found = found.and_then(|text| if text.is_empty() { Err("this secret is empty".to_owned()) } else { Ok(text) });
    let found = found.inspect_err(|cause| {
        report.error(node.span, cause).help(r#"give it a value, in place or as { env = "NAME" } or { file = "path" }"#);
    });
    found.ok()
}
