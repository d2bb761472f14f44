//! The explicit copy by which a message outlives its batch.

use alloc::vec::Vec;

use crosstie_wamp::{MAX_NESTING, Message, Scratch, Serializer};

use super::Exhausted;

/// A message in serialized form, decoded again for each use.
#[derive(Debug)]
pub(crate) struct Stored {
    bytes: Vec<u8>,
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
        if let Message::Publish { topic: uri, payload, .. }
        | Message::Call { procedure: uri, payload, .. } = message
        {
            bytes.try_reserve(uri.len() + payload.tail().len() + 64)?;
        }
        message.encode(serializer, &mut bytes, scratch).map_err(|_| Exhausted)?;
        Ok(Self { bytes, serializer })
    }

    /// Nothing only when `scratch` has no memory.
    pub(crate) fn message<'a>(&'a self, scratch: &'a Scratch) -> Option<Message<'a>> {
        Message::decode(&self.bytes, self.serializer, MAX_NESTING, scratch).ok()
    }

    pub(crate) fn footprint(&self) -> usize {
        self.bytes.capacity()
    }

    pub(super) fn into_buffer(self) -> Vec<u8> {
        self.bytes
    }
}
