//! One server's end of all its transports.

mod outbox;

use std::sync::Arc;
use std::time::Duration;

use outbox::Outbox;

use crate::envelope::check_size;
use crate::frame::{self, Reader};
use crate::transport::{Bell, Lane, Transport, grpc, wait};
use crate::{Error, EventEnvelope, Headers, Inbox, Link, Location, PromiseEnvelope, Topology};

/// Bytes that wait for a transport, beyond which the sender should pause.
const BACKLOG_BYTES: usize = 4 << 20;
/// Frames taken from one lane at a time, so that a fast peer cannot keep a server from its work.
const FRAMES_AT_ONCE: usize = 16;

/// Sends each envelope to the server of its target, by the nearest transport. A [`Run`] uses one
/// for each server; [`Network::connect`] makes them for an engine of your own.
///
/// Sending never blocks. Envelopes gather until [`flush`](Self::flush), and a caller that heeds
/// [`is_congested`](Self::is_congested) bounds them.
///
/// [`Run`]: crate::Run
/// [`Network::connect`]: crate::Network::connect
pub struct ServerRouter {
    topology: Arc<Topology>,
    replication: String,
    location: Location,
    pub(crate) peers: Vec<Peer>,
    /// By link.
    pub(crate) routes: Vec<Route>,
    pub(crate) bell: Arc<Bell>,
    pub(crate) session: Option<Arc<grpc::Session>>,
    block_threshold: usize,
    backlog: usize,
    frame: Vec<u8>,
}

/// How a link touches this server, with the index of the peer at its other end.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Route {
    Within,
    Out(u32),
    In(u32),
    Elsewhere,
}

pub(crate) struct Peer {
    pub(crate) location: Location,
    /// Peers of one circle are linked other than through this server, so can hold each other up.
    pub(crate) circle: usize,
    transport: Box<dyn Transport>,
    outboxes: [Outbox; 2],
    is_owed_notice: bool,
}

impl Peer {
    pub(crate) fn new(location: Location, circle: usize, transport: Box<dyn Transport>) -> Self {
        Self { location, circle, transport, outboxes: Default::default(), is_owed_notice: false }
    }

    pub(crate) fn has_backlog(&self) -> bool {
        !self.outboxes.iter().all(Outbox::is_empty)
    }
}

impl ServerRouter {
    pub(crate) fn new(
        topology: Arc<Topology>,
        replication: &str,
        location: Location,
        bell: Arc<Bell>,
        block_threshold: usize,
    ) -> Self {
        Self {
            topology,
            replication: replication.into(),
            location,
            peers: Vec::new(),
            routes: Vec::new(),
            bell,
            session: None,
            block_threshold,
            backlog: 0,
            frame: Vec::new(),
        }
    }

    /// The server that this belongs to.
    pub fn location(&self) -> &Location {
        &self.location
    }

    /// Queues an event from a node of this server to a node of another.
    pub fn send_event(&mut self, event: EventEnvelope<'_>) -> Result<(), Error> {
        check_size(event.data, event.headers)?;
        let peer = self.peer_for(event.replication, event.link)?;
        self.put_event(peer, event.link, event.epoch, event.data, event.headers);
        Ok(())
    }

    /// Queues a promise from a node of this server to a node of another.
    pub fn send_promise(&mut self, promise: PromiseEnvelope<'_>) -> Result<(), Error> {
        let peer = self.peer_for(promise.replication, promise.link)?;
        self.put_promise(peer, promise.link, promise.seqnr, promise.epoch, promise.num_events);
        Ok(())
    }

    /// Whether 4 MiB are waiting for peers to take them.
    #[inline]
    pub fn is_congested(&self) -> bool {
        self.backlog >= BACKLOG_BYTES
    }

    /// Hands the transports as much as they take. Returns whether that was anything.
    pub fn flush(&mut self) -> Result<bool, Error> {
        let before = self.backlog;
        for peer in &mut self.peers {
            for lane in Lane::BOTH {
                let sent = peer.outboxes[lane as usize].drain(lane, peer.transport.as_mut())?;
                self.backlog -= sent;
                peer.is_owed_notice |= sent > 0;
            }
            if std::mem::take(&mut peer.is_owed_notice) {
                peer.transport.notify();
            }
        }
        Ok(self.backlog < before)
    }

    /// Gives `inbox` some of what has arrived. Returns whether that was anything.
    pub fn receive(&mut self, inbox: &mut impl Inbox) -> Result<bool, Error> {
        let mut has_received = false;
        for index in 0..self.peers.len() {
            for lane in Lane::BOTH {
                for _ in 0..FRAMES_AT_ONCE {
                    let peer = &mut self.peers[index];
                    let is_wanted = lane == Lane::Promises || inbox.has_room(&peer.location);
                    if !is_wanted || !peer.transport.try_receive(lane, &mut self.frame)? {
                        break;
                    }
                    (has_received, peer.is_owed_notice) = (true, true);
                    self.deliver(index, lane, inbox)?;
                }
            }
        }
        Ok(has_received)
    }

