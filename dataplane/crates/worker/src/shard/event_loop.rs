//! One routing thread: each lane in turn reads its sockets that are ready, then writes its output.

use std::io;
use std::mem;
use std::sync::atomic::Ordering;
use std::sync::{Arc, mpsc};
use std::time::Duration;

use crosstie_crds::snapshot::ConnectionLimits;
use crosstie_host::realms::FlushList;
use crosstie_host::{Host, clock};
use crosstie_router::{Now, Output};
use crosstie_wamp::Scratch;
use crosstie_wamp::frame::deflate::Codec;
use mio::{Events, Poll};

use super::connection::{Arrival, Connection};
use super::lanes::{LaneId, Lanes, Turn};
use super::reading::ReadOutcome;
use super::{Command, Shards};

pub(super) const WAKER: mio::Token = mio::Token(usize::MAX);
const EVENTS_PER_POLL: usize = 1024;
/// Timeouts are whole seconds, so looking at every connection this often is precise enough.
const SWEEP_EVERY_MS: u64 = 500;
/// How long a sender waits for another thread to catch up with its output.
const CONGESTION_PAUSE_MS: u64 = 2;
/// How long a connection waits before it asks again for room for its message.
const NO_ROOM_PAUSE_MS: u64 = 25;
/// How many connections are swept, or taken over, between two rounds of turns.
const CHORES_AT_ONCE: usize = 256;

/// What a thread lends to whichever connection it is serving, so that an idle one holds no buffer.
pub(super) struct Context {
    pub(super) now: Now,
    pub(super) turn: Turn,
    pub(super) limits: ConnectionLimits,
    pub(super) flush_list: FlushList,
    pub(super) host: Arc<Host>,
    /// The number of the latest login step that this thread has started.
    pub(super) login_steps: u64,
    pub(super) shards: Arc<Shards>,
    pub(super) poll: Poll,
    pub(super) input: Vec<u8>,
    pub(super) ciphertext: Vec<u8>,
    pub(super) scratch: Scratch,
    pub(super) output: Output,
    pub(super) deflate: Option<Codec>,
}

/// Connections that are not read again until a time.
#[derive(Default)]
struct Resting {
    slots: Vec<u32>,
    until_ms: u64,
}

impl Resting {
    fn push(&mut self, slot: u32, until_ms: u64) {
        if self.slots.is_empty() {
            self.until_ms = until_ms;
        }
        self.slots.push(slot);
    }

    fn deadline(&self) -> Option<u64> {
        (!self.slots.is_empty()).then_some(self.until_ms)
    }
}

/// The look at every connection, which is made a part at a time.
#[derive(Default)]
struct Sweep {
    due_ms: u64,
    next_slot: usize,
    has_unsent: bool,
}

pub(super) struct EventLoop {
    context: Context,
    commands: mpsc::Receiver<Command>,
    has_commands: bool,
    /// A notice for a slot that has changed hands only costs a needless look.
    connections: slab::Slab<Connection>,
    lanes: Lanes,
    paused: Resting,
    without_room: Resting,
    sweep: Sweep,
}

impl EventLoop {
    pub(super) fn new(
        shard: u32,
        poll: Poll,
        commands: mpsc::Receiver<Command>,
        shards: Arc<Shards>,
        host: Arc<Host>,
    ) -> Self {
        let context = Context {
            now: clock::now(),
            turn: Turn::lasting(Duration::ZERO),
            limits: ConnectionLimits::default(),
            flush_list: FlushList { shard, slots: Vec::new() },
            host,
            login_steps: 0,
            shards,
            poll,
            input: Vec::new(),
            ciphertext: Vec::new(),
            scratch: Scratch::new(),
            output: Output::default(),
            deflate: None,
        };

        Self {
            context,
            commands,
            connections: slab::Slab::new(),
            has_commands: false,
            lanes: Lanes::default(),
            paused: Resting::default(),
            without_room: Resting::default(),
            sweep: Sweep::default(),
        }
    }

    pub(super) fn run(mut self) -> io::Result<()> {
        let mut events = Events::with_capacity(EVENTS_PER_POLL);
        loop {
            self.collect_events(&mut events)?;
            if self.has_commands && !self.obey() {
                return Ok(());
            }
            self.wake_rested();
            if self.context.now.monotonic_ms >= self.sweep.due_ms {
                self.sweep_some();
            }
            self.sort_writes();
            for _ in 0..self.lanes.waiting() {
                if let Some((lane, length)) = self.lanes.next_turn(self.context.now.monotonic_ms) {
                    self.serve(lane, length);
                }
            }
        }
    }

