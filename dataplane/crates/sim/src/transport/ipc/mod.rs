//! Between the processes of one host: rings in shared memory.
//!
//! Each end writes to a segment of its own. A Unix socket hands that over, wakes a sleeping peer,
//! and by closing tells of its death. Neither has a name in the file system, so the kernel frees
//! both however the processes end.

mod egress;
mod ingress;
mod meeting;

use std::io::{ErrorKind, Read};
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::net::UnixStream;

use egress::Egress;
use ingress::Ingress;
pub(crate) use meeting::meet;
use rustix::net::{SendFlags, send};

use super::{Doorbell, Lane, Transport};
use crate::{Error, Location};

/// A segment's rings. A notice is an empty message, which says that frames were sent or taken.
const RINGS: [&str; 3] = ["events", "promises", "notices"];

/// On the socket, zeros wake the peer and any other bytes are the reason for a failure.
const WAKE: u8 = 0;
const MAX_REASON_BYTES: usize = 2048;

pub(crate) struct Ipc {
    peer: Location,
    socket: UnixStream,
    egress: Egress,
    ingress: Ingress,
    reason: Vec<u8>,
    is_closed: bool,
}

impl Ipc {
    fn fault(&self, error: crosstie_shm::Error) -> Error {
        match error {
            crosstie_shm::Error::Os(_) => Error::system("use shared memory")(error),
            _ => Error::Protocol { server: self.peer.clone(), fault: error.to_string() },
        }
    }

    /// If the socket is full the peer is woken anyway, and if it is closed nobody listens.
    fn say(&self, bytes: &[u8]) {
        let _ = send(&self.socket, bytes, SendFlags::NOSIGNAL);
    }
}

impl Transport for Ipc {
    fn try_send(&mut self, lane: Lane, frame: &mut Vec<u8>) -> Result<bool, Error> {
        self.egress.try_send(lane, frame).map_err(|error| self.fault(error))
    }

    fn try_receive(&mut self, lane: Lane, frame: &mut Vec<u8>) -> Result<bool, Error> {
        self.ingress.try_receive(lane, frame).map_err(|error| self.fault(error))
    }

    fn notify(&mut self) {
        if self.egress.notice() {
            self.say(&[WAKE]);
        }
    }

    fn departure(&mut self) -> Result<Option<String>, Error> {
        self.answer();
        Ok(self.is_closed.then(|| match &self.reason[..] {
            [] => "its process has ended".into(),
            reason => String::from_utf8_lossy(reason).into(),
        }))
    }

    fn is_drained(&mut self) -> Result<bool, Error> {
        self.ingress.is_empty().map_err(|error| self.fault(error))
    }

    fn fail(&mut self, reason: &str) {
        self.say(reason.as_bytes());
    }

    fn doorbell(&mut self) -> Option<&mut dyn Doorbell> {
        if self.is_closed { None } else { Some(self) }
    }
}

impl Doorbell for Ipc {
    fn has_rung(&mut self) -> bool {
        self.ingress.take_notices()
    }

    fn doze(&mut self) {
        self.ingress.park();
    }

    fn descriptor(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }

    fn answer(&mut self) {
        let mut bytes = [0; MAX_REASON_BYTES];
        match self.socket.read(&mut bytes) {
            Ok(length @ 1..) => {
                self.reason.extend(bytes[..length].iter().filter(|&&byte| byte != WAKE));
                self.reason.truncate(MAX_REASON_BYTES);
            }
            Err(error)
                if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {}
            Ok(0) | Err(_) => self.is_closed = true,
        }
    }
}
