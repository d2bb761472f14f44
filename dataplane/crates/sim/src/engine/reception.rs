//! Taking events and promises from other servers, and no more of them than fit.

use super::agenda::Agenda;
use super::inlet::Inlet;
use crate::{Error, EventEnvelope, Inbox, Link, Location, PromiseEnvelope};

/// While the agenda is larger than this, events are taken only from the servers that are awaited.
pub(super) const ROOMY_BYTES: usize = 8 << 20;

/// A link from another server.
pub(super) struct Entrance<'t> {
    pub(super) link: &'t Link,
    pub(super) peer: usize,
    pub(super) inlet: Inlet,
}

pub(super) struct Reception<'a, 't> {
    pub(super) agenda: &'a mut Agenda<'t>,
    pub(super) entrances: &'a mut [Entrance<'t>],
    /// By link.
    pub(super) indices: &'a [u32],
    /// By peer, and so sorted.
    pub(super) servers: &'a [Location],
    /// By peer.
    pub(super) awaited: &'a [bool],
    pub(super) until: f64,
}

impl Reception<'_, '_> {
    #[cold]
    fn breach(&self, index: usize, fault: &str) -> Error {
        let Entrance { link, peer, .. } = self.entrances[index];
        let fault = format!("from {} to {}, {fault}", link.sender(), link.target());
        Error::Protocol { server: self.servers[peer].clone(), fault }
    }
}

impl Inbox for Reception<'_, '_> {
    fn has_room(&self, server: &Location) -> bool {
        self.agenda.bytes < ROOMY_BYTES
            || self.servers.binary_search(server).is_ok_and(|peer| self.awaited[peer])
    }

    #[inline]
    fn receive_event(&mut self, event: EventEnvelope<'_>) -> Result<(), Error> {
        let index = self.indices[event.link.id as usize] as usize;
        let Entrance { link, inlet, .. } = &mut self.entrances[index];
        if let Err(fault) = inlet.event(event.epoch) {
            return Err(self.breach(index, &fault));
        }
        if event.epoch < self.until {
            self.agenda.add_event(link, event.epoch, event.data, event.headers);
        } else if let Err(fault) = inlet.check_uncounted() {
            return Err(self.breach(index, &fault));
        }
        Ok(())
    }

    #[inline]
    fn receive_promise(&mut self, promise: PromiseEnvelope<'_>) -> Result<(), Error> {
        let index = self.indices[promise.link.id as usize] as usize;
        let inlet = &mut self.entrances[index].inlet;
        let kept = inlet.promise(promise.seqnr, promise.epoch, promise.num_events);
        kept.map_err(|fault| self.breach(index, &fault))
    }
}
