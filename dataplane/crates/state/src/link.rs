//! A service's mapping, which follows it from segment to segment, or the reason that there is none.

use std::io::{self, Read, Write};
use std::net::Shutdown;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixStream};
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, PoisonError, RwLock, RwLockWriteGuard};
use std::time::{Duration, Instant};

use crosstie_proto::state::Attachment;
use crosstie_shm::variables::Variables;
use crosstie_shm::{Error as Local, Segment, receive_descriptors};
use rustix::event::{PollFd, PollFlags, poll};

use crate::wire;

const PATIENCE: Duration = Duration::from_secs(10);

pub(crate) struct Link(RwLock<Result<Mapping, Arc<str>>>);

pub(crate) struct Mapping {
    pub(crate) segment: Segment,
    pub(crate) variables: Variables,
    socket: Arc<UnixStream>,
    /// Tells this segment from every other that the process has had.
    generation: u64,
}

impl Link {
    pub(crate) fn new(reason: &str) -> Arc<Self> {
        Arc::new(Self(RwLock::new(Err(reason.into()))))
    }

    /// Runs `operation` on the current segment, again if that turns out to be retired. The outer
    /// error says why there is no mapping.
    #[inline]
    pub(crate) fn run<T>(
        &self,
        mut operation: impl FnMut(&Mapping) -> Result<T, Local>,
    ) -> Result<Result<T, Local>, Arc<str>> {
        let mut first_failure = None;
        loop {
            let link = self.0.read().unwrap_or_else(PoisonError::into_inner);
            let mapping = link.as_ref().map_err(Arc::clone)?;
            let failure = match operation(mapping) {
                Err(failure @ (Local::Moved | Local::Corrupt(_))) => failure,
                outcome => return Ok(outcome),
            };
            let generation = mapping.generation;
            drop(link);
            let in_time = first_failure.get_or_insert_with(Instant::now).elapsed() < PATIENCE;
            if !self.follow(generation, &failure) || !in_time {
                return Ok(Err(failure));
            }
        }
    }

    /// Gets the segment from the worker's socket. It blocks.
    pub(crate) fn map(self: &Arc<Self>, offer: &Attachment, path: &Path) -> io::Result<()> {
        let socket = Arc::new(connect(offer, path)?);
        let (segment, variables) = fetch(&socket, wire::MAP)?.ok_or(io::ErrorKind::InvalidData)?;
        let (link, watched) = (Arc::downgrade(self), socket.clone());
        let mut slot = self.lock();
        // A thread of its own, so that a busy runtime cannot keep writes going to an orphaned segment.
        std::thread::Builder::new().name("crosstie-state".into()).spawn(move || {
            let hangup = || poll(&mut [PollFd::new(&watched, PollFlags::RDHUP)], None);
            let _ = rustix::io::retry_on_intr(hangup);
            let Some(link) = link.upgrade() else { return };
            let mut slot = link.lock();
            if slot.as_ref().is_ok_and(|mapping| Arc::ptr_eq(&mapping.socket, &watched)) {
                *slot = Err("the worker has closed its socket".into());
            }
        })?;
        *slot = Ok(Mapping { segment, variables, socket, generation: generation() });
        Ok(())
    }

    pub(crate) fn unmap(&self, reason: &str) {
        *self.lock() = Err(reason.into());
    }

    /// Asks for the segment after `generation`. False if there is none, so that trying again is no use.
    #[cold]
    fn follow(&self, generation: u64, failure: &Local) -> bool {
        let mut slot = self.lock();
        let Some(mapping) = slot.as_mut().ok().filter(|mapping| mapping.generation == generation)
        else {
            return true;
        };
        match fetch(
            &mapping.socket,
            if *failure == Local::Moved { wire::MAP } else { wire::SUSPECT },
        ) {
            Ok(None) => return false,
            Ok(Some(next)) => {
                (mapping.segment, mapping.variables) = next;
                mapping.generation = self::generation();
            }
            Err(error) => *slot = Err(format!("the next segment did not come: {error}").into()),
        }
        true
    }

    fn lock(&self) -> RwLockWriteGuard<'_, Result<Mapping, Arc<str>>> {
        self.0.write().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        let _ = self.socket.shutdown(Shutdown::Both);
    }
}

fn generation() -> u64 {
    static COUNT: AtomicU64 = AtomicU64::new(0);
    COUNT.fetch_add(1, Ordering::Relaxed)
}

fn connect(offer: &Attachment, path: &Path) -> io::Result<UnixStream> {
    let near = UnixStream::connect_addr(&SocketAddr::from_abstract_name(&offer.socket)?);
    let mut socket = near.or_else(|_| UnixStream::connect(path)).map_err(|error| {
        let path = path.display();
        io::Error::other(format!(
            "the worker is not in this network namespace, nor at {path}: {error}"
        ))
    })?;
    socket.set_read_timeout(Some(PATIENCE))?;
    socket.set_write_timeout(Some(PATIENCE))?;
    let mut proof = vec![0; offer.proof.len()];
    let greeted = socket.write_all(&[&[wire::VERSION], &offer.ticket[..]].concat());
    if greeted.and_then(|()| socket.read_exact(&mut proof)).is_err() || proof != offer.proof {
        return Err(io::Error::other("the socket is not that of the worker that gRPC reached"));
    }
    Ok(socket)
}

/// Nothing if the worker has no other segment than the last that it sent.
fn fetch(mut socket: &UnixStream, mut request: u8) -> io::Result<Option<(Segment, Variables)>> {
    let start = Instant::now();
    let mut failure = None;
    while start.elapsed() < PATIENCE {
        socket.write_all(&[request])?;
        let (length, descriptors) = receive_descriptors(socket, &mut [0])?;
        if length == 0 {
            return Err(io::Error::other("the worker has closed its socket"));
        }
        let Ok([segment, notice]) = <[_; 2]>::try_from(descriptors) else { break };
        let attached = Segment::attach_supervised(segment, notice)
            .and_then(|segment| Ok((segment.read(Variables::find)?, segment)));
        match attached {
            Ok((variables, segment)) => return Ok(Some((segment, variables))),
            Err(error) => {
                request = if error == Local::Moved { wire::MAP } else { wire::SUSPECT };
                failure = Some(io::Error::other(error));
            }
        }
    }
    failure.map_or(Ok(None), Err)
}
