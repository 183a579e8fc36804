//! Redis URLs. Errors never quote one, as it may hold a password.

use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;

use percent_encoding::percent_decode_str;

#[derive(Debug, Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Address {
    Tcp(Arc<str>, u16),
    Unix(PathBuf),
}

#[derive(Clone, Default, PartialEq, Eq)]
pub struct RedisUrl {
    /// Never empty.
    pub addresses: Vec<Address>,
    pub username: Option<Vec<u8>>,
    pub password: Option<Vec<u8>>,
    pub db: Option<u32>,
    pub is_tls: bool,
}

impl RedisUrl {
    pub fn parse(url: &str) -> Result<Self, &'static str> {
        let (scheme, rest) = url.trim().split_once("://").ok_or("it has no scheme")?;
        let (login, rest) = match rest.rsplit_once('@') {
            Some((login, rest)) if !(scheme.ends_with("unix") && login.starts_with('/')) => (login, rest),
            _ => ("", rest),
        };
        let (rest, query) = rest.split_once('?').unwrap_or((rest, ""));
        let (username, password) = login.split_once(':').unwrap_or(("", login));
        let mut url = Self { username: decoded(username), password: decoded(password), ..Self::default() };
        for option in query.split('&').filter(|option| !option.is_empty()) {
            match option.split_once('=') {
                Some(("db", db)) => url.db = database(db)?,
                Some(("user", name)) => url.username = decoded(name),
                Some(("pass" | "password", password)) => url.password = decoded(password),
                _ => return Err("its query may hold only db, user and pass"),
            }
        }
        let (hosts, path) = rest.split_once('/').unwrap_or((rest, ""));
        match scheme.to_ascii_lowercase().as_str() {
            "unix" | "redis+unix" if !rest.is_empty() => {
                url.addresses.push(Address::Unix(percent_decode_str(rest).decode_utf8_lossy().as_ref().into()));
            }
            scheme @ ("redis" | "rediss") => {
                url.is_tls = scheme == "rediss";
                url.addresses.push(Address::parse(hosts, 6379)?);
                url.db = database(path)?.or(url.db);
            }
            _ => return Err("its scheme is not one that keygate knows"),
        }
        Ok(url)
    }
}

fn decoded(text: &str) -> Option<Vec<u8>> {
    (!text.is_empty()).then(|| percent_decode_str(text).collect())
}

fn database(text: &str) -> Result<Option<u32>, &'static str> {
    match text.trim_end_matches('/') {
        "" => Ok(None),
        number => number.parse().map(Some).map_err(|_| "its database is not a number"),
    }
}

impl Address {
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn passwords_may_hold_anything() {
        let url = RedisUrl::parse("redis://ann:p@ss/w%20rd?@[::1]:7000/2").unwrap();
        assert_eq!(url.username.as_deref(), Some(&b"ann"[..]));
        assert_eq!(url.password.as_deref(), Some(&b"p@ss/w rd?"[..]));
        assert_eq!((url.addresses[0].to_string().as_str(), url.db), ("[::1]:7000", Some(2)));
    }

    #[test]
    fn unix_sockets() {
        let url = RedisUrl::parse("unix:///run/a@b.sock?db=3").unwrap();
        assert_eq!((url.addresses[0].to_string().as_str(), url.db), ("unix:/run/a@b.sock", Some(3)));
    }
}
