//! What a host with a small, fixed heap needs so that routing never runs out of it.

use crosstie_wamp::Message;

use crate::dispatch::request_of;
use crate::{Ending, Exhausted, Realm, Refusal, SessionKey};

impl Realm {
    /// Allocates the buffers in which messages are put together, for good. They then do not grow
    /// while all ports have one framing, and no message is above `message_bytes` in any serializer.
    pub fn reserve(&mut self, message_bytes: usize) -> Result<(), Exhausted> {
        self.post.reserve(message_bytes)?;
        self.broker.reserve(message_bytes)
    }

    /// Answers a request with ERROR instead of routing it. Any other message ends the session.
    pub fn decline(&mut self, session: SessionKey, message: &Message<'_>, refusal: Refusal) {
        let key = session.0;
        if !self.sessions.get(key).is_some_and(|session| session.is_open() && session.is_client()) {
            return;
        }
        match request_of(message) {
            Some(request) => match self.check_sequence(key, message.kind(), request) {
                Ok(()) => self.refuse(key, message.kind(), request, &refusal),
                Err(violation) => self.end(key, Ending::Aborted, Some(violation)),
            },
            None => self.end(key, Ending::Aborted, Some(refusal)),
        }
        self.settle();
    }
}
