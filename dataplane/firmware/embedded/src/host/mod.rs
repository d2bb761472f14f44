//! A realm and its connections. Whole messages go in, and RawSocket frames come out.

mod budget;
mod connection;
mod opening;

use alloc::vec::Vec;

use crosstie::auth::Principals;
use crosstie::router::{Exhausted, Now, Output, Port, Realm, Refusal};
use crosstie::wamp::frame::Framing;
use crosstie::wamp::frame::rawsocket::{self, FrameType};
use crosstie::wamp::{Message, Scratch, Serializer};

use crate::Sizes;
use crate::settings::Settings;
pub(crate) use budget::check_width;
use connection::{Connection, Phase};

const TIDY_MS: u64 = 5000;

/// One realm, and a fixed number of slots for connections. A slot out of range is ignored.
pub struct Host {
    realm: Realm,
    principals: Principals,
    connections: Vec<Connection>,
    pub(crate) scratch: Scratch,
    sizes: Sizes,
    handshake_ms: u64,
    now_ms: u64,
    tidied_ms: u64,
}

impl Host {
    /// Allocates the host's buffers. `seed` should be random: IDs are drawn from it.
    pub fn new(settings: &Settings, sizes: Sizes, seed: u64) -> Result<Self, Exhausted> {
        let sizes = settings.bound(sizes);
        let mut realm = Realm::new(settings.realm_config(&sizes)?, seed, Now::default());
        realm.reserve(sizes.routed_bytes())?;
        let scratch = Scratch::with_capacity(sizes.scratch_bytes());
        scratch.set_allocation_limit(Some(scratch.allocated_bytes()));
        Ok(Self {
            realm,
            principals: settings.principals(),
            connections: (0..sizes.connections).map(|_| Connection::closed()).collect(),
            scratch,
            sizes,
            handshake_ms: u64::from(settings.handshake_timeout_seconds) * 1000,
            now_ms: 0,
            tidied_ms: 0,
        })
    }

    /// The sizes in force.
    pub fn sizes(&self) -> &Sizes {
        &self.sizes
    }

    /// The realm, for its counters.
    pub fn realm(&self) -> &Realm {
        &self.realm
    }

    /// Moves the clock on, and ends the calls and logins that have timed out.
    pub fn advance(&mut self, now_ms: u64) {
        self.now_ms = self.now_ms.max(now_ms);
        self.realm.advance(Now { monotonic_ms: self.now_ms, unix_ms: 0 });
        if self.now_ms - self.tidied_ms >= TIDY_MS {
            self.tidied_ms = self.now_ms;
            self.realm.tidy();
        }
        for slot in 0..self.connections.len() {
            if let Phase::Opening { deadline_ms, .. } = self.connections[slot].phase
                && deadline_ms <= self.now_ms
            {
                self.fail(slot, Refusal::violation("no session was opened in time"));
            }
        }
    }

    /// Starts a connection whose peer accepts `max_message_bytes`, in place of any other.
    pub fn open(&mut self, slot: usize, serializer: Serializer, max_message_bytes: usize) {
        self.close(slot);
        let phase = self.opening();
        if let Some(connection) = self.connections.get_mut(slot) {
            connection.port = Port::new(slot as u64, serializer, Framing::RawSocket);
            connection.port.max_message_bytes = max_message_bytes;
            connection.phase = phase;
        }
    }

    /// Drops a connection whose peer has gone, with all that was waiting for it.
    pub fn close(&mut self, slot: usize) {
        let Some(connection) = self.connections.get_mut(slot) else { return };
        if let Phase::Joined(session) = core::mem::replace(connection, Connection::closed()).phase {
            self.realm.release(session);
        }
    }

    /// Whether a connection still takes messages. One that has ended may have output left.
    pub fn is_open(&self, slot: usize) -> bool {
        self.connections.get(slot).is_some_and(|each| !matches!(each.phase, Phase::Closed))
    }

    /// Ends a connection with ABORT.
    pub fn fail(&mut self, slot: usize, refusal: Refusal) {
        let Some(connection) = self.connections.get_mut(slot) else { return };
        match connection.phase {
            Phase::Joined(session) => self.realm.abort(session, refusal),
            Phase::Opening { .. } => connection.abort(&refusal),
            Phase::Closed => {}
        }
    }

    /// Takes one message. `entropy` gives unforeseeable bytes for a login, if there are any.
    pub fn receive(
        &mut self,
        slot: usize,
        bytes: &[u8],
        entropy: &mut dyn FnMut() -> Option<[u8; 32]>,
    ) {
        if self.is_open(slot)
            && let Err(refusal) = self.digest(slot, bytes, entropy)
        {
            self.fail(slot, refusal);
        }
        self.scratch.reset();
    }

    fn digest(
        &mut self,
        slot: usize,
        bytes: &[u8],
        entropy: &mut dyn FnMut() -> Option<[u8; 32]>,
    ) -> Result<(), Refusal> {
        let Self { realm, principals, connections, scratch, sizes, .. } = self;
        let connection = &mut connections[slot];
        let serializer = connection.port.serializer;
        let fits = check_width(bytes, serializer, sizes, scratch);
        scratch.reset();
        let message = Message::decode(bytes, serializer, sizes.nesting, scratch)?;
        let affordable = fits.and_then(|()| budget::check_headroom(&message, sizes));
        match (&connection.phase, affordable) {
            (Phase::Joined(session), Ok(_held)) => realm.receive(*session, &message, scratch),
            (Phase::Joined(session), Err(refusal)) => {
                budget::decline(realm, *session, &message, refusal, scratch);
            }
            (_, Ok(_)) => connection.log_in(&message, realm, principals, entropy, scratch)?,
            (_, Err(refusal)) => return Err(refusal),
        }
        Ok(())
    }

    /// Answers a RawSocket ping, unless the last answer is still waiting.
    pub(crate) fn pong(&mut self, slot: usize, bytes: &[u8]) {
        if let Some(connection) = self.connections.get_mut(slot).filter(|each| !each.has_notice()) {
            connection.notify(rawsocket::header(FrameType::Pong, bytes.len()).as_slice(), bytes);
        }
    }

    /// The next bytes to write. Unless some were [consumed](Self::consume), they are whole frames.
    pub fn output(&mut self, slot: usize) -> &[u8] {
        self.collect(slot);
        self.connections.get(slot).map_or(&[], Connection::output)
    }

    /// Notes that `count` bytes of the output have been written.
    pub fn consume(&mut self, slot: usize, count: usize) {
        let Some(connection) = self.connections.get_mut(slot) else { return };
        connection.consume(count);
        if let Phase::Joined(session) = connection.phase
            && !connection.unsent.is_empty()
        {
            self.realm.report_blocked(session, connection.unsent.len());
        }
    }

    /// All that the realm has queued for a session inside this process.
    pub(crate) fn take_output(&mut self, slot: usize) -> Output {
        self.collect(slot);
        let connection = self.connections.get_mut(slot);
        connection.map(|each| core::mem::take(&mut each.unsent)).unwrap_or_default()
    }

    fn collect(&mut self, slot: usize) {
        // There are so few slots that each is asked in turn.
        while self.realm.next_ready().is_some() {}
        let opening = self.opening();
        if let Some(connection) = self.connections.get_mut(slot) {
            connection.collect(&mut self.realm, opening);
        }
    }

    fn opening(&self) -> Phase {
        Phase::Opening { deadline_ms: self.now_ms + self.handshake_ms, challenge: None }
    }
}
