//! Several workers of one realm, joined by links whose bytes the test carries.

use std::collections::{BTreeMap, VecDeque};
use std::ops::{Index, IndexMut};

use crosstie_router::{Output, Realm, RealmConfig, Record, SessionKey};
use crosstie_wamp::Scratch;
use crosstie_wamp::frame::Batch;
use serde_json::Value;

use crate::host::{Client, Host, at, config, flatten, only};

/// One end of a link, and the records on their way from it.
struct End {
    key: SessionKey,
    in_flight: VecDeque<Vec<u8>>,
}

pub struct Cluster {
    workers: Vec<Realm>,
    ends: BTreeMap<(usize, usize), End>,
    config: Box<dyn Fn() -> RealmConfig>,
    starts: u64,
    pub now: u64,
}

impl Cluster {
    pub fn new(size: usize) -> Self {
        Self::with(size, config)
    }

    pub fn with(size: usize, config: impl Fn() -> RealmConfig + 'static) -> Self {
        let mut cluster = Self {
            workers: Vec::new(),
            ends: BTreeMap::new(),
            config: Box::new(config),
            starts: 0,
            now: 0,
        };
        for index in 0..size {
            let worker = cluster.start(index, size);
            cluster.workers.push(worker);
        }
        cluster.heal();
        cluster
    }

    fn start(&mut self, index: usize, size: usize) -> Realm {
        self.starts += 1;
        let mut realm = Realm::new((self.config)(), self.starts, at(self.now));
        let names: Vec<_> =
            (0..size).filter(|other| *other != index).map(|other| other.to_string()).collect();
        realm.set_peers(&names.iter().map(String::as_str).collect::<Vec<_>>()).unwrap();
        realm
    }

    /// Kills a worker and starts it again. Its peers notice nothing by themselves.
    pub fn restart(&mut self, index: usize) {
        self.ends.retain(|(from, _), _| *from != index);
        self.workers[index] = self.start(index, self.workers.len());
    }

    pub fn reconfigure(&mut self, index: usize) {
        self.workers[index].configure((self.config)());
    }

    /// Makes a new link. What was on its way over the old one is lost.
    pub fn link(&mut self, a: usize, b: usize) {
        for (from, to) in [(a, b), (b, a)] {
            let key = self[from].attach_link(&to.to_string(), 0).unwrap();
            if let Some(old) = self.ends.insert((from, to), End { key, in_flight: VecDeque::new() })
            {
                self[from].release(old.key);
            }
        }
    }

    /// Closes one end of a link. The other is left to find out.
    pub fn drop_end(&mut self, from: usize, to: usize) {
        if let Some(end) = self.ends.remove(&(from, to)) {
            self[from].release(end.key);
        }
    }

    pub fn cut(&mut self, a: usize, b: usize) {
        self.drop_end(a, b);
        self.drop_end(b, a);
    }

    /// Links every pair that lacks a sound link, until all is quiet.
    pub fn heal(&mut self) {
        self.settle();
        for (a, b) in self.pairs().filter(|(a, b)| a < b) {
            if !self.ends.contains_key(&(a, b)) || !self.ends.contains_key(&(b, a)) {
                self.link(a, b);
            }
        }
        self.settle();
    }

    fn pairs(&self) -> impl Iterator<Item = (usize, usize)> + use<> {
        let size = self.workers.len();
        (0..size).flat_map(move |a| (0..size).map(move |b| (a, b))).filter(|(a, b)| a != b)
    }

    /// Delivers up to `limit` records in one direction.
    pub fn carry(&mut self, from: usize, to: usize, limit: usize) {
        self.carry_counting(from, to, limit);
    }

    fn carry_counting(&mut self, from: usize, to: usize, limit: usize) -> usize {
        let Some(end) = self.ends.get_mut(&(from, to)) else { return 0 };
        let mut output = Output::default();
        let ending = self.workers[from].take_output(end.key, &mut output);
        end.in_flight
            .extend(Batch::prefixed(&flatten(&mut output)).map(|record| record.unwrap().to_vec()));
        let records: Vec<_> = end.in_flight.drain(..limit.min(end.in_flight.len())).collect();
        if let Some(receiver) = self.ends.get(&(to, from)) {
            for record in &records {
                let scratch = Scratch::new();
                self.workers[to].receive_record(
                    receiver.key,
                    &Record::decode(record, &scratch).unwrap(),
                    &scratch,
                );
            }
        }
        if ending.is_some() {
            self.drop_end(from, to);
        }
        records.len()
    }

    /// Delivers records until there are none.
    pub fn settle(&mut self) {
        while self
            .pairs()
            .map(|(from, to)| self.carry_counting(from, to, usize::MAX))
            .sum::<usize>()
            > 0
        {}
    }

    /// Lets time go by with nothing delivered.
    pub fn pass(&mut self, milliseconds: u64) {
        self.now += milliseconds;
        self.workers.iter_mut().for_each(|worker| worker.advance(at(self.now)));
    }

    /// Lets time go by with the links working.
    pub fn run_for(&mut self, milliseconds: u64) {
        for _ in 0..milliseconds / 500 {
            self.pass(500);
            self.settle();
        }
    }

    pub fn client(&mut self, worker: usize) -> (usize, Client) {
        let client = self[worker].client();
        self.settle();
        (worker, client)
    }

    pub fn say(&mut self, (worker, client): (usize, Client), message: Value) {
        self[worker].say(client, message);
        self.settle();
    }

    pub fn hear(&mut self, (worker, client): (usize, Client)) -> Vec<Value> {
        self[worker].hear(client)
    }

    #[track_caller]
    pub fn ask(&mut self, client: (usize, Client), message: Value) -> Value {
        self.say(client, message);
        only(self.hear(client))
    }
}

impl Index<usize> for Cluster {
    type Output = Realm;

    fn index(&self, worker: usize) -> &Realm {
        &self.workers[worker]
    }
}

impl IndexMut<usize> for Cluster {
    fn index_mut(&mut self, worker: usize) -> &mut Realm {
        &mut self.workers[worker]
    }
}
