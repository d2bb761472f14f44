//! What a simproc can do.

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::agenda::Agenda;
use super::outlet::Outlet;
use crate::envelope::{NO_HEADERS, check_size};
use crate::{
    Address, Error, Event, Headers, Json, Link, Random, Serializer, ServerRouter, Topology,
};

/// The index of a link that neither enters nor leaves the server.
pub(super) const WITHIN: u32 = u32::MAX;

/// A simproc's hold on its node: the time, its random numbers, and sending.
///
/// An event for a node of the same server goes straight to its queue, and any other to the
/// [`ServerRouter`]. Events and wake-ups at or after the end of the run are dropped.
pub struct NodeController<'t, S = Json> {
    pub(super) topology: &'t Topology,
    pub(super) serializer: &'t S,
    pub(super) router: &'t mut ServerRouter,
    pub(super) agenda: Agenda<'t>,
    pub(super) outlets: Vec<Outlet<'t>>,
    /// By link: its place among the outlets or the inlets.
    pub(super) indices: Vec<u32>,
    /// By link: what [`Self::send_promise`] has said.
    pub(super) not_before: Vec<f64>,
    /// By rank.
    pub(super) randoms: Vec<Random>,
    pub(super) rank: u32,
    pub(super) now: f64,
    pub(super) until: f64,
    pub(super) is_woken: bool,
    pub(super) is_starting: bool,
    pub(super) packed: Vec<u8>,
}

impl<'t, S: Serializer> NodeController<'t, S> {
    /// The epoch that is being run.
    #[inline]
    pub fn now(&self) -> f64 {
        self.now
    }

    /// The simproc that is being run.
    pub fn address(&self) -> &'t Address {
        &self.topology.simprocs[self.rank as usize].address
    }

    /// The links from this simproc, in the order of their adding.
    #[inline]
    pub fn links(&self) -> &'t [Link] {
        self.topology.links_from(self.rank)
    }

    /// This simproc's own random numbers.
    #[inline]
    pub fn random(&mut self) -> &mut Random {
        &mut self.randoms[self.rank as usize]
    }

    /// Whether [`wake_at`](Self::wake_at) asked for this epoch.
    pub fn is_woken(&self) -> bool {
        self.is_woken
    }

    /// Asks for a step at a later epoch, or from [`Simproc::start`](crate::Simproc::start) at any.
    #[inline]
    pub fn wake_at(&mut self, epoch: f64) -> Result<(), Error> {
        let earliest = if self.is_starting { 0.0 } else { self.now.next_up() };
        if !(earliest..).contains(&epoch) {
            return Err(Error::TooEarly { what: "a wake-up".into(), epoch, earliest });
        }
        if epoch < self.until {
            self.agenda.add_wake_up(epoch, self.rank);
        }
        Ok(())
    }

    /// Reads an event's data with the model's serializer.
    pub fn unpack<T: DeserializeOwned>(&self, event: &Event) -> Result<T, Error> {
        self.serializer.unpack(event.data()).map_err(Error::Serialization)
    }

    /// Sends `data` to happen at `epoch`, which is at least the link's lookahead from now.
    pub fn send_event<T: Serialize + ?Sized>(
        &mut self,
        target: impl Target,
        epoch: f64,
        data: &T,
    ) -> Result<(), Error> {
        self.send_event_with_headers(target, epoch, data, &NO_HEADERS)
    }

    /// [`send_event`](Self::send_event), with headers.
    pub fn send_event_with_headers<T: Serialize + ?Sized>(
        &mut self,
        target: impl Target,
        epoch: f64,
        data: &T,
        headers: &Headers,
    ) -> Result<(), Error> {
        let link = target.resolve(self.topology, self.rank)?;
        let mut packed = std::mem::take(&mut self.packed);
        packed.clear();
        self.serializer.pack(data, &mut packed).map_err(Error::Serialization)?;
        let sent = self.send(link, epoch, &packed, headers);
        self.packed = packed;
        sent
    }

    /// [`send_event`](Self::send_event) without the serializer.
    #[inline]
    pub fn send_bytes(
        &mut self,
        target: impl Target,
        epoch: f64,
        data: &[u8],
    ) -> Result<(), Error> {
        self.send(target.resolve(self.topology, self.rank)?, epoch, data, &NO_HEADERS)
    }

    /// Promises `target` that no further event will be for an epoch before this one, so that it
    /// need not wait. Infinity closes the link. The lookahead is promised without being asked.
    #[inline]
    pub fn send_promise(&mut self, target: impl Target, epoch: f64) -> Result<(), Error> {
        let link = target.resolve(self.topology, self.rank)?;
        if epoch.is_nan() {
            return Err(Error::Invalid("a promise's epoch must be a number".into()));
        }
        let not_before = &mut self.not_before[link.id as usize];
        *not_before = not_before.max(epoch);
        Ok(())
    }

    #[inline]
    fn send(
        &mut self,
        link: &'t Link,
        epoch: f64,
        data: &[u8],
        headers: &Headers,
    ) -> Result<(), Error> {
        let earliest = (self.now + link.lookahead).max(self.not_before[link.id as usize]);
        if !(earliest..).contains(&epoch) {
            return Err(too_early(link, epoch, earliest));
        }
        check_size(data, headers)?;
        if epoch >= self.until {
            return Ok(());
        }
        match self.outlets.get_mut(self.indices[link.id as usize] as usize) {
            None => self.agenda.add_event(link, epoch, data, headers),
            Some(outlet) => {
                outlet.note_event(epoch);
                self.router.put_event(outlet.peer, link, epoch, data, headers);
            }
        }
        Ok(())
    }
}

#[cold]
fn too_early(link: &Link, epoch: f64, earliest: f64) -> Error {
    Error::TooEarly { what: format!("an event for {}", link.target()), epoch, earliest }
}

/// Where to send: `"node/simproc"`, `"self/simproc"`, an [`Address`], or fastest, one of
/// [`NodeController::links`].
pub trait Target: sealed::Resolve {}

impl<T: sealed::Resolve> Target for T {}

mod sealed {
    use crate::{Address, Error, Link, Topology};

    pub trait Resolve {
        fn resolve(self, topology: &Topology, sender: u32) -> Result<&Link, Error>;
    }

    impl Resolve for &str {
        fn resolve(self, topology: &Topology, sender: u32) -> Result<&Link, Error> {
            topology.link_from(sender, self)
        }
    }

    impl Resolve for &String {
        fn resolve(self, topology: &Topology, sender: u32) -> Result<&Link, Error> {
            topology.link_from(sender, self)
        }
    }

    impl Resolve for &Address {
        fn resolve(self, topology: &Topology, sender: u32) -> Result<&Link, Error> {
            topology.link_from(sender, self.as_str())
        }
    }

    impl Resolve for &Link {
        #[inline]
        fn resolve(self, topology: &Topology, sender: u32) -> Result<&Link, Error> {
            match topology.links.get(self.id as usize) {
                Some(own) if std::ptr::eq(own, self) && own.from == sender => Ok(own),
                _ => self.target().resolve(topology, sender),
            }
        }
    }
}