    /// Takes every event that there is, so that none waits in the kernel behind another tenant's.
    fn collect_events(&mut self, events: &mut Events) -> io::Result<()> {
        let mut timeout = self.timeout();
        for _ in 0..=self.connections.len() / EVENTS_PER_POLL {
            match self.context.poll.poll(events, timeout) {
                Err(error) if error.kind() != io::ErrorKind::Interrupted => return Err(error),
                _ => self.context.now = clock::now(),
            }
            let mut count = 0;
            for event in &*events {
                count += 1;
                match event.token() {
                    WAKER => self.read_inbox(),
                    _ => self.note(event),
                }
            }
            if count < EVENTS_PER_POLL {
                break;
            }
            timeout = Some(Duration::ZERO);
        }
        Ok(())
    }

    fn timeout(&self) -> Option<Duration> {
        if self.lanes.waiting() > 0 || self.has_commands {
            return Some(Duration::ZERO);
        }
        let sweep = (!self.connections.is_empty()).then_some(self.sweep.due_ms);
        let until = [self.paused.deadline(), self.without_room.deadline(), sweep];
        let until = until.into_iter().flatten().min()?;
        Some(Duration::from_millis(until.saturating_sub(self.context.now.monotonic_ms)))
    }

    fn note(&mut self, event: &mio::event::Event) {
        let slot = event.token().0 as u32;
        let Some(connection) = self.connections.get_mut(slot as usize) else { return };
        if event.is_writable() {
            self.context.flush_list.slots.push(slot);
        }
        let hung_up = event.is_read_closed() || event.is_error();
        connection.hung_up |= hung_up;
        if (event.is_readable() || hung_up) && !mem::replace(&mut connection.queued_to_read, true) {
            self.lanes.wake(connection.lane()).reads.push_back(slot);
        }
    }

    fn read_inbox(&mut self) {
        let Context { shards, flush_list, .. } = &mut self.context;
        let inbox = &shards.inboxes[flush_list.shard as usize];
        inbox.woken.swap(false, Ordering::AcqRel);
        let notices = std::iter::from_fn(|| inbox.notices.pop());
        flush_list.slots.extend(notices);
        if inbox.overflowed.swap(false, Ordering::SeqCst) {
            flush_list.slots.extend(self.connections.iter().map(|(slot, _)| slot as u32));
        }
        self.has_commands = true;
    }

    /// Returns false when told to stop.
    fn obey(&mut self) -> bool {
        for _ in 0..CHORES_AT_ONCE / 4 {
            match self.commands.try_recv() {
                Ok(Command::Adopt(arrival)) => self.adopt(*arrival),
                Ok(Command::SetLimits(limits)) => self.context.limits = limits,
                Ok(Command::Resume { slot, step, verdict }) => {
                    if let Some(connection) = self.connections.get_mut(slot as usize) {
                        connection.resume(step, *verdict, &mut self.context);
                        if !mem::replace(&mut connection.queued_to_read, true) {
                            self.lanes.wake(connection.lane()).reads.push_back(slot);
                        }
                    }
                }
                Ok(Command::Stop) => return false,
                Err(_) => {
                    self.has_commands = false;
                    break;
                }
            }
        }
        true
    }

    fn adopt(&mut self, arrival: Arrival) {
        let slot = self.connections.vacant_key() as u32;
        let entered = Connection::new(arrival, slot, &mut self.context);
        match entered {
            Ok(connection) => {
                // Bytes that came with the handshake will raise no event.
                self.lanes.wake(connection.lane()).reads.push_back(slot);
                self.connections.insert(connection);
            }
            Err(error) => {
                tracing::warn!(%error, "cannot take over a connection");
                self.uncount();
            }
        }
    }

    fn wake_rested(&mut self) {
        for resting in [&mut self.paused, &mut self.without_room] {
            if resting.deadline().is_some_and(|due| due <= self.context.now.monotonic_ms) {
                for slot in resting.slots.drain(..) {
                    if let Some(connection) = self.connections.get(slot as usize) {
                        self.lanes.wake(connection.lane()).reads.push_back(slot);
                    }
                }
            }
        }
    }