    /// Returns when there may be more to receive or room to send, or else after `timeout`.
    pub fn wait(&mut self, timeout: Duration) {
        let doorbells = self.peers.iter_mut().filter_map(|peer| peer.transport.doorbell());
        wait(&self.bell, &mut doorbells.collect::<Vec<_>>(), timeout);
    }

    /// The peers from which nothing more will come, each with the reason.
    pub fn departures(&mut self) -> Result<Vec<(Location, String)>, Error> {
        let mut departures = Vec::new();
        for peer in &mut self.peers {
            if let Some(reason) = peer.transport.departure()?
                && peer.transport.is_drained()?
            {
                departures.push((peer.location.clone(), reason));
            }
        }
        Ok(departures)
    }

    /// Waits until all that was sent is safe with its receivers, and leaves.
    pub fn finish(mut self) -> Result<(), Error> {
        while self.try_finish()?.is_some() {
            self.wait(Duration::from_millis(100));
        }
        Ok(())
    }

    /// Leaves, and tells the peers why.
    pub fn fail(mut self, reason: &str) {
        self.tell_failure(reason);
    }

    /// Leaves if it can, or else names a peer that has yet to take something.
    pub(crate) fn try_finish(&mut self) -> Result<Option<Location>, Error> {
        self.flush()?;
        let is_pending = |peer: &Peer| peer.has_backlog() || !peer.transport.is_delivered();
        let mut pending = None;
        for peer in self.peers.iter_mut().filter(|peer| is_pending(peer)) {
            let server = peer.location.clone();
            match peer.transport.departure()? {
                Some(reason) if is_pending(peer) => return Err(Error::PeerGone { server, reason }),
                _ => pending = Some(server),
            }
        }
        if let Some(session) = self.session.as_ref().filter(|_| pending.is_none()) {
            session.leave("");
        }
        Ok(pending)
    }

    pub(crate) fn tell_failure(&mut self, reason: &str) {
        let reason = crate::address::shorten(reason);
        self.peers.iter_mut().for_each(|peer| peer.transport.fail(reason));
        if let Some(session) = &self.session {
            session.leave(if reason.is_empty() { "it failed" } else { reason });
        }
    }

    #[inline]
    pub(crate) fn put_event(
        &mut self,
        peer: u32,
        link: &Link,
        epoch: f64,
        data: &[u8],
        headers: &Headers,
    ) {
        let outbox = &mut self.peers[peer as usize].outboxes[Lane::Events as usize];
        let put = |frame: &mut Vec<u8>| frame::put_event(frame, link, epoch, data, headers);
        self.backlog += outbox.put(data.len() > self.block_threshold, put);
    }

    #[inline]
    pub(crate) fn put_promise(
        &mut self,
        peer: u32,
        link: &Link,
        seqnr: u64,
        epoch: f64,
        events: Option<u32>,
    ) {
        let outbox = &mut self.peers[peer as usize].outboxes[Lane::Promises as usize];
        let put = |frame: &mut Vec<u8>| frame::put_promise(frame, link, seqnr, epoch, events);
        self.backlog += outbox.put(false, put);
    }

    fn peer_for(&self, replication: &str, link: &Link) -> Result<u32, Error> {
        let is_own =
            self.topology.links.get(link.id as usize).is_some_and(|own| std::ptr::eq(own, link));
        match self.routes.get(link.id as usize) {
            Some(&Route::Out(peer)) if is_own && replication == self.replication => Ok(peer),
            _ => Err(Error::Invalid(format!(
                "in replication `{replication}`, the link from {} to {} does not leave server {}",
                link.sender(),
                link.target(),
                self.location
            ))),
        }
    }

    fn deliver(&self, peer: usize, lane: Lane, inbox: &mut impl Inbox) -> Result<(), Error> {
        let breach = |fault| Error::Protocol { server: self.peers[peer].location.clone(), fault };
        let malformed = || breach("it sent a malformed frame".into());
        let check = |link: &Link| match self.routes[link.id as usize] {
            Route::In(from) if from as usize == peer => Ok(()),
            _ => Err(breach(format!("{} to {} is not its link", link.sender(), link.target()))),
        };
        let (replication, mut headers) = (&self.replication, Headers::new());
        let mut reader = Reader { bytes: &self.frame, links: &self.topology.links };
        while !reader.bytes.is_empty() {
            if lane == Lane::Events {
                let (link, epoch, data) = reader.event(&mut headers).ok_or_else(malformed)?;
                check(link)?;
                let headers = &headers;
                inbox.receive_event(EventEnvelope { replication, link, epoch, data, headers })?;
            } else {
                let (link, seqnr, epoch, events) = reader.promise().ok_or_else(malformed)?;
                check(link)?;
                inbox.receive_promise(PromiseEnvelope::new(
                    replication,
                    link,
                    seqnr,
                    epoch,
                    events,
                ))?;
            }
        }
        Ok(())
    }
}
