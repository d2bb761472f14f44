//! The servers on one lane of one replication.

use std::collections::{BTreeMap, VecDeque};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use crosstie_proto::simulation::exchange_response::Kind as Down;
use crosstie_proto::simulation::presence::State;
use crosstie_proto::simulation::{Join, Presence};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc, watch};
use tonic::Status;

use crate::transport::lock;

const MAX_MEMBERS: usize = 1024;
/// What may wait for one stream. A larger message waits alone.
const MAILBOX_BYTES: usize = 1 << 20;
const LETTER_COST: usize = 256;
/// How long a room is kept for servers that are away, when nobody is in it.
const MEMORY: Duration = Duration::from_secs(600);

pub(super) struct Room {
    roster: Mutex<Roster>,
    changed: watch::Sender<()>,
}

struct Roster {
    members: BTreeMap<String, Member>,
    /// Counts changes.
    stamp: u64,
    changed_at: Instant,
}

struct Member {
    presence: Presence,
    /// Of its last change, which while it is in the room is its entry.
    stamp: u64,
    mailbox: Option<Mailbox>,
}

type Letter = (Result<Down, Status>, Option<OwnedSemaphorePermit>);

#[derive(Clone)]
struct Mailbox {
    letters: mpsc::UnboundedSender<Letter>,
    space: Arc<Semaphore>,
}

impl Mailbox {
    /// Senders stop waiting for space, and the stream ends after `last`.
    fn close(&self, last: Result<Down, Status>) {
        self.space.close();
        let _ = self.letters.send((last, None));
    }
}

impl Default for Room {
    fn default() -> Self {
        let roster = Roster { members: BTreeMap::new(), stamp: 0, changed_at: Instant::now() };
        Self { roster: Mutex::new(roster), changed: watch::Sender::new(()) }
    }
}

impl Room {
    pub(super) fn enter(self: &Arc<Self>, join: Join) -> Result<(Seat, Reading), Status> {
        let Join { server, incarnation, fingerprint, .. } = join;
        let mut roster = lock(&self.roster);
        if roster.members.len() >= MAX_MEMBERS && !roster.members.contains_key(&server) {
            return Err(Status::failed_precondition("a replication has at most 1024 servers"));
        }
        let (letters, inbox) = mpsc::unbounded_channel();
        let mailbox = Mailbox { letters, space: Arc::new(Semaphore::new(MAILBOX_BYTES)) };
        let (state, failure) = (State::Joined.into(), String::new());
        let presence =
            Presence { server: server.clone(), state, incarnation, fingerprint, failure };
        let stamp = self.stamp(&mut roster);
        let member = Member { presence, stamp, mailbox: Some(mailbox.clone()) };
        if let Some(Member { presence, mailbox: Some(old), .. }) =
            roster.members.insert(server.clone(), member)
        {
            old.close(Err(if presence.incarnation == incarnation {
                Status::unavailable("the server has joined again")
            } else {
                Status::aborted(format!("another process has joined as server {server}"))
            }));
        }
        let mut changed = self.changed.subscribe();
        changed.mark_changed();
        let (room, news) = (self.clone(), VecDeque::new());
        let reading = Reading { room, server: server.clone(), inbox, changed, seen: 0, news };
        Ok((Seat { room: self.clone(), server, stamp, mailbox }, reading))
    }

    pub(super) fn empty_since(&self) -> Option<Instant> {
        let roster = lock(&self.roster);
        roster.members.values().all(|member| member.mailbox.is_none()).then_some(roster.changed_at)
    }

    /// Whether nobody will come back to learn what it knows.
    pub(super) fn is_spent(&self) -> bool {
        let has_left =
            |member: &Member| matches!(member.presence.state(), State::Finished | State::Failed);
        self.empty_since().is_some_and(|since| since.elapsed() > MEMORY)
            || lock(&self.roster).members.values().all(has_left)
    }

    fn stamp(&self, roster: &mut Roster) -> u64 {
        (roster.stamp, roster.changed_at) = (roster.stamp + 1, Instant::now());
        self.changed.send_replace(());
        roster.stamp
    }
}

/// One stream's place in a room, until a newer stream of the same server takes it.
pub(super) struct Seat {
    room: Arc<Room>,
    pub(super) server: String,
    stamp: u64,
    mailbox: Mailbox,
}

impl Seat {
    /// Waits for space. The message is dropped if the peer is away, or goes away.
    pub(super) async fn send(&self, peer: &str, message: Down, bytes: usize) {
        let mailbox =
            lock(&self.room.roster).members.get(peer).and_then(|peer| peer.mailbox.clone());
        let Some(Mailbox { letters, space }) = mailbox.filter(|_| !self.mailbox.space.is_closed())
        else {
            return;
        };
        let cost = (bytes + LETTER_COST).min(MAILBOX_BYTES) as u32;
        if let Ok(permit) = space.acquire_many_owned(cost).await {
            let _ = letters.send((Ok(message), Some(permit)));
        }
    }

    pub(super) async fn is_unread(&self) {
        self.mailbox.letters.closed().await;
    }

    pub(super) fn end(&self, ending: Result<(State, String), Status>) {
        let confirmation = ending.and_then(|(state, failure)| {
            let presence = self.vacate(state, failure).map(Down::Presence);
            presence.ok_or_else(|| Status::unavailable("the server has joined again"))
        });
        self.mailbox.close(confirmation);
    }

    fn vacate(&self, state: State, failure: String) -> Option<Presence> {
        let mut roster = lock(&self.room.roster);
        roster.members.get(&self.server).filter(|member| member.stamp == self.stamp)?;
        let stamp = self.room.stamp(&mut roster);
        let member = roster.members.get_mut(&self.server)?;
        (member.presence.state, member.presence.failure) = (state.into(), failure);
        (member.stamp, member.mailbox) = (stamp, None);
        Some(member.presence.clone())
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        self.vacate(State::Away, String::new());
        self.mailbox.space.close();
    }
}

/// What one stream is told. Presence is read from the roster, so it needs no queue.
pub(super) struct Reading {
    room: Arc<Room>,
    server: String,
    inbox: mpsc::UnboundedReceiver<Letter>,
    changed: watch::Receiver<()>,
    seen: u64,
    news: VecDeque<Presence>,
}

impl Reading {
    pub(super) async fn next(&mut self) -> Option<Result<Down, Status>> {
        loop {
            if let Some(presence) = self.news.pop_front() {
                return Some(Ok(Down::Presence(presence)));
            }
            tokio::select! {
                biased;
                Ok(()) = self.changed.changed() => {}
                letter = self.inbox.recv() => return letter.map(|(message, _)| message),
            }
            let roster = lock(&self.room.roster);
            let others =
                roster.members.values().filter(|member| member.presence.server != self.server);
            let changed = others.filter(|member| member.stamp > self.seen);
            self.news.extend(changed.map(|member| member.presence.clone()));
            self.seen = roster.stamp;
        }
    }
}
