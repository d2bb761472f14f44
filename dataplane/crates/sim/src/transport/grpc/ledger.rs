//! What has been sent, kept, received and acknowledged on one lane. It does no I/O.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use bytes::Bytes;
use crosstie_proto::simulation::Presence;
use crosstie_proto::simulation::presence::State;

use crate::address::shorten;
use crate::network::DISAGREES;
use crate::{Error, Location};

/// No further frame is kept for a peer while this much is unacknowledged, in two or more.
const WINDOW_BYTES: usize = 2 << 20;
const MAX_INBOX_BYTES: usize = 64 << 20;
/// What a frame is counted as in the inbox, besides its bytes.
const FRAME_COST: usize = 32;

pub(super) struct Ledger {
    /// By peer.
    pub(super) accounts: Vec<Account>,
    /// Counts connections, so that the remains of an old one take no request.
    pub(super) connection: u64,
    /// Why the worker is out of reach, while it is.
    outage: Option<String>,
    refusal: Option<String>,
    leaving: Option<String>,
    pub(super) has_ended: bool,
    turn: usize,
}

/// A request to send.
pub(super) enum Due {
    Ack { peer: String, number: u64 },
    Batch { peer: String, number: u64, frame: Bytes },
    Leave(String),
}

impl Ledger {
    pub(super) fn new(peers: &[&Location]) -> Self {
        Self {
            accounts: peers.iter().map(|&peer| Account::new(peer.clone())).collect(),
            connection: 0,
            outage: Some("it does not answer".into()),
            refusal: None,
            leaving: None,
            has_ended: false,
            turn: 0,
        }
    }

    /// `None` for a server that has no link with this one.
    pub(super) fn account(&mut self, name: &str) -> Option<&mut Account> {
        self.accounts.iter_mut().find(|account| account.name == name)
    }

    pub(super) fn next_due(&mut self) -> Option<Due> {
        if let Some(failure) = &self.leaving {
            return Some(Due::Leave(failure.clone()));
        }
        (0..self.accounts.len()).find_map(|_| {
            self.turn = (self.turn + 1) % self.accounts.len();
            self.accounts[self.turn].next_due()
        })
    }

    pub(super) fn connected(&mut self) {
        self.outage = None;
    }

    pub(super) fn disconnected(&mut self, cause: String) {
        self.connection += 1;
        self.outage = Some(cause);
        self.accounts.iter_mut().for_each(Account::lose_sight);
    }

    pub(super) fn refused(&mut self, cause: String) {
        self.refusal = Some(cause);
    }

    /// Returns false if it is leaving already.
    pub(super) fn leave(&mut self, failure: &str) -> bool {
        let is_first = self.leaving.is_none();
        self.leaving.get_or_insert_with(|| failure.into());
        is_first
    }

    /// Why a peer is lost, if it is.
    pub(super) fn loss(&self, peer: usize, patience: Duration) -> Result<Option<String>, Error> {
        if let Some(cause) = &self.refusal {
            return Err(Error::Worker(format!("refused: {cause}")));
        }
        match (&self.accounts[peer].standing, &self.outage) {
            (Standing::Lost(reason), _) => Ok(Some(reason.clone())),
            (Standing::Away(since), _) if since.elapsed() < patience => Ok(None),
            (Standing::Away(_), None) => Ok(Some(format!("it has been absent for {patience:?}"))),
            (Standing::Away(_), Some(cause)) => {
                Err(Error::Worker(format!("has been out of reach for {patience:?}: {cause}")))
            }
            (Standing::Present | Standing::Finished, _) => Ok(None),
        }
    }
}

pub(super) struct Account {
    location: Location,
    name: String,
    incarnation: Option<u64>,
    standing: Standing,
    breach: Option<String>,
    /// The frames after those that are acknowledged, and how many of them are on their way.
    kept: VecDeque<Bytes>,
    kept_bytes: usize,
    acknowledged: u64,
    sent: usize,
    inbox: VecDeque<Vec<u8>>,
    inbox_bytes: usize,
    /// A batch is acknowledged when the server takes it, so a slow server slows its senders.
    taken: u64,
    is_ack_due: bool,
}

enum Standing {
    Away(Instant),
    Present,
    Finished,
    Lost(String),
}

