//! How soon other servers could affect each simproc: shortest paths from the inlets.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::agenda::bits;
use super::reception::Entrance;
use crate::Topology;
use crate::router::Route;

pub(super) struct Bounds {
    /// By rank: the earliest epoch of any event that an inlet could still cause there.
    pub(super) epochs: Vec<f64>,
    /// By rank: that inlet.
    pub(super) causes: Vec<usize>,
    /// By rank: the targets on this server, each with its lookahead.
    successors: Vec<Vec<(u32, f64)>>,
    /// The least lookahead among all those.
    least_lookahead: f64,
    own: Vec<u32>,
    frontier: BinaryHeap<Reverse<(u64, u32)>>,
}

impl Bounds {
    pub(super) fn new(topology: &Topology, routes: &[Route], own: Vec<u32>) -> Self {
        let count = topology.simprocs.len();
        let (mut successors, mut least_lookahead) = (vec![Vec::new(); count], f64::INFINITY);
        for link in topology.links.iter().filter(|link| routes[link.id as usize] == Route::Within) {
            successors[link.from as usize].push((link.to, link.lookahead));
            least_lookahead = least_lookahead.min(link.lookahead);
        }
        let (epochs, causes) = (vec![f64::INFINITY; count], vec![0; count]);
        Self { epochs, causes, successors, least_lookahead, own, frontier: BinaryHeap::new() }
    }

    pub(super) fn update(&mut self, entrances: &[Entrance]) {
        for &rank in &self.own {
            self.epochs[rank as usize] = f64::INFINITY;
        }
        for (index, Entrance { link, inlet, .. }) in entrances.iter().enumerate() {
            let target = link.to as usize;
            if inlet.horizon < self.epochs[target] {
                (self.epochs[target], self.causes[target]) = (inlet.horizon, index);
            }
        }
        let bounds = self.own.iter().map(|&rank| (self.epochs[rank as usize], rank));
        // A path that starts later than this improves on nothing. In a dense model, all do.
        let latest = bounds.clone().fold(0.0, |latest, (epoch, _)| epoch.max(latest));
        let starts = bounds.filter(|(epoch, _)| epoch + self.least_lookahead < latest);
        self.frontier.extend(starts.map(|(epoch, rank)| Reverse((bits(epoch), rank))));

        while let Some(Reverse((key, rank))) = self.frontier.pop() {
            let (epoch, cause) = (self.epochs[rank as usize], self.causes[rank as usize]);
            if key > bits(epoch) {
                continue;
            }
            for &(target, lookahead) in &self.successors[rank as usize] {
                if epoch + lookahead < self.epochs[target as usize] {
                    self.epochs[target as usize] = epoch + lookahead;
                    self.causes[target as usize] = cause;
                    self.frontier.push(Reverse((bits(epoch + lookahead), target)));
                }
            }
        }
    }
}
