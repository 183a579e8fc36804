//! Where a server is: one of ours, or a Redis.

use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;

#[derive(Debug, Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Address {
    Tcp(Arc<str>, u16),
    Unix(PathBuf),
}

impl Address {
    /// A server that this one has named. An empty host means this one's own.
    pub fn neighbour(&self, host: &str, port: u16) -> Self {
        match self {
            Self::Tcp(own, _) if host.is_empty() || host == "?" => Self::Tcp(own.clone(), port),
            Self::Unix(_) if host.is_empty() => Self::Tcp("127.0.0.1".into(), port),
            _ => Self::Tcp(host.into(), port),
        }
    }

    /// Reads `host`, `host:port` or `[::1]:port`.
    pub fn parse(text: &str, default_port: u16) -> Result<Self, &'static str> {
        let (host, port) = match text.rsplit_once(':') {
            Some((host, port)) if !text.ends_with(']') => (host, port.parse().map_err(|_| "its port is not valid")?),
            _ => (text, default_port),
        };
        let host = host.trim_matches(['[', ']']);
        if host.is_empty() || !host.chars().all(|c| c.is_ascii_alphanumeric() || ".-_:%".contains(c)) {
            return Err("its host is not valid");
        }
        Ok(Self::Tcp(host.into(), port))
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Tcp(host, port) if host.contains(':') => write!(f, "[{host}]:{port}"),
            Self::Tcp(host, port) => write!(f, "{host}:{port}"),
            Self::Unix(path) => write!(f, "unix:{}", path.display()),
        }
    }
}
