//! Everything in a config that is not a rule, as typed values with their defaults.

use std::net::IpAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use tokio_rustls::rustls::ServerConfig;
use tracing::Level;

use super::address::Address;
use super::redis_url::RedisUrl;
use super::report::Report;
use super::tls::{self, RedisTls};
use super::tree::Node;
use super::values::{addresses, secret};

#[derive(Clone)]
pub struct Settings {
    pub listen: Vec<Address>,
    pub redis: RedisSettings,
    pub limits: Limits,
    pub threads: Option<usize>,
    pub process: ProcessSettings,
    pub log: LogSettings,
    pub tls: Option<Arc<ServerConfig>>,
    pub admin: Option<AdminSettings>,
    pub drain_timeout: Duration,
    /// What each of [`FIXED`] was set to.
    fixed: Vec<String>,
}

/// The settings that a reload does not change.
const FIXED: &str = "server.listen server.threads server.daemonize server.pidfile server.user server.group \
    redis.url redis.username redis.password redis.db redis.sentinel_password redis.connect_timeout redis.keep_alive \
    redis.tls limits.reply log.level log.format log.file log.fsync admin.listen admin.hosts";

#[derive(Clone)]
pub struct AdminSettings {
    pub listen: Address,
    pub hosts: Vec<String>,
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
    pub is_json: bool,
    pub access: bool,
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
    pub sentinel_password: Option<String>,
}

#[derive(Debug, Clone, Copy)]
pub struct Limits {
    pub body: usize,
    pub buffered: usize,
    pub cache: usize,
    pub url: usize,
    pub connections: usize,
    pub in_flight: usize,
    pub blocking: usize,
    pub subscribers: usize,
    pub subscriber_backlog: usize,
    pub header_timeout: Duration,
    pub body_timeout: Duration,
    pub write_timeout: Duration,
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
            tls: tls::for_server(&server["tls"], report),
            admin: addresses(&root["admin"]["listen"], report).pop().map(|listen| AdminSettings {
                listen,
                hosts: root["admin"]["hosts"].texts().map(|(host, _)| host.to_owned()).collect(),
            }),
            drain_timeout: server["drain_timeout"].duration().unwrap_or(Duration::from_secs(8)),
            fixed: FIXED.split(' ').map(|path| super::toml::inline(root.at(path))).collect(),
        }
    }

    /// The settings in which `new` differs, and that only a restart would apply.
    pub fn needing_restart(&self, new: &Self) -> Vec<&'static str> {
        let pairs = FIXED.split(' ').zip(self.fixed.iter().zip(&new.fixed));
        let mut names: Vec<_> = pairs.filter(|(_, (old, new))| old != new).map(|(name, _)| name).collect();
        names.extend((self.tls.is_some() != new.tls.is_some()).then_some("server.tls (on or off)"));
        // A secret may change in its own file.
        if self.redis.url != new.redis.url && !names.iter().any(|name| name.starts_with("redis.")) {
            names.push("redis.url");
        }
        names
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
        Self {
            level,
            file: log["file"].text().map(PathBuf::from),
            fsync,
            is_json: log["format"].text() == Some("json"),
            access: log["access"].flag() == Some(true),
        }
    }
}

impl RedisSettings {
    fn read(root: &Node, report: &mut Report) -> Self {
        let redis = &root["redis"];
        let url = secret(&redis["url"], report).and_then(|url| {
            let parsed = RedisUrl::parse(&url).inspect_err(|cause| {
                report
                    .error(redis["url"].span, format!("the Redis URL cannot be used: {cause}"))
                    .help("write redis://user:password@host:6379/0 or unix:///path; or redis+cluster://h1:7000,h2:7000; or redis+sentinel://h1:26379/name");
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
            sentinel_password: secret(&redis["sentinel_password"], report),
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
            buffered: limits["buffered"].size().unwrap_or(1024 * MIB),
            cache: limits["cache"].size().unwrap_or(64 * MIB),
            url: limits["url"].size().unwrap_or(60 << 10),
            connections: limits["connections"].integer().unwrap_or(100_000),
            in_flight: limits["in_flight"].integer().unwrap_or(20_000),
            blocking: limits["blocking"].integer().unwrap_or(2_000),
            subscribers: limits["subscribers"].integer().unwrap_or(50_000),
            subscriber_backlog: limits["subscriber_backlog"].size().unwrap_or(32 * MIB),
            header_timeout: timeout("header_timeout"),
            body_timeout: timeout("body_timeout"),
            write_timeout: timeout("write_timeout"),
        }
    }
}
