//! TCP and Unix sockets behind one type.

use std::io;
use std::net::SocketAddr;
use std::os::fd::OwnedFd;
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use crosstie_crds::snapshot::{Address, Transport};
use socket2::{Domain, SockRef, TcpKeepalive, Type};
use tokio::net::{TcpListener, TcpStream, UnixListener, UnixStream};
use tokio_util::either::Either;

use crate::{ApplyError, Options};

const BACKLOG: i32 = 4096;

pub(crate) type Socket = Either<TcpStream, UnixStream>;

pub(super) enum ListeningSocket {
    Tcp(TcpListener),
    Unix(UnixListener, PathBuf),
}

impl ListeningSocket {
    pub(super) fn bind(transport: &Transport, options: &Options) -> Result<Self, ApplyError> {
        let (bound, address) = match &transport.address {
            Address::Unix(path) => (bind_unix(Path::new(path)), path.clone()),
            Address::Port(port) => match options.address(*port) {
                Ok(address) => (bind_tcp(address).map(Self::Tcp), address.to_string()),
                Err(error) => (Err(error), format!("port {port}")),
            },
        };
        bound.map_err(|cause| ApplyError::Listen {
            transport: transport.name.clone(),
            address,
            cause,
        })
    }

    /// The address and port, or the path.
    pub(super) fn location(&self) -> String {
        match self {
            Self::Tcp(listener) => {
                listener.local_addr().map(|address| address.to_string()).unwrap_or_default()
            }
            Self::Unix(_, path) => path.display().to_string(),
        }
    }

    pub(super) async fn accept(&self) -> io::Result<(Socket, Option<SocketAddr>)> {
        Ok(match self {
            Self::Unix(listener, _) => (Either::Right(listener.accept().await?.0), None),
            Self::Tcp(listener) => {
                let (stream, peer) = listener.accept().await?;
                (Either::Left(stream), Some(SocketAddr::new(peer.ip().to_canonical(), peer.port())))
            }
        })
    }
}

impl Drop for ListeningSocket {
    fn drop(&mut self) {
        if let Self::Unix(_, path) = self {
            let _ = std::fs::remove_file(path);
        }
    }
}

pub(crate) fn bind_tcp(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = socket2::Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    socket.set_reuse_address(true)?;
    socket.set_nonblocking(true)?;
    socket.bind(&address.into())?;
    socket.listen(BACKLOG)?;
    TcpListener::from_std(socket.into())
}

fn bind_unix(path: &Path) -> io::Result<ListeningSocket> {
    // A worker that was killed leaves its socket behind. One that answers belongs to somebody.
    let is_socket = path.symlink_metadata().is_ok_and(|file| file.file_type().is_socket());
    let refused = |error: io::Error| error.kind() == io::ErrorKind::ConnectionRefused;
    if is_socket && std::os::unix::net::UnixStream::connect(path).is_err_and(refused) {
        std::fs::remove_file(path)?;
    }
    Ok(ListeningSocket::Unix(UnixListener::bind(path)?, path.into()))
}

/// Turns off Nagle's delay, and has the kernel find a peer that has been gone for `idle`. That is
/// the only check on a RawSocket peer that is not pinged.
pub(crate) fn tune_tcp(stream: &TcpStream, idle: Duration) -> io::Result<()> {
    const PROBES: u32 = 3;
    // Linux takes whole seconds, from 1 to 32,767.
    let seconds = |time: Duration| Duration::from_secs(time.as_secs().clamp(1, 32_767));

    stream.set_nodelay(true)?;
    let keepalive = TcpKeepalive::new().with_time(seconds(idle / 2)).with_retries(PROBES);
    SockRef::from(stream).set_tcp_keepalive(&keepalive.with_interval(seconds(idle / 2 / PROBES)))
}

/// Takes a socket away from Tokio. It stays non-blocking.
pub(super) fn detach(socket: Socket) -> io::Result<OwnedFd> {
    Ok(match socket {
        Either::Left(stream) => stream.into_std()?.into(),
        Either::Right(stream) => stream.into_std()?.into(),
    })
}
