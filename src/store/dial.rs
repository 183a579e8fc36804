//! Opens links: the socket, TLS, the password and the database.

use std::collections::HashMap;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use socket2::{SockRef, TcpKeepalive};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpStream, UnixStream};
use tokio::time::{Instant, timeout_at};
use tokio_rustls::TlsConnector;
use tokio_rustls::rustls::pki_types::ServerName;

use super::fault::Fault;
use super::link::{Hearer, Link};
use crate::config::{Address, Deployment, RedisSettings, RedisUrl};
use crate::resp::{Command, Reply, command};

trait Stream: AsyncRead + AsyncWrite + Unpin + Send {}
impl<S: AsyncRead + AsyncWrite + Unpin + Send> Stream for S {}

pub struct Dialer {
    pub url: RedisUrl,
    settings: RedisSettings,
    /// Sentinels often have no password when their master has one, and refuse one that they did not ask for.
    logs_in_only_if_asked: bool,
    /// Each open link holds a reference.
    links: Arc<()>,
    /// What was last logged about each server that is away, so that an outage makes one line.
    troubles: Mutex<HashMap<Address, Fault>>,
}

impl Dialer {
    pub fn new(url: RedisUrl, settings: &RedisSettings) -> Self {
        Self {
            url,
            settings: settings.clone(),
            logs_in_only_if_asked: false,
            links: Arc::default(),
            troubles: Mutex::default(),
        }
    }

    /// For asking sentinels or Cluster nodes where the data is.
    pub fn for_discovery(&self) -> Self {
        let is_sentinel = matches!(self.url.deployment, Deployment::Sentinel(_));
        let mut url = RedisUrl { db: None, ..self.url.clone() };
        if let Some(password) = self.settings.sentinel_password.clone().filter(|_| is_sentinel) {
            (url.username, url.password) = (None, Some(password.into()));
        }
        let settings = RedisSettings { reply_limit: 64 << 20, ..self.settings.clone() };
        Self { logs_in_only_if_asked: is_sentinel, links: self.links.clone(), ..Self::new(url, &settings) }
    }

    pub fn open_links(&self) -> usize {
        // The other two references are this dialer's and that of the one for discovery.
        Arc::strong_count(&self.links).saturating_sub(2)
    }

    pub async fn dial(&self, address: &Address, db: u32, hearer: Option<Hearer>) -> Result<Link, Fault> {
        let link = self.open(address, db, hearer).await;
        self.log(address, link.as_ref().err());
        link
    }

    async fn open(&self, address: &Address, db: u32, hearer: Option<Hearer>) -> Result<Link, Fault> {
        let deadline = Instant::now() + self.settings.connect_timeout;
        let stream = timeout_at(deadline, self.connect(address)).await.unwrap_or(Err(io::ErrorKind::TimedOut.into()));
        let stream = stream.map_err(|error| Fault::Unreachable(error.to_string()))?;
        let greeted = async {
            // The floor leaves room for the replies to our own questions.
            let link =
                Link::new(stream, self.settings.reply_limit.max(1024), &self.url, hearer, self.links.clone()).await?;
            if self.logs_in_only_if_asked && self.greet(&link, db, false).await.is_ok() {
                return Ok(link);
            }
            self.greet(&link, db, true).await.map(|()| link)
        };
        timeout_at(deadline, greeted).await.unwrap_or(Err(Fault::Timeout))
    }

    async fn connect(&self, address: &Address) -> io::Result<Box<dyn Stream>> {
        match address {
            Address::Unix(path) => Ok(Box::new(UnixStream::connect(path).await?)),
            Address::Tcp(host, port) => {
                let stream = TcpStream::connect((&**host, *port)).await?;
                stream.set_nodelay(true)?;
                let probe = self.settings.keep_alive.clamp(Duration::from_secs(1), Duration::from_secs(32_767));
                SockRef::from(&stream).set_tcp_keepalive(&TcpKeepalive::new().with_time(probe).with_interval(probe))?;
                let Some(tls) = &self.settings.tls else { return Ok(Box::new(stream)) };
                let name = match &tls.server_name {
                    Some(name) => name.clone(),
                    None => ServerName::try_from(host.to_string()).map_err(io::Error::other)?,
                };
                Ok(Box::new(TlsConnector::from(tls.config.clone()).connect(name, stream).await?))
            }
        }
    }

    /// Ends with a `PING`, because a Redis that is full or protected accepts a connection only to refuse it.
    async fn greet(&self, link: &Link, db: u32, logs_in: bool) -> Result<(), Fault> {
        let mut greeting = Vec::new();
        if let Some(password) = self.url.password.as_ref().filter(|_| logs_in) {
            let words = [b"AUTH".to_vec()].into_iter().chain(self.url.username.clone()).chain([password.clone()]);
            greeting.push(Command::new(words.map(Into::into).collect()));
        }
        if db != 0 {
            greeting.push(command!["SELECT", db.to_string()]);
        }
        greeting.push(command!["PING"]);
        for command in greeting {
            let reply = link.ask(&command).await?;
            let Reply::Error(error) = &reply else { continue };
            return Err(match reply.error_code() {
                Some("LOADING" | "BUSY" | "MASTERDOWN" | "MISCONF" | "NOPERM") if command.is("PING") => continue,
                // An unknown-command error would quote the password.
                _ if command.is("AUTH") && error.contains("unknown command") => Fault::Credentials("no AUTH".into()),
                _ if error.contains("max number of clients") => Fault::Unreachable(error.clone()),
                Some("NOAUTH" | "WRONGPASS" | "NOPERM") => Fault::Credentials(error.clone()),
                _ if command.is("AUTH") => Fault::Credentials(error.clone()),
                Some("ERR") if command.is("SELECT") => Fault::NoSuchDatabase(db),
                _ => Fault::Unreachable(error.clone()),
            });
        }
        Ok(())
    }

    /// Logs a server's trouble when it begins, changes or ends.
    fn log(&self, address: &Address, fault: Option<&Fault>) {
        let mut troubles = self.troubles.lock();
        match fault {
            Some(Fault::NoSuchDatabase(db)) if Some(*db) != self.url.db => {}
            Some(fault) if troubles.get(address) == Some(fault) => {}
            Some(fault) => {
                tracing::error!("cannot use Redis at {address}: {fault}");
                troubles.insert(address.clone(), fault.clone());
            }
            None if troubles.remove(address).is_some() => tracing::info!("Redis at {address} is back"),
            None => {}
        }
    }
}
