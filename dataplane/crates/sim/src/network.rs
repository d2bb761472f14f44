//! Choosing and opening the transport between each pair of servers.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use ring::digest::{Context, SHA256};

use crate::address::check_name;
use crate::outcome::hex;
use crate::router::{Peer, Route};
use crate::transport::{Bell, Transport, grpc, in_process, ipc};
use crate::{AddressBook, Connection, Error, Location, ServerRouter, Topology, frame};

pub(crate) const DISAGREES: &str = "it has another topology, address book, seed or end";

/// The settings of the transports.
#[derive(Clone, Debug)]
pub struct Network {
    pub(crate) worker: Option<Connection>,
    pub(crate) compresses: bool,
    pub(crate) block_threshold: usize,
    pub(crate) patience: Duration,
    /// Keeps runs with the same address book from meeting each other on one machine.
    pub(crate) namespace: String,
    /// What servers must agree on, beyond the topology and its placement.
    pub(crate) terms: String,
}

impl Default for Network {
    fn default() -> Self {
        Self {
            worker: None,
            compresses: false,
            block_threshold: 64 << 10,
            patience: Duration::from_secs(30),
            namespace: String::new(),
            terms: String::new(),
        }
    }
}

/// The replication that a process takes part in.
pub(crate) struct Meeting<'a> {
    pub(crate) network: &'a Network,
    pub(crate) topology: &'a Arc<Topology>,
    pub(crate) replication: &'a str,
    pub(crate) fingerprint: String,
}

impl Network {
    /// For servers of one host.
    pub fn new() -> Self {
        Self::default()
    }

    /// Reaches other hosts through this worker.
    #[must_use]
    pub fn worker(self, worker: Connection) -> Self {
        Self { worker: Some(worker), ..self }
    }

    /// Compresses, with gzip, what goes to and from the worker.
    #[must_use]
    pub fn compress(self, compresses: bool) -> Self {
        Self { compresses, ..self }
    }

    /// Between processes, data larger than this go in a block of memory of their own and not
    /// through the ring. A power of two from 1 KiB to 1 MiB, and 64 KiB by default.
    #[must_use]
    pub fn block_threshold(self, bytes: usize) -> Self {
        Self { block_threshold: bytes, ..self }
    }

    /// How long a peer or the worker may be absent, at the start too. 30 seconds by default.
    #[must_use]
    pub fn patience(self, patience: Duration) -> Self {
        Self { patience, ..self }
    }

    /// The routers of the servers that the book places in this process, in the order of their
    /// threads. It waits for the linked processes of the same host to do likewise.
    pub fn connect(
        &self,
        topology: &Arc<Topology>,
        book: &AddressBook,
        replication: &str,
        host: &str,
        process: u32,
    ) -> Result<Vec<ServerRouter>, Error> {
        check_name("replication", replication)?;
        if !self.block_threshold.is_power_of_two()
            || !(1 << 10..=1 << 20).contains(&self.block_threshold)
        {
            return Err(Error::Invalid(
                "the block threshold is a power of two from 1 KiB to 1 MiB".into(),
            ));
        }
        let placement = book.placement(replication, topology)?;
        let ends = |link| {
            let (sender, target) = topology.nodes_of(link);
            (placement[sender], placement[target])
        };
        let mut neighbours: Neighbours =
            placement.iter().map(|&at| (at, BTreeSet::new())).collect();
        for (one, other) in topology.links.iter().map(ends).filter(|(one, other)| one != other) {
            neighbours.entry(one).or_default().insert(other);
            neighbours.entry(other).or_default().insert(one);
        }
        let mut routers = BTreeMap::new();
        for &server in neighbours.keys().filter(|server| server.is_in(host, process)) {
            let (bell, threshold) = (Arc::new(Bell::new()?), self.block_threshold);
            let router =
                ServerRouter::new(topology.clone(), replication, server.clone(), bell, threshold);
            routers.insert(server, router);
        }

        let fingerprint = self.fingerprint(topology, &placement);
        let meeting = Meeting { network: self, topology, replication, fingerprint };
        let mut transports = meeting.open(&mut routers, &neighbours)?;
        for (&server, router) in &mut routers {
            let circles = circles(&neighbours, server);
            for &peer in &neighbours[server] {
                let transport = transports.remove(&(server, peer)).expect("each pair was opened");
                router.peers.push(Peer::new(peer.clone(), circles[peer], transport));
            }
            let index = |at| router.peers.partition_point(|peer| &peer.location < at) as u32;
            let route = |(sender, target)| match (sender == server, target == server) {
                (true, true) => Route::Within,
                (true, false) => Route::Out(index(target)),
                (false, true) => Route::In(index(sender)),
                (false, false) => Route::Elsewhere,
            };
            router.routes = topology.links.iter().map(ends).map(route).collect();
        }
        Ok(routers.into_values().collect())
    }

    pub(crate) fn fingerprint(&self, topology: &Topology, placement: &[&Location]) -> String {
        let mut hash = Context::new(&SHA256);
        hash.update(format!("{} {}\n", frame::VERSION, self.terms).as_bytes());
        for place in &topology.simprocs {
            hash.update(format!("{} {}\n", place.address, placement[place.node]).as_bytes());
        }
        for link in &topology.links {
            hash.update(format!("{} {} {:?}\n", link.from, link.to, link.lookahead).as_bytes());
        }
        hex(hash.finish().as_ref())
    }
}

type Neighbours<'a> = BTreeMap<&'a Location, BTreeSet<&'a Location>>;
type Transports<'a> = BTreeMap<(&'a Location, &'a Location), Box<dyn Transport>>;

impl Meeting<'_> {
    /// By the server here and its peer.
    fn open<'a>(
        &self,
        routers: &mut BTreeMap<&'a Location, ServerRouter>,
        neighbours: &Neighbours<'a>,
    ) -> Result<Transports<'a>, Error> {
        let (mut transports, mut on_host) = (Transports::new(), Vec::new());
        let bells: BTreeMap<_, _> =
            routers.iter().map(|(&at, router)| (at, router.bell.clone())).collect();
        for (&server, router) in routers {
            let mut far = Vec::new();
            for &peer in &neighbours[server] {
                match bells.get(peer) {
                    Some(_) if peer < server => {}
                    Some(bell) => {
                        let (here, there) = in_process::pair(router.bell.clone(), bell.clone());
                        transports.insert((server, peer), Box::new(here));
                        transports.insert((peer, server), Box::new(there));
                    }
                    None if peer.host == server.host => on_host.push((server, peer)),
                    None => far.push(peer),
                }
            }
            if !far.is_empty() {
                let session = grpc::Session::start(self, server, &far, &router.bell)?;
                for (index, peer) in far.into_iter().enumerate() {
                    transports.insert((server, peer), Box::new(session.transport(index)));
                }
                router.session = Some(session);
            }
        }
        for (&pair, transport) in on_host.iter().zip(ipc::meet(self, &on_host)?) {
            transports.insert(pair, Box::new(transport));
        }
        Ok(transports)
    }
}

/// Numbers the parts into which the servers fall without `server`.
fn circles<'a>(neighbours: &Neighbours<'a>, server: &Location) -> BTreeMap<&'a Location, usize> {
    let mut circles = BTreeMap::new();
    for (circle, &peer) in neighbours[server].iter().enumerate() {
        let mut frontier = vec![peer];
        while let Some(next) = frontier.pop() {
            if next != server && !circles.contains_key(next) {
                circles.insert(next, circle);
                frontier.extend(&neighbours[next]);
            }
        }
    }
    circles
}
