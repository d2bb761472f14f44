//! Whom a server waits for, and whether they are still there.

use super::reception::{Entrance, ROOMY_BYTES};
use super::server::Server;
use crate::Error;
use crate::progress::Awaited;

impl<S> Server<'_, S> {
    /// With a full agenda, opens the door to the peers that hold this server up, and at length
    /// to those that may hold them up in turn. Returns whether it opened any.
    pub(super) fn await_peers(&mut self, is_overdue: bool) -> bool {
        let Some((next, _)) = self.node.agenda.next() else { return false };
        if self.node.agenda.bytes < ROOMY_BYTES {
            return false;
        }
        let peers = &self.node.router.peers;
        let is_congested = self.node.router.is_congested();
        let mut awaited: Vec<bool> =
            peers.iter().map(|peer| is_congested && peer.has_backlog()).collect();
        for entrance in self.entrances.iter().filter(|entrance| entrance.inlet.horizon <= next) {
            awaited[entrance.peer] = true;
        }
        if is_overdue {
            let circles: Vec<_> = peers
                .iter()
                .zip(&awaited)
                .filter(|(_, is)| **is)
                .map(|(peer, _)| peer.circle)
                .collect();
            awaited = peers.iter().map(|peer| circles.contains(&peer.circle)).collect();
        }
        std::mem::replace(&mut self.awaited, awaited) != self.awaited
    }

    /// Fails if a peer has gone while a link with it is open.
    pub(super) fn check_peers(&mut self) -> Result<(), Error> {
        for (server, reason) in self.node.router.departures()? {
            let inlets = self.entrances.iter().map(|end| (end.peer, end.inlet.horizon));
            let outlets = self.node.outlets.iter().map(|end| (end.peer as usize, end.horizon));
            let mut ends = inlets.chain(outlets);
            if ends.any(|(peer, horizon)| horizon.is_finite() && self.servers[peer] == server) {
                return Err(Error::PeerGone { server, reason });
            }
        }
        Ok(())
    }

    pub(super) fn awaited(&self) -> Option<Awaited> {
        let router = &self.node.router;
        if router.is_congested() {
            let peer = router.peers.iter().find(|peer| peer.has_backlog())?;
            return Some(Awaited::Receiver(peer.location.clone()));
        }
        let Entrance { link, peer, inlet } = match self.node.agenda.next() {
            Some((epoch, rank)) if epoch < self.bounds.epochs[rank as usize] => return None,
            Some((_, rank)) => &self.entrances[self.bounds.causes[rank as usize]],
            None => {
                self.entrances.iter().min_by(|a, b| a.inlet.horizon.total_cmp(&b.inlet.horizon))?
            }
        };
        let (sender, target) = (link.sender().clone(), link.target().clone());
        Some(Awaited::Link {
            server: self.servers[*peer].clone(),
            sender,
            target,
            horizon: inlet.horizon,
        })
    }
}
