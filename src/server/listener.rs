//! TCP and Unix listening sockets, behind one face.

use std::io;
use std::net::{IpAddr, Ipv4Addr};
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use socket2::{Domain, Socket, Type};
use tokio::net::{TcpListener, UnixListener, UnixStream};

use super::wire::Stream;
use crate::config::Address;

pub enum Listener {
    Tcp(TcpListener),
    Unix(UnixListener, PathBuf),
}

impl Listener {
    pub async fn bind(address: &Address) -> io::Result<Self> {
        let bound = match address {
            Address::Tcp(host, port) => bind_tcp(host, *port).await.map(Self::Tcp),
            Address::Unix(path) => bind_unix(path).await.map(|listener| Self::Unix(listener, path.clone())),
        };
        bound.map_err(|error| {
            let help = "choose another address with --listen, or stop what is using this one";
            io::Error::new(error.kind(), format!("cannot listen on {address}: {error}\n  = help: {help}"))
        })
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

    /// A caller on a Unix socket is on this machine, so its address is taken to be 127.0.0.1.
    pub async fn accept(&self) -> (Box<dyn Stream>, IpAddr) {
        loop {
            let accepted = match self {
                Self::Tcp(listener) => listener.accept().await.map(|(stream, peer)| {
                    let _ = stream.set_nodelay(true);
                    (Box::new(stream) as Box<dyn Stream>, peer.ip())
                }),
                Self::Unix(listener, _) => {
                    listener.accept().await.map(|(stream, _)| (Box::new(stream) as _, Ipv4Addr::LOCALHOST.into()))
                }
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

async fn bind_tcp(host: &str, port: u16) -> io::Result<TcpListener> {
    let found = tokio::net::lookup_host((host, port)).await?.min_by_key(|address| address.is_ipv6());
    let address = found.ok_or(io::ErrorKind::AddrNotAvailable)?;
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    socket.set_reuse_address(true)?;
    socket.set_nonblocking(true)?;
    socket.bind(&address.into())?;
    socket.listen(4096)?;
    TcpListener::from_std(socket.into())
}

/// A socket file that a killed process left behind is replaced; one in use, or any other file, is not.
async fn bind_unix(path: &Path) -> io::Result<UnixListener> {
    let is_socket = path.symlink_metadata().is_ok_and(|file| file.file_type().is_socket());
    if is_socket && UnixStream::connect(path).await.is_err_and(|error| error.kind() == io::ErrorKind::ConnectionRefused)
    {
        std::fs::remove_file(path)?;
    }
    UnixListener::bind(path)
}
