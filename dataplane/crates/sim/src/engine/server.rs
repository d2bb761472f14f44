//! One thread's loop: receive, run what is safe, promise, send.

use std::time::{Duration, Instant};

use super::bounds::Bounds;
use super::controller::WITHIN;
use super::outlet::Outlet;
use super::reception::{Entrance, Reception};
use super::trace::Trace;
use super::watchman::Watchman;
use crate::progress::Awaited;
use crate::router::Route;
use crate::{
    Error, Event, Location, NodeController, Outcome, Random, Run, Serializer, ServerRouter, Simproc,
};

/// A server runs for this long between exchanges, or longer if those are dear.
const SHORTEST_SLICE: Duration = Duration::from_micros(30);
const LONGEST_SLICE: Duration = Duration::from_millis(5);
const STEPS_PER_LOOK_AT_THE_CLOCK: u32 = 32;
const NAP: Duration = Duration::from_millis(10);

/// Runs the nodes for which `is_own` holds.
pub(crate) fn serve<S: Serializer>(
    run: &Run<S>,
    router: &mut ServerRouter,
    is_own: impl Fn(usize) -> bool,
) -> Result<Outcome, Error> {
    let mut watchman = Watchman::new(run, router.location().clone(), is_own(0));
    let mut server = Server::new(run, router, is_own);
    server.start()?;
    server.run(&mut watchman)?;
    while let Some(peer) = server.node.router.try_finish()? {
        server.node.router.wait(NAP);
        watchman.look(run.until, server.events, || Some(Awaited::Receiver(peer)))?;
    }
    Ok(server.into_outcome())
}

type Resident<'t, S> = (Box<dyn Simproc<S> + 't>, Trace);

pub(super) struct Server<'t, S> {
    pub(super) node: NodeController<'t, S>,
    /// By rank, for those of this server.
    simprocs: Vec<Option<Resident<'t, S>>>,
    pub(super) entrances: Vec<Entrance<'t>>,
    pub(super) bounds: Bounds,
    /// By peer.
    pub(super) servers: Vec<Location>,
    pub(super) awaited: Vec<bool>,
    batch: Vec<Event<'t>>,
    events: u64,
    keeps_trace: bool,
    max_queued_bytes: usize,
}

impl<'t, S: Serializer> Server<'t, S> {
    fn new(run: &'t Run<S>, router: &'t mut ServerRouter, is_own: impl Fn(usize) -> bool) -> Self {
        let topology = &**run.topology;
        let (mut outlets, mut entrances) = (Vec::new(), Vec::new());
        let mut indices = vec![WITHIN; topology.links.len()];
        for ((link, route), index) in topology.links.iter().zip(&router.routes).zip(&mut indices) {
            if let Route::Out(peer) = *route {
                *index = outlets.len() as u32;
                outlets.push(Outlet::new(link, peer));
            } else if let Route::In(peer) = *route {
                *index = entrances.len() as u32;
                entrances.push(Entrance { link, peer: peer as usize, inlet: Default::default() });
            }
        }
        let places = || topology.simprocs.iter();
        let own = (0..).zip(places()).filter(|(_, place)| is_own(place.node)).map(|(rank, _)| rank);
        let make = |address| (run.maker.make(address), Trace::default());
        Self {
            simprocs: places()
                .map(|place| is_own(place.node).then(|| make(&place.address)))
                .collect(),
            entrances,
            bounds: Bounds::new(topology, &router.routes, own.collect()),
            servers: router.peers.iter().map(|peer| peer.location.clone()).collect(),
            awaited: vec![false; router.peers.len()],
            batch: Vec::new(),
            events: 0,
            keeps_trace: run.keeps_trace,
            max_queued_bytes: run.max_queued_bytes,
            node: NodeController {
                topology,
                serializer: run.serializer,
                router,
                agenda: Default::default(),
                outlets,
                indices,
                not_before: vec![0.0; topology.links.len()],
                randoms: places()
                    .map(|at| Random::new(run.seed, &run.replication, &at.address))
                    .collect(),
                rank: 0,
                now: 0.0,
                until: run.until,
                is_woken: false,
                is_starting: true,
                packed: Vec::new(),
            },
        }
    }

    fn start(&mut self) -> Result<(), Error> {
        for (rank, simproc) in (0..).zip(&mut self.simprocs) {
            if let Some((simproc, _)) = simproc {
                self.node.rank = rank;
                simproc.start(&mut self.node).map_err(|cause| failure(&self.node, cause))?;
            }
        }
        self.node.is_starting = false;
        self.bounds.update(&self.entrances);
        self.promise();
        Ok(())
    }