impl Account {
    fn new(location: Location) -> Self {
        Self {
            name: location.to_string(),
            location,
            incarnation: None,
            standing: Standing::Away(Instant::now()),
            breach: None,
            kept: VecDeque::new(),
            kept_bytes: 0,
            acknowledged: 0,
            sent: 0,
            inbox: VecDeque::new(),
            inbox_bytes: 0,
            taken: 0,
            is_ack_due: false,
        }
    }

    /// Takes the frame for sending, if the window has room.
    pub(super) fn keep(&mut self, frame: &mut Vec<u8>) -> bool {
        let has_room = self.kept_bytes < WINDOW_BYTES || self.kept.len() < 2;
        if has_room {
            self.kept_bytes += frame.len();
            self.kept.push_back(std::mem::take(frame).into());
        }
        has_room
    }

    pub(super) fn take(&mut self) -> Result<Option<Vec<u8>>, Error> {
        if let Some(fault) = &self.breach {
            return Err(Error::Protocol { server: self.location.clone(), fault: fault.clone() });
        }
        Ok(self.inbox.pop_front().inspect(|frame| {
            self.inbox_bytes -= frame.len() + FRAME_COST;
            (self.taken, self.is_ack_due) = (self.taken + 1, true);
        }))
    }

    pub(super) fn is_drained(&self) -> bool {
        self.inbox.is_empty()
    }

    pub(super) fn is_delivered(&self) -> bool {
        self.kept.is_empty() || self.has_finished()
    }

    pub(super) fn has_finished(&self) -> bool {
        matches!(self.standing, Standing::Finished)
    }

    /// Whether this is the next batch. Any other is a repeat, or follows a gap that the peer will
    /// fill when it hears of the join that ended it.
    pub(super) fn expects(&self, number: u64) -> bool {
        number == self.taken + self.inbox.len() as u64 + 1 && self.breach.is_none()
    }

    pub(super) fn on_batch(&mut self, frame: Result<Vec<u8>, String>) {
        match frame {
            Ok(_) if self.inbox_bytes > MAX_INBOX_BYTES => {
                self.breach = Some("it sends on without waiting for acknowledgements".into());
            }
            Ok(frame) => {
                self.inbox_bytes += frame.len() + FRAME_COST;
                self.inbox.push_back(frame);
            }
            Err(fault) => self.breach = Some(fault),
        }
    }

    pub(super) fn on_ack(&mut self, number: u64) {
        while self.acknowledged < number {
            let Some(frame) = self.kept.pop_front() else {
                self.breach = Some(format!("it acknowledged batch {number}, which was never sent"));
                return;
            };
            self.kept_bytes -= frame.len();
            (self.acknowledged, self.sent) = (self.acknowledged + 1, self.sent.saturating_sub(1));
        }
    }

    pub(super) fn on_presence(&mut self, presence: &Presence, fingerprint: &str) {
        let state = presence.state();
        let agrees = presence.fingerprint.is_empty() || presence.fingerprint == fingerprint;
        if state == State::Joined {
            self.incarnation.get_or_insert(presence.incarnation);
        }
        self.standing = match (self.incarnation, state) {
            _ if matches!(self.standing, Standing::Finished | Standing::Lost(_)) => return,
            (None, _) => return,
            (Some(known), _) if known != presence.incarnation => {
                Standing::Lost("it was started again, and has lost its state".into())
            }
            _ if !agrees => Standing::Lost(DISAGREES.into()),
            (_, State::Joined) => {
                (self.sent, self.is_ack_due) = (0, self.taken > 0);
                Standing::Present
            }
            (_, State::Finished) => Standing::Finished,
            (_, State::Failed) => Standing::Lost(shorten(&presence.failure).into()),
            (_, State::Away | State::Unspecified) => return self.lose_sight(),
        };
    }

    fn lose_sight(&mut self) {
        if matches!(self.standing, Standing::Present) {
            self.standing = Standing::Away(Instant::now());
        }
    }

    fn next_due(&mut self) -> Option<Due> {
        if !matches!(self.standing, Standing::Present) {
            return None;
        }
        if std::mem::take(&mut self.is_ack_due) {
            return Some(Due::Ack { peer: self.name.clone(), number: self.taken });
        }
        let frame = self.kept.get(self.sent)?.clone();
        self.sent += 1;
        Some(Due::Batch {
            peer: self.name.clone(),
            number: self.acknowledged + self.sent as u64,
            frame,
        })
    }
}
