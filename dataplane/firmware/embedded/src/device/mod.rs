//! A host on a board: one loop that serves the serial ports, the application and the uplink.

mod agent;
mod application;
mod board;
mod inbox;
mod line;
mod local;
mod uplink;

use alloc::vec::Vec;

use crosstie::router::Exhausted;
use crosstie::wamp::Payload;

pub use application::{Application, Status};
pub use board::Board;
use line::Line;
use local::Local;
use uplink::Uplink;

use crate::settings::{Identity, Settings};
use crate::{Host, Sizes};

/// The arguments of one of the application's publications should fit in this.
const PUBLICATION_BYTES: usize = 256;

/// The whole firmware, less its board and its application.
pub struct Device<B, A> {
    board: B,
    application: A,
    host: Host,
    lines: Vec<Line>,
    local: Local,
    uplink: Option<Uplink>,
    /// The message that the application is sending.
    draft: Vec<u8>,
    publication: Vec<u8>,
}

impl<B: Board, A: Application> Device<B, A> {
    /// Allocates every buffer. `sizes.connections` counts the application's own session.
    pub fn new(
        mut board: B,
        application: A,
        settings: &Settings,
        identity: &'static Identity,
        sizes: Sizes,
    ) -> Result<Self, Exhausted> {
        let [a, b, c, d, e, f, g, h, ..] = board.entropy().unwrap_or_default();
        let host = Host::new(settings, sizes, u64::from_le_bytes([a, b, c, d, e, f, g, h]))?;
        let sizes = *host.sizes();
        let line = |port| Line::new(port, local::SLOT + 1 + port, sizes.message_bytes);
        Ok(Self {
            board,
            application,
            host,
            lines: (0..B::SESSION_PORTS).map(line).collect(),
            local: Local::new::<A>(identity),
            uplink: identity.uplink.as_ref().map(|to| Uplink::new::<A>(identity.name, to, &sizes)),
            draft: Vec::with_capacity(sizes.routed_bytes()),
            publication: Vec::with_capacity(PUBLICATION_BYTES),
        })
    }

    /// Serves for ever.
    pub fn run(&mut self) -> ! {
        loop {
            if !self.poll() {
                self.board.wait();
            }
        }
    }

    /// Does what can be done without waiting, and returns whether there was anything.
    pub fn poll(&mut self) -> bool {
        let now_ms = self.board.now_ms();
        self.host.advance(now_ms);
        let Self { board, application, host, lines, local, uplink, draft, .. } = self;
        let mut busy = false;
        for line in lines {
            // Before each frame, so that the application's queue never holds more than one.
            let state = uplink.as_ref().map_or("off", Uplink::state);
            while local.serve(host, application, state, draft, now_ms) {
                busy = true;
            }
            busy |= line.write(board, host);
            busy |= line.read(board, host, now_ms);
        }
        if let Some(uplink) = uplink {
            busy |= uplink.serve(board, host, application, draft, now_ms);
        }
        self.publish() || busy
    }

    fn publish(&mut self) -> bool {
        let Self { application, host, local, uplink, draft, publication, .. } = self;
        let mut topic = None;
        let payload = Payload::write(agent::SERIALIZER, publication, |writer| {
            topic = writer.list(|arguments| application.next_publication(arguments));
        });
        let Some(topic) = topic else { return false };
        local.publish(topic, payload.tail(), host, draft);
        if let Some(uplink) = uplink {
            uplink.publish(topic, payload.tail(), draft);
        }
        true
    }
}

/// Writes as many of `bytes` as the port takes, and returns their number.
fn write(board: &mut impl Board, port: usize, bytes: &[u8]) -> usize {
    bytes.iter().take_while(|byte| board.write(port, **byte)).count()
}
