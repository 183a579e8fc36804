//! Redis URLs. Errors never quote one, as it may hold a password.

use percent_encoding::percent_decode_str;

use super::address::Address;

#[derive(Clone, Default, PartialEq, Eq)]
pub struct RedisUrl {
    /// Never empty.
    pub addresses: Vec<Address>,
    pub username: Option<Vec<u8>>,
    pub password: Option<Vec<u8>>,
    pub db: Option<u32>,
    pub is_tls: bool,
    pub deployment: Deployment,
}

#[derive(Clone, Default, PartialEq, Eq)]
pub enum Deployment {
    /// One server, unless it turns out to be a Cluster node.
    #[default]
    Plain,
    /// The addresses are sentinels, and this is the name of their master.
    Sentinel(String),
    Cluster,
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
            scheme @ ("redis" | "rediss" | "redis+cluster" | "rediss+cluster" | "redis+sentinel"
            | "rediss+sentinel") => {
                let (name, db) = path.split_once('/').unwrap_or((path, ""));
                let name = percent_decode_str(name).decode_utf8_lossy().into_owned();
                let (deployment, port, db) = match scheme.split_once('+') {
                    None if hosts.contains(',') => {
                        return Err("several hosts need redis+cluster:// or redis+sentinel://");
                    }
                    None => (Deployment::Plain, 6379, path),
                    Some((_, "cluster")) => (Deployment::Cluster, 6379, path),
                    Some(_) if name.is_empty() => return Err("it does not name the sentinels' master"),
                    Some(_) => (Deployment::Sentinel(name), 26379, db),
                };
                url.addresses = hosts.split(',').map(|host| Address::parse(host, port)).collect::<Result<_, _>>()?;
                (url.deployment, url.is_tls, url.db) =
                    (deployment, scheme.starts_with("rediss"), database(db)?.or(url.db));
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
