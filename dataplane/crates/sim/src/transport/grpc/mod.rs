//! Between hosts: streams to a worker, which passes batches on.
//!
//! Batches are numbered and acknowledged from end to end, so a run outlives broken connections and
//! restarted workers. Each lane has a connection and a thread of its own.

mod codec;
mod ledger;
mod stream;

use std::hash::{BuildHasher, RandomState};
use std::sync::{Arc, Condvar, Mutex};
use std::time::Duration;

use crosstie_proto::simulation::{self as proto, Join};
use ledger::Ledger;
use tokio::sync::Notify;

use super::{Bell, Lane, Transport, lock};
use crate::network::Meeting;
use crate::{Error, Location, Topology};

/// A server that has failed does not wait long to say so.
const LAST_WORDS: Duration = Duration::from_secs(2);

/// One server's two streams, which all its peers on other hosts share.
pub(crate) struct Session {
    lines: [Arc<Line>; 2],
    patience: Duration,
}

/// What a server shares with the thread of one lane.
struct Line {
    ledger: Mutex<Ledger>,
    join: Join,
    topology: Arc<Topology>,
    bell: Arc<Bell>,
    /// The ledger may have a request to send.
    has_news: Notify,
    is_abandoned: Notify,
    has_ended: Condvar,
}

impl Session {
    pub(crate) fn start(
        meeting: &Meeting,
        server: &Location,
        peers: &[&Location],
        bell: &Arc<Bell>,
    ) -> Result<Arc<Self>, Error> {
        let Some(worker) = &meeting.network.worker else {
            let peer = peers[0];
            return Err(Error::Invalid(format!("server {peer} is on another host: name a worker")));
        };
        let incarnation = RandomState::new().hash_one(());
        let lines = [proto::Lane::Events, proto::Lane::Promises].map(|lane| {
            Arc::new(Line {
                ledger: Mutex::new(Ledger::new(peers)),
                join: Join {
                    replication: meeting.replication.into(),
                    server: server.to_string(),
                    lane: lane.into(),
                    incarnation,
                    fingerprint: meeting.fingerprint.clone(),
                },
                topology: meeting.topology.clone(),
                bell: bell.clone(),
                has_news: Notify::new(),
                is_abandoned: Notify::new(),
                has_ended: Condvar::new(),
            })
        });
        let session = Arc::new(Self { lines, patience: meeting.network.patience });
        for line in &session.lines {
            stream::spawn(line.clone(), worker.clone(), meeting.network.compresses)
                .map_err(Error::system("start a thread"))?;
        }
        Ok(session)
    }

    pub(crate) fn transport(self: &Arc<Self>, peer: usize) -> Grpc {
        Grpc { session: self.clone(), peer, has_news: [false; 2] }
    }

    /// Tells the worker, and waits for it to confirm. `failure` is empty after a whole run. Only
    /// the first call counts.
    pub(crate) fn leave(&self, failure: &str) {
        let lines: Vec<_> =
            self.lines.iter().filter(|line| lock(&line.ledger).leave(failure)).collect();
        lines.iter().for_each(|line| line.has_news.notify_waiters());
        let patience = if failure.is_empty() { self.patience } else { LAST_WORDS };
        for line in lines {
            let ledger = lock(&line.ledger);
            drop(line.has_ended.wait_timeout_while(ledger, patience, |ledger| !ledger.has_ended));
            line.is_abandoned.notify_one();
        }
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        self.leave("it stopped before the end");
    }
}

pub(crate) struct Grpc {
    session: Arc<Session>,
    peer: usize,
    has_news: [bool; 2],
}

impl Transport for Grpc {
    fn try_send(&mut self, lane: Lane, frame: &mut Vec<u8>) -> Result<bool, Error> {
        let is_sent =
            lock(&self.session.lines[lane as usize].ledger).accounts[self.peer].keep(frame);
        self.has_news[lane as usize] |= is_sent;
        Ok(is_sent)
    }

    fn try_receive(&mut self, lane: Lane, frame: &mut Vec<u8>) -> Result<bool, Error> {
        let next = lock(&self.session.lines[lane as usize].ledger).accounts[self.peer].take()?;
        self.has_news[lane as usize] |= next.is_some();
        Ok(next.map(|next| *frame = next).is_some())
    }

    fn notify(&mut self) {
        for (line, has_news) in self.session.lines.iter().zip(std::mem::take(&mut self.has_news)) {
            if has_news {
                line.has_news.notify_waiters();
            }
        }
    }

    fn departure(&mut self) -> Result<Option<String>, Error> {
        let mut finished = 0;
        for line in &self.session.lines {
            let ledger = lock(&line.ledger);
            if let Some(reason) = ledger.loss(self.peer, self.session.patience)? {
                return Ok(Some(reason));
            }
            finished += usize::from(ledger.accounts[self.peer].has_finished());
        }
        Ok((finished == 2).then(|| "it has finished".into()))
    }

    fn is_drained(&mut self) -> Result<bool, Error> {
        Ok(self
            .session
            .lines
            .iter()
            .all(|line| lock(&line.ledger).accounts[self.peer].is_drained()))
    }

    fn is_delivered(&self) -> bool {
        self.session.lines.iter().all(|line| lock(&line.ledger).accounts[self.peer].is_delivered())
    }

    /// The session tells all peers at once.
    fn fail(&mut self, _reason: &str) {}
}
