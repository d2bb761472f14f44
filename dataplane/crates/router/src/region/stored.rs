//! The explicit copy by which a message outlives its batch.

use alloc::vec::Vec;

use crosstie_wamp::{MAX_NESTING, Message, Payload, Scratch, Serializer, Shape};

use super::Exhausted;

/// A PUBLISH or CALL in serialized form. Its head is decoded again for each use, but its payload,
/// which follows, is never scanned twice.
#[derive(Debug)]
pub(crate) struct Stored {
    bytes: Vec<u8>,
    head: usize,
    shape: Shape,
    serializer: Serializer,
}

impl Stored {
    /// Copies `message`, which was decoded from `serializer`.
    pub(crate) fn copy(
        message: &Message<'_>,
        serializer: Serializer,
        scratch: &Scratch,
    ) -> Result<Self, Exhausted> {
        let mut stored = Self::copy_into(Vec::new(), message, serializer, scratch)?;
        stored.bytes.shrink_to_fit();
        Ok(stored)
    }

    pub(super) fn copy_into(
        mut bytes: Vec<u8>,
        message: &Message<'_>,
        serializer: Serializer,
        scratch: &Scratch,
    ) -> Result<Self, Exhausted> {
        let mut bare = message.clone();
        let (Message::Publish { payload, .. } | Message::Call { payload, .. }) = &mut bare else {
            return Err(Exhausted);
        };
        let payload = core::mem::replace(payload, Payload::EMPTY);
        bare.encode(serializer, &mut bytes, scratch).map_err(|_| Exhausted)?;
        let head = bytes.len();
        bytes.try_reserve_exact(payload.tail().len())?;
        bytes.extend_from_slice(payload.tail());
        Ok(Self { bytes, head, shape: payload.shape(), serializer })
    }

    /// Nothing only when `scratch` has no memory.
    pub(crate) fn message<'a>(&'a self, scratch: &'a Scratch) -> Option<Message<'a>> {
        let (head, tail) = self.bytes.split_at(self.head);
        let mut message = Message::decode(head, self.serializer, MAX_NESTING, scratch).ok()?;
        if let Message::Publish { payload, .. } | Message::Call { payload, .. } = &mut message {
            *payload = self.shape.with(tail);
        }
        Some(message)
    }

    /// What [`message`](Self::message) costs, in bytes decoded.
    pub(crate) fn head_bytes(&self) -> usize {
        self.head
    }

    pub(crate) fn footprint(&self) -> usize {
        self.bytes.capacity()
    }

    pub(super) fn into_buffer(self) -> Vec<u8> {
        self.bytes
    }
}
