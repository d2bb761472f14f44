//! One routing thread: read every socket that is ready, then write every one that has output.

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
use super::inbound::ReadOutcome;
use super::{Command, Shards};

pub(super) const WAKER: mio::Token = mio::Token(usize::MAX);
const EVENTS_PER_TURN: usize = 256;
/// Timeouts are whole seconds, so looking at every connection this often is precise enough.
const SWEEP_EVERY_MS: u64 = 500;
/// How long a sender waits for another thread to catch up with its output.
const CONGESTION_PAUSE_MS: u64 = 2;

/// What a thread lends to whichever connection it is serving, so that an idle one holds no buffer.
pub(super) struct Context {
    pub(super) now: Now,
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

pub(super) struct EventLoop {
    context: Context,
    commands: mpsc::Receiver<Command>,
    /// A notice for a slot that has changed hands only costs a needless look.
    connections: slab::Slab<Connection>,
    /// Connections that may have more to read.
    readable: Vec<u32>,
    /// Connections that are not read again until `resume_at`.
    paused: Vec<u32>,
    resume_at: u64,
    sweep_at: u64,
    /// An empty list to swap for the one being worked off, so that no turn allocates.
    spare: Vec<u32>,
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
            readable: Vec::new(),
            paused: Vec::new(),
            resume_at: 0,
            sweep_at: 0,
            spare: Vec::new(),
        }
    }

    pub(super) fn run(mut self) -> io::Result<()> {
        let mut events = Events::with_capacity(EVENTS_PER_TURN);
        loop {
            let timeout = self.timeout();
            match self.context.poll.poll(&mut events, timeout) {
                Err(error) if error.kind() != io::ErrorKind::Interrupted => return Err(error),
                _ => self.context.now = clock::now(),
            }
            for event in &events {
                if event.token() != WAKER {
                    self.note(event);
                } else if !self.read_inbox() {
                    return Ok(());
                }
            }
            let now = self.context.now.monotonic_ms;
            if now >= self.resume_at {
                self.readable.append(&mut self.paused);
            }
            self.read_all();
            if now >= self.sweep_at {
                self.sweep_at = now + SWEEP_EVERY_MS;
                self.sweep();
            }
            self.flush_all();
        }
    }

    fn timeout(&self) -> Option<Duration> {
        let until = match () {
            () if !self.readable.is_empty() => 0,
            () if !self.paused.is_empty() => self.resume_at,
            () if !self.connections.is_empty() => self.sweep_at,
            () => return None,
        };
        Some(Duration::from_millis(until.saturating_sub(self.context.now.monotonic_ms)))
    }

    fn note(&mut self, event: &mio::event::Event) {
        let slot = event.token().0;
        let Some(connection) = self.connections.get_mut(slot) else { return };
        if event.is_writable() {
            self.context.flush_list.slots.push(slot as u32);
        }
        let hung_up = event.is_read_closed() || event.is_error();
        connection.hung_up |= hung_up;
        if (event.is_readable() || hung_up) && !mem::replace(&mut connection.queued_to_read, true) {
            self.readable.push(slot as u32);
        }
    }

    /// Returns false when told to stop.
    fn read_inbox(&mut self) -> bool {
        let Context { shards, flush_list, .. } = &mut self.context;
        let inbox = &shards.inboxes[flush_list.shard as usize];
        inbox.woken.swap(false, Ordering::AcqRel);
        flush_list.slots.extend(std::iter::from_fn(|| inbox.notices.pop()));
        if inbox.overflowed.swap(false, Ordering::SeqCst) {
            flush_list.slots.extend(self.connections.iter().map(|(slot, _)| slot as u32));
        }
        while let Ok(command) = self.commands.try_recv() {
            match command {
                Command::Adopt(arrival) => self.adopt(*arrival),
                Command::SetLimits(limits) => self.context.limits = limits,
                Command::Resume { slot, step, verdict } => {
                    if let Some(connection) = self.connections.get_mut(slot as usize) {
                        connection.resume(step, *verdict, &mut self.context);
                        if !mem::replace(&mut connection.queued_to_read, true) {
                            self.readable.push(slot);
                        }
                    }
                }
                Command::Stop => return false,
            }
        }
        true
    }

    fn adopt(&mut self, arrival: Arrival) {
        let slot = self.connections.vacant_key() as u32;
        let entered = Connection::new(arrival, slot, &mut self.context);
        match entered {
            Ok(connection) => {
                self.connections.insert(connection);
                // Bytes that came with the handshake will raise no event.
                self.readable.push(slot);
            }
            Err(error) => {
                tracing::warn!(%error, "cannot take over a connection");
                self.uncount();
            }
        }
    }

    /// Gives each readable connection one read, so that none can starve the others.
    fn read_all(&mut self) {
        let mut turn = mem::replace(&mut self.readable, mem::take(&mut self.spare));
        for slot in turn.drain(..) {
            let Some(connection) = self.connections.get_mut(slot as usize) else { continue };
            match connection.read(&mut self.context) {
                Ok(ReadOutcome::Drained) => connection.queued_to_read = false,
                Ok(ReadOutcome::MoreToRead) => self.readable.push(slot),
                Ok(ReadOutcome::Paused) => {
                    if self.paused.is_empty() {
                        self.resume_at = self.context.now.monotonic_ms + CONGESTION_PAUSE_MS;
                    }
                    self.paused.push(slot);
                }
                Err(cause) => self.remove(slot, &cause),
            }
        }
        self.spare = turn;
    }

    fn flush_all(&mut self) {
        while !self.context.flush_list.slots.is_empty() {
            let mut turn =
                mem::replace(&mut self.context.flush_list.slots, mem::take(&mut self.spare));
            for slot in turn.drain(..) {
                let Some(connection) = self.connections.get_mut(slot as usize) else { continue };
                if let Err(cause) = connection.flush(&mut self.context) {
                    self.remove(slot, &cause);
                }
            }
            self.spare = turn;
        }
    }

    fn sweep(&mut self) {
        let mut expired = Vec::new();
        let mut has_unsent = false;
        for (slot, connection) in &mut self.connections {
            has_unsent |= connection.wire.is_blocked();
            if let Err(cause) = connection.check_time(&mut self.context) {
                expired.push((slot as u32, cause));
            }
        }
        let Context { shards, flush_list, .. } = &self.context;
        shards.inboxes[flush_list.shard as usize].has_unsent.store(has_unsent, Ordering::Relaxed);
        expired.into_iter().for_each(|(slot, cause)| self.remove(slot, &cause));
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