    /// Puts each connection that has output into its lane.
    fn sort_writes(&mut self) {
        for slot in self.context.flush_list.slots.drain(..) {
            if let Some(connection) = self.connections.get_mut(slot as usize)
                && !mem::replace(&mut connection.queued_to_write, true)
            {
                self.lanes.wake(connection.lane()).writes.push_back(slot);
            }
        }
    }

    /// One turn of a lane. It reads only once it has written what its last reading made, so its
    /// queues grow no faster than the thread can empty them.
    fn serve(&mut self, id: LaneId, length: Duration) {
        let mut overrun = Duration::ZERO;
        if self.lanes.get(id).writes_owed == 0 {
            if !self.lanes.get(id).reads.is_empty() {
                self.context.turn = Turn::lasting(length);
                overrun += self.read_lane(id);
                self.sort_writes();
            }
            let lane = self.lanes.get(id);
            lane.writes_owed = lane.writes.len();
        }
        if self.lanes.get(id).writes_owed > 0 {
            self.context.turn = Turn::lasting(length);
            overrun += self.write_lane(id);
            self.sort_writes();
        }
        self.lanes.end_turn(id, overrun);
    }

    /// Gives each readable connection one read, while the turn lasts. Returns the turn's overrun.
    fn read_lane(&mut self, id: LaneId) -> Duration {
        let now = self.context.now.monotonic_ms;
        let mut left = self.lanes.get(id).reads.len();
        while left > 0
            && let Some(slot) = self.lanes.get(id).reads.pop_front()
        {
            left -= 1;
            let Some(connection) = self.connections.get_mut(slot as usize) else { continue };
            match connection.read(&mut self.context) {
                Ok(ReadOutcome::Drained) => connection.queued_to_read = false,
                Ok(ReadOutcome::MoreToRead) => {
                    self.lanes.wake(connection.lane()).reads.push_back(slot)
                }
                Ok(ReadOutcome::Blocked) => {
                    self.lanes.get(id).reads.push_front(slot);
                    left += 1;
                }
                Ok(ReadOutcome::Paused) => self.paused.push(slot, now + CONGESTION_PAUSE_MS),
                Ok(ReadOutcome::NoRoom) => self.without_room.push(slot, now + NO_ROOM_PAUSE_MS),
                Err(cause) => self.remove(slot, &cause),
            }
            let overrun = self.context.turn.overrun();
            if !overrun.is_zero() {
                return overrun;
            }
        }
        Duration::ZERO
    }

    fn write_lane(&mut self, id: LaneId) -> Duration {
        loop {
            let lane = self.lanes.get(id);
            lane.writes_owed -= 1;
            let is_last = lane.writes_owed == 0;
            let slot = lane.writes.pop_front().unwrap_or(u32::MAX);
            if let Some(connection) = self.connections.get_mut(slot as usize) {
                connection.queued_to_write = false;
                if let Err(cause) = connection.flush(&mut self.context) {
                    self.remove(slot, &cause);
                }
            }
            let overrun = self.context.turn.overrun();
            if is_last || !overrun.is_zero() {
                return overrun;
            }
        }
    }

    fn sweep_some(&mut self) {
        let first = self.sweep.next_slot;
        self.sweep.next_slot += CHORES_AT_ONCE;
        for slot in first..self.sweep.next_slot.min(self.connections.capacity()) {
            let Some(connection) = self.connections.get_mut(slot) else { continue };
            self.sweep.has_unsent |= connection.wire.is_blocked();
            if let Err(cause) = connection.check_time(&mut self.context) {
                self.remove(slot as u32, &cause);
            }
        }
        if self.sweep.next_slot >= self.connections.capacity() {
            let Context { shards, flush_list, now, .. } = &self.context;
            let inbox = &shards.inboxes[flush_list.shard as usize];
            inbox.has_unsent.store(self.sweep.has_unsent, Ordering::Relaxed);
            self.sweep = Sweep { due_ms: now.monotonic_ms + SWEEP_EVERY_MS, ..Sweep::default() };
        }
    }

    fn remove(&mut self, slot: u32, cause: &io::Error) {
        let connection = self.connections.remove(slot as usize);
        tracing::debug!(peer = ?connection.peer, %cause, "a connection closed");
        self.uncount();
    }

    fn uncount(&self) {
        let Context { shards, flush_list, .. } = &self.context;
        shards.inboxes[flush_list.shard as usize].connections.fetch_sub(1, Ordering::Relaxed);
    }
}
