//! Finding the peers, on abstract sockets, and exchanging segments with them.

use std::io::{self, ErrorKind};
use std::os::fd::AsFd;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixListener, UnixStream};
use std::time::{Duration, Instant};

use crosstie_shm::{receive_descriptors, send_descriptors};
use ring::digest::{SHA256, digest};
use rustix::net::sockopt::socket_peercred;
use rustix::process::geteuid;

use super::{Egress, Ingress, Ipc};
use crate::network::{DISAGREES, Meeting};
use crate::outcome::hex;
use crate::{Error, Location};

const PAUSE: Duration = Duration::from_millis(1);

/// A transport for each pair of a server here and its peer. Each step is taken for all pairs
/// before the next, so that no order of starting can make processes wait for each other in a ring.
pub(crate) fn meet(meeting: &Meeting, pairs: &[(&Location, &Location)]) -> Result<Vec<Ipc>, Error> {
    let mut suitors = Vec::new();
    for &(server, peer) in pairs {
        suitors.push(Suitor::new(meeting, server, peer).map_err(|error| match error.kind() {
            ErrorKind::AddrInUse => Error::Invalid(format!("server {server} is running already")),
            _ => Error::system("listen for another process")(error),
        })?);
    }
    let (start, patience) = (Instant::now(), meeting.network.patience);
    loop {
        for suitor in suitors.iter_mut().filter(|suitor| suitor.socket.is_none()) {
            suitor.try_connect().map_err(Error::system("reach another process"))?;
        }
        let Some(absent) = suitors.iter().find(|suitor| suitor.socket.is_none()) else { break };
        if start.elapsed() >= patience {
            return Err(gone(absent.peer, &format!("it did not start within {patience:?}")));
        }
        std::thread::sleep(PAUSE);
    }

    let mut greeted = Vec::new();
    for (peer, socket) in suitors.into_iter().filter_map(|it| Some((it.peer, it.socket?))) {
        let made = Egress::new(meeting.network.block_threshold);
        let (egress, segment) = made.map_err(Error::system("make shared memory"))?;
        send_descriptors(&socket, meeting.fingerprint.as_bytes(), &[segment.as_fd()])
            .map_err(|_| gone(peer, "it gave up while starting"))?;
        greeted.push((peer, socket, egress));
    }
    let complete = |(peer, socket, egress): (&Location, UnixStream, Egress)| {
        let ingress = hear_greeting(meeting, peer, &socket)?;
        socket.set_nonblocking(true).map_err(Error::system("set up a socket"))?;
        Ok(Ipc {
            peer: peer.clone(),
            socket,
            egress,
            ingress,
            reason: Vec::new(),
            is_closed: false,
        })
    };
    greeted.into_iter().map(complete).collect()
}

fn hear_greeting(
    meeting: &Meeting,
    peer: &Location,
    socket: &UnixStream,
) -> Result<Ingress, Error> {
    let patience = meeting.network.patience.max(PAUSE);
    socket.set_read_timeout(Some(patience)).map_err(Error::system("set up a socket"))?;
    let mut fingerprint = vec![0; meeting.fingerprint.len()];
    let segment =
        receive_descriptors(socket, &mut fingerprint).ok().and_then(|(_, mut all)| all.pop());
    let segment = segment.ok_or_else(|| gone(peer, "it gave up while starting"))?;
    if fingerprint != meeting.fingerprint.as_bytes() {
        return Err(gone(peer, DISAGREES));
    }
    Ingress::new(segment).map_err(Error::system("attach to shared memory"))
}

fn gone(peer: &Location, reason: &str) -> Error {
    Error::PeerGone { server: peer.clone(), reason: reason.into() }
}

/// Of each pair, the lower location listens.
struct Suitor<'a> {
    peer: &'a Location,
    address: SocketAddr,
    listener: Option<UnixListener>,
    socket: Option<UnixStream>,
}

impl<'a> Suitor<'a> {
    fn new(meeting: &Meeting, server: &Location, peer: &'a Location) -> io::Result<Self> {
        let (namespace, replication) = (&meeting.network.namespace, meeting.replication);
        let (user, lower, higher) = (geteuid().as_raw(), server.min(peer), server.max(peer));
        let name = format!("{user} {namespace} {replication} {lower} {higher}");
        let name = format!("crosstie-sim-{}", hex(digest(&SHA256, name.as_bytes()).as_ref()));
        let address = SocketAddr::from_abstract_name(name)?;
        let listener = (server < peer).then(|| UnixListener::bind_addr(&address)).transpose()?;
        listener.iter().try_for_each(|listener| listener.set_nonblocking(true))?;
        Ok(Self { peer, address, listener, socket: None })
    }

    fn try_connect(&mut self) -> io::Result<()> {
        let socket = match &self.listener {
            Some(listener) => listener.accept().map(|(socket, _)| socket),
            None => UnixStream::connect_addr(&self.address),
        };
        match socket {
            // An abstract socket has no permissions, so anybody may be at the other end.
            Ok(socket) if socket_peercred(&socket)?.uid != geteuid() => {}
            Ok(socket) => (self.socket, self.listener) = (Some(socket), None),
            Err(error)
                if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::ConnectionRefused) => {
            }
            Err(error) => return Err(error),
        }
        Ok(())
    }
}
