//! Running all processes of a placement, each as a thread.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::thread;

use crosstie_sim::{AddressBook, Error, Network, Outcome, Run, ServerRouter, Topology};

pub const REPLICATION: &str = "r";

/// The servers of two nodes, so that each transport joins them.
pub const PAIRS: [[&str; 2]; 3] = [["h/0/0", "h/0/1"], ["h/0/0", "h/1/0"], ["h/0/0", "i/0/0"]];

pub struct Stage {
    pub book: AddressBook,
    /// The host and process of each node.
    pub places: Vec<(String, u32)>,
}

impl Stage {
    /// Places the nodes in turn. Host names get a prefix that no other test has.
    pub fn new(topology: &Topology, servers: &[&str]) -> Self {
        static STAGES: AtomicU32 = AtomicU32::new(0);
        let prefix = format!("{}-{}-", std::process::id(), STAGES.fetch_add(1, Ordering::Relaxed));
        let (mut book, mut places) = (AddressBook::new(), Vec::new());
        for (node, server) in topology.nodes().iter().zip(servers) {
            let server = format!("{prefix}{server}");
            book.assign(REPLICATION, node, server.parse().unwrap());
            let mut parts = server.split('/');
            places.push((parts.next().unwrap().into(), parts.next().unwrap().parse().unwrap()));
        }
        Self { book, places }
    }

    /// Runs the process that has this node.
    pub fn part(&self, run: &Run, node: usize) -> Result<Outcome, Error> {
        let (host, process) = &self.places[node];
        run.as_process(&self.book, host, *process)
    }

    pub fn parts(&self, run: &Run) -> Vec<Result<Outcome, Error>> {
        thread::scope(|scope| {
            let start = |(host, process): &(String, u32)| {
                let (host, process) = (host.clone(), *process);
                scope.spawn(move || run.as_process(&self.book, &host, process))
            };
            let threads: Vec<_> = self.processes().into_iter().map(start).collect();
            threads.into_iter().map(|thread| thread.join().unwrap()).collect()
        })
    }

    pub fn whole(&self, run: &Run) -> Outcome {
        let mut whole = Outcome::default();
        self.parts(run).into_iter().for_each(|part| whole.merge(part.unwrap()));
        whole
    }

    /// In the order of their locations.
    pub fn routers(&self, network: &Network, topology: &Arc<Topology>) -> Vec<ServerRouter> {
        thread::scope(|scope| {
            let start = |(host, process): &(String, u32)| {
                let (host, process) = (host.clone(), *process);
                scope.spawn(move || {
                    network.connect(topology, &self.book, REPLICATION, &host, process)
                })
            };
            let threads: Vec<_> = self.processes().into_iter().map(start).collect();
            threads.into_iter().flat_map(|thread| thread.join().unwrap().unwrap()).collect()
        })
    }

    fn processes(&self) -> BTreeSet<&(String, u32)> {
        self.places.iter().collect()
    }
}