    fn run(&mut self, watchman: &mut Watchman<S>) -> Result<(), Error> {
        let (mut slice, mut idle_since) = (SHORTEST_SLICE, None);
        loop {
            let before = Instant::now();
            let has_received = self.receive()?;
            let start = Instant::now();
            let has_run = self.advance(start + slice)?;
            let end = Instant::now();
            if has_received || has_run {
                self.promise();
            }
            let has_sent = self.node.router.flush()?;
            let horizon = self.horizon();
            if horizon == f64::INFINITY {
                return Ok(());
            }
            if has_run {
                let exchange = start - before + end.elapsed();
                slice = (4 * exchange).clamp(SHORTEST_SLICE, LONGEST_SLICE);
            }
            if self.servers.is_empty() {
                slice = LONGEST_SLICE;
            }
            if has_received || has_run || has_sent {
                idle_since = None;
            } else if !self.await_peers(idle_since.get_or_insert(end).elapsed() >= NAP) {
                self.node.router.wait(NAP);
            }
            if watchman.is_due(end) {
                self.check_peers()?;
                watchman.look(horizon.min(self.node.until), self.events, || self.awaited())?;
            }
        }
    }

    fn receive(&mut self) -> Result<bool, Error> {
        let has_received = self.node.router.receive(&mut Reception {
            agenda: &mut self.node.agenda,
            entrances: &mut self.entrances,
            indices: &self.node.indices,
            servers: &self.servers,
            awaited: &self.awaited,
            until: self.node.until,
        })?;
        if has_received {
            self.bounds.update(&self.entrances);
            self.awaited.fill(false);
        }
        self.check_room()?;
        Ok(has_received)
    }

    /// Runs epochs until the next is not safe, or the time is up. Returns whether it ran any.
    fn advance(&mut self, deadline: Instant) -> Result<bool, Error> {
        let mut steps = 0_u32;
        while let Some((epoch, rank)) = self.node.agenda.next()
            && epoch < self.bounds.epochs[rank as usize]
            && !self.node.router.is_congested()
        {
            self.step(epoch, rank)?;
            steps += 1;
            // Early looks too, in case each step is slow.
            let looks =
                steps.is_power_of_two() || steps.is_multiple_of(STEPS_PER_LOOK_AT_THE_CLOCK);
            if looks && Instant::now() >= deadline {
                break;
            }
        }
        Ok(steps > 0)
    }

    #[inline]
    fn step(&mut self, epoch: f64, rank: u32) -> Result<(), Error> {
        let node = &mut self.node;
        let (simproc, trace) =
            self.simprocs[rank as usize].as_mut().expect("the agenda is its own");
        (node.now, node.rank) = (epoch, rank);
        node.is_woken = node.agenda.take(&mut self.batch);
        self.events += trace.add(epoch, node.is_woken, &self.batch);
        if self.keeps_trace {
            trace.write(node.address(), epoch, node.is_woken, &self.batch);
        }
        simproc.step(node, &self.batch).map_err(|cause| failure(node, cause))?;
        self.batch.clear();
        self.check_room()
    }

    #[inline]
    fn check_room(&self) -> Result<(), Error> {
        if self.node.agenda.bytes <= self.max_queued_bytes {
            return Ok(());
        }
        let (server, limit) = (self.node.router.location(), self.max_queued_bytes);
        Err(Error::TooLarge(format!(
            "the events that wait on server {server} exceed {limit} bytes"
        )))
    }

    fn promise(&mut self) {
        let node = &mut self.node;
        let (next, next_rank) = node.agenda.next().unwrap_or((f64::INFINITY, 0));
        for outlet in &mut node.outlets {
            let link = outlet.link;
            // Simprocs of a lower rank have had their turn at the next epoch.
            let own = if link.from < next_rank { next.next_up() } else { next };
            let step = own.min(self.bounds.epochs[link.from as usize]);
            let earliest = (step + link.lookahead).max(node.not_before[link.id as usize]);
            outlet
                .advance(if earliest < node.until { earliest } else { f64::INFINITY }, node.router);
        }
    }

    /// The earliest epoch at which anything may still happen here.
    fn horizon(&self) -> f64 {
        let next = self.node.agenda.next().map_or(f64::INFINITY, |(epoch, _)| epoch);
        self.entrances.iter().fold(next, |horizon, entrance| horizon.min(entrance.inlet.horizon))
    }

    fn into_outcome(self) -> Outcome {
        let summaries =
            self.node.topology.simprocs.iter().zip(self.simprocs).filter_map(|(place, own)| {
                let (simproc, trace) = own?;
                Some((place.address.to_string(), trace.into_summary(simproc.results())))
            });
        Outcome { simprocs: summaries.collect() }
    }
}

#[cold]
fn failure<S: Serializer>(node: &NodeController<S>, cause: Error) -> Error {
    Error::Simproc { address: node.address().clone(), epoch: node.now(), cause: Box::new(cause) }
}
