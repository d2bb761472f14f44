//! One replication of a model, and the ways to execute it.

use std::sync::Arc;
use std::thread;
use std::time::Duration;

use crosstie_metastore::Metastore;

use crate::engine::serve;
use crate::model::Maker;
use crate::{
    AddressBook, Cbor, Error, Gathering, Json, Location, Model, Network, Outcome, Progress,
    Serializer, ServerRouter, Team, Topology,
};

const MAX_SERVERS: u32 = 1024;

type Observer<'a> = Box<dyn Fn(&Progress) + Sync + 'a>;

/// A model, a seed, a replication's name and an end: all that decides the result. Where the nodes
/// run decides nothing.
pub struct Run<'a, S = Json> {
    pub(crate) topology: &'a Arc<Topology>,
    pub(crate) serializer: &'a S,
    pub(crate) maker: &'a dyn Maker<S>,
    pub(crate) replication: String,
    pub(crate) until: f64,
    pub(crate) seed: u64,
    pub(crate) keeps_trace: bool,
    pub(crate) max_queued_bytes: usize,
    pub(crate) stall_timeout: Option<Duration>,
    pub(crate) observer: Option<Observer<'a>>,
    network: Network,
}

impl<'a, S: Serializer> Run<'a, S> {
    /// Runs the epochs from 0 to just before `until`. Each name of a replication has random
    /// numbers of its own.
    pub fn new(model: &'a Model<'_, S>, replication: &str, until: f64) -> Self {
        Self {
            topology: &model.topology,
            serializer: &model.serializer,
            maker: model,
            replication: replication.into(),
            until,
            seed: 0,
            keeps_trace: false,
            max_queued_bytes: 1 << 30,
            stall_timeout: None,
            observer: None,
            network: Network::new(),
        }
    }

    /// 0 by default.
    #[must_use]
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Keeps [`Outcome::trace`], all of it in memory.
    #[must_use]
    pub fn keep_trace(self, keeps_trace: bool) -> Self {
        Self { keeps_trace, ..self }
    }

    /// Fails the run if the events that wait on one server take more. 1 GiB by default.
    #[must_use]
    pub fn max_queued_bytes(self, max_queued_bytes: usize) -> Self {
        Self { max_queued_bytes, ..self }
    }

    /// Fails the run if a server stands still for this long. By default a stall is only reported.
    #[must_use]
    pub fn stall_timeout(self, timeout: Duration) -> Self {
        Self { stall_timeout: Some(timeout), ..self }
    }

    /// Takes the servers' reports, which otherwise go to standard error.
    #[must_use]
    pub fn on_progress(self, observer: impl Fn(&Progress) + Sync + 'a) -> Self {
        Self { observer: Some(Box::new(observer)), ..self }
    }

    /// Sets up the transports.
    #[must_use]
    pub fn network(self, network: Network) -> Self {
        Self { network, ..self }
    }

    /// Spreads the nodes over threads of this process.
    pub fn on_threads(&self, threads: u32) -> Result<Outcome, Error> {
        self.as_process(&self.spread(1, threads)?, Team::HOST, 0)
    }

    /// Spreads the nodes over the team's processes, with this many threads in each. All of them
    /// call this, and get the whole outcome; only the leader's has the text of the trace.
    pub fn on_team(&self, team: &mut Team, threads: u32) -> Result<Outcome, Error> {
        let network = Network { namespace: team.namespace.clone(), ..self.network.clone() };
        let book = self.spread(team.size, threads)?;
        let part = self.execute(network, &book, Team::HOST, team.index);
        team.combine(part)
    }

    /// Runs the servers that the book places in this process, each on a thread, and returns
    /// their part of the outcome. If it places none here, that is empty.
    pub fn as_process(
        &self,
        book: &AddressBook,
        host: &str,
        process: u32,
    ) -> Result<Outcome, Error> {
        self.execute(self.network.clone(), book, host, process)
    }

    /// The way for this process to share its part of the outcome, and to get the others'.
    pub fn gathering(
        &self,
        store: &Metastore,
        book: &AddressBook,
        host: &str,
        process: u32,
    ) -> Result<Gathering, Error> {
        let network = self.with_terms(self.network.clone());
        let placement = book.placement(&self.replication, self.topology)?;
        let run = network.fingerprint(self.topology, &placement);
        let mut processes: Vec<_> = placement.into_iter().cloned().collect();
        processes.sort();
        processes.dedup_by(|later, first| later.is_in(&first.host, first.process));
        Ok(Gathering {
            store: store.with_serializer(Cbor),
            replication: self.replication.clone(),
            run,
            here: Location::new(host, process, 0)?,
            processes,
            patience: network.patience,
        })
    }

    fn with_terms(&self, network: Network) -> Network {
        Network { terms: format!("{} {:?}", self.seed, self.until), ..network }
    }

    fn spread(&self, processes: u32, threads: u32) -> Result<AddressBook, Error> {
        if !(1..=MAX_SERVERS).contains(&processes.saturating_mul(threads)) {
            return Err(Error::Invalid(format!(
                "a run has from 1 to {MAX_SERVERS} threads in all"
            )));
        }
        let locate = |index| Location::new(Team::HOST, index / threads, index % threads);
        let servers: Vec<_> = (0..processes * threads).map(locate).collect::<Result<_, _>>()?;
        let mut book = AddressBook::new();
        book.spread(&self.replication, self.topology, &servers);
        Ok(book)
    }

    fn execute(
        &self,
        network: Network,
        book: &AddressBook,
        host: &str,
        process: u32,
    ) -> Result<Outcome, Error> {
        self.check_end()?;
        let topology = self.topology;
        let network = self.with_terms(network);
        let placement = &book.placement(&self.replication, topology)?;
        let routers = network.connect(topology, book, &self.replication, host, process)?;
        let serve = |mut router: ServerRouter| {
            let here = router.location().clone();
            let part = serve(self, &mut router, |node| *placement[node] == here);
            part.inspect_err(|error| router.tell_failure(&error.to_string()))
        };
        let mut parts = thread::scope(|scope| {
            let mut threads = Vec::new();
            for router in routers {
                let thread = thread::Builder::new().name(router.location().to_string());
                let started = thread.spawn_scoped(scope, move || serve(router));
                threads.push(started.map_err(Error::system("start a thread"))?);
            }
            let ends = threads.into_iter().map(thread::ScopedJoinHandle::join);
            let parts =
                ends.map(|end| end.unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
            Ok::<Vec<_>, Error>(parts.collect())
        })?;
        // One failure takes the other threads with it. Theirs are not the news.
        parts.sort_by_key(|part| match part {
            Err(Error::PeerGone { server, .. }) => 1 + u8::from(server.is_in(host, process)),
            _ => 0,
        });
        let mut outcome = Outcome::default();
        for part in parts {
            outcome.merge(part?);
        }
        Ok(outcome)
    }

    fn check_end(&self) -> Result<(), Error> {
        let until = self.until;
        if !(until > 0.0 && until.is_finite()) {
            return Err(Error::Invalid(format!(
                "a run cannot end at {until:?}: give a finite, positive epoch"
            )));
        }
        let mut links = self.topology.links.iter();
        match links.find(|link| link.lookahead > 0.0 && link.lookahead < until.next_up() - until) {
            None => Ok(()),
            Some(link) => Err(Error::Invalid(format!(
                "the lookahead from {} to {} is lost in rounding before epoch {until:?}",
                link.sender(),
                link.target()
            ))),
        }
    }
}
