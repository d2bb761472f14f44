//! A proxy's look at a copy of what its client sends, to find the calls.

use std::sync::Arc;

use crosstie_host::intake::Lease;
use crosstie_host::traces::{Hop, Seed, Span, Tracer};
use crosstie_wamp::frame::{Frame, Framing};
use crosstie_wamp::{MAX_NESTING, Message, Scratch, Serializer};

use crate::shard::Protocol;

pub(super) struct Tap {
    pub(super) tracer: Arc<Tracer>,
    pub(super) seed: Seed,
    pub(super) realm: String,
    pub(super) protocol: Protocol,
    pub(super) serializer: Serializer,
    pub(super) max_bytes: usize,
    pub(super) undecoded: Vec<u8>,
    pub(super) lease: Lease,
}

impl Tap {
    /// The spans of the calls that `bytes` complete. Returns nothing for a broken stream, which is
    /// the worker's to refuse, or if there is no room for the copy.
    #[expect(clippy::vec_box, reason = "a span is ended through its box")]
    pub(super) fn see(&mut self, bytes: &[u8]) -> Option<Vec<Box<Span>>> {
        self.undecoded.extend_from_slice(bytes);
        let scratch = Scratch::new();
        let mut spans = Vec::new();
        let mut deflate = None;
        let mut input = &mut self.undecoded[..];
        while let Some(frame) = self
            .protocol
            .decode(&mut input, self.serializer, self.max_bytes, &mut deflate, &scratch)
            .ok()?
        {
            let Frame::Binary(bytes) = frame else { continue };
            let messages = match self.protocol.framing() {
                Framing::RawSocket | Framing::WebSocket => vec![bytes],
                _ => self.protocol.split(bytes, self.serializer).ok()?.flatten().collect(),
            };
            for bytes in messages {
                let message =
                    Message::decode(bytes, self.serializer, MAX_NESTING, &scratch).ok()?;
                spans.extend(self.tracer.begin(
                    &message,
                    &self.realm,
                    Hop::Proxy(&self.seed),
                    &scratch,
                ));
            }
            // What inflation makes of one read has no other bound.
            (scratch.allocated_bytes() <= 4 * self.max_bytes.max(1 << 20)).then_some(())?;
        }
        let left = input.len();
        self.undecoded.drain(..self.undecoded.len() - left);
        let held = self.undecoded.len() + self.protocol.unfinished_bytes();
        self.undecoded.shrink_to(2 * held);
        self.lease.shrink_to(held);
        self.lease.try_grow(held).ok().map(|()| spans)
    }
}
