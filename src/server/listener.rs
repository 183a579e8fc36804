//! TCP and Unix listening sockets, behind one face.

use std::io;
use std::net::{IpAddr, Ipv4Addr};
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use socket2::{Domain, Socket, TcpKeepalive, Type};
use tokio::net::{TcpListener, TcpStream, UnixListener, UnixStream};

use super::wire::Stream;
use crate::config::Address;

pub enum Listener {
    Tcp(TcpListener),
    Unix(UnixListener, PathBuf),
}

/// A connection that belongs to no event loop yet.
pub enum Accepted {
    Tcp(std::net::TcpStream, IpAddr),
    Unix(std::os::unix::net::UnixStream),
}

impl Listener {
    /// `all` are the addresses that are to be served, this one among them.
    pub async fn bind(address: &Address, all: &[Address]) -> io::Result<Self> {
        Self::open(address, all).await.map_err(|error| {
            let help = "choose another address with --listen, or stop what is using this one";
            io::Error::new(error.kind(), format!("cannot listen on {address}: {error}\n  = help: {help}"))
        })
    }

    async fn open(address: &Address, all: &[Address]) -> io::Result<Self> {
        let address = match address {
            Address::Tcp(host, port) => tokio::net::lookup_host((&**host, *port)).await?.min_by_key(|it| it.is_ipv6()),
            Address::Unix(path) => {
                remove_if_abandoned(path).await?;
                return Ok(Self::Unix(UnixListener::bind(path)?, path.clone()));
            }
        };
        let address = address.ok_or(io::ErrorKind::AddrNotAvailable)?;
        let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
        // `[::]` takes IPv4 callers too, unless they have an address of their own on that port.
        if address.is_ipv6() {
            let is_ipv4_here = |other: &Address| matches!(other, Address::Tcp(host, port) if !host.contains(':') && *port == address.port());
            socket.set_only_v6(all.iter().any(is_ipv4_here))?;
        }
        // Connections inherit this. Without it, a quiet stream to a machine that has vanished would stay for ever.
        socket.set_tcp_keepalive(&TcpKeepalive::new().with_time(Duration::from_secs(60)))?;
        socket.set_reuse_address(true)?;
        socket.set_nonblocking(true)?;
        socket.bind(&address.into())?;
        socket.listen(4096)?;
        TcpListener::from_std(socket.into()).map(Self::Tcp)
    }

    /// With the real port, where port 0 was asked for.
    pub fn url(&self, scheme: &str) -> String {
        match self {
            Self::Tcp(listener) => {
                listener.local_addr().map(|address| format!("{scheme}://{address}")).unwrap_or_default()
            }
            Self::Unix(_, path) => format!("unix:{}:", path.display()),
        }
    }

    pub async fn accept(&self) -> Accepted {
        loop {
            let accepted = match self {
                Self::Tcp(it) => {
                    it.accept().await.and_then(|(stream, peer)| Ok(Accepted::Tcp(stream.into_std()?, peer.ip())))
                }
                Self::Unix(it, _) => it.accept().await.and_then(|(stream, _)| stream.into_std()).map(Accepted::Unix),
            };
            match accepted {
                Ok(accepted) => return accepted,
                Err(error) if error.kind() == io::ErrorKind::ConnectionAborted => {}
                // Most likely there are no file descriptors left, and trying again at once would only spin.
                Err(error) => {
                    tracing::error!("cannot accept a connection: {error}");
                    tokio::time::sleep(Duration::from_millis(100)).await;
                }
            }
        }
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        if let Self::Unix(_, path) = self {
            let _ = std::fs::remove_file(path);
        }
    }
}

impl Accepted {
    /// A caller on a Unix socket is on this machine, so its address is taken to be 127.0.0.1.
    pub fn ip(&self) -> IpAddr {
        if let Self::Tcp(_, ip) = self { *ip } else { Ipv4Addr::LOCALHOST.into() }
    }

    /// Joins the event loop of this thread.
    pub fn into_stream(self) -> io::Result<Box<dyn Stream>> {
        Ok(match self {
            Self::Tcp(stream, _) => Box::new(stream.set_nodelay(true).and_then(|()| TcpStream::from_std(stream))?),
            Self::Unix(stream) => Box::new(UnixStream::from_std(stream)?),
        })
    }
}

/// A socket file that a killed process left behind is replaced; one in use, or any other file, is not.
async fn remove_if_abandoned(path: &Path) -> io::Result<()> {
    let is_socket = path.symlink_metadata().is_ok_and(|file| file.file_type().is_socket());
    if is_socket && UnixStream::connect(path).await.is_err_and(|error| error.kind() == io::ErrorKind::ConnectionRefused)
    {
        std::fs::remove_file(path)?;
    }
    Ok(())
}
