//! Operation arenas: what a pending call keeps of its CALL, lent from a pool and returned whole.

use alloc::vec::Vec;

use crosstie_wamp::{Message, Scratch, Serializer};

use super::{Exhausted, LARGE_BUFFER, Spares, Stored};

#[derive(Debug)]
pub(crate) struct Arena(Stored);

impl Arena {
    pub(crate) fn message<'a>(&'a self, scratch: &'a Scratch) -> Option<Message<'a>> {
        self.0.message(scratch)
    }
}

#[derive(Debug, Default)]
pub(crate) struct Arenas {
    spare: Spares<Vec<u8>>,
    lent_bytes: usize,
}

impl Arenas {
    /// Lends an arena that holds a copy of `message`, if that fits within `limit` bytes in all.
    pub(crate) fn lend(
        &mut self,
        message: &Message<'_>,
        serializer: Serializer,
        limit: usize,
        scratch: &Scratch,
    ) -> Result<Arena, Exhausted> {
        let buffer = self.spare.take().unwrap_or_default();
        let arena = Arena(Stored::copy_into(buffer, message, serializer, scratch)?);
        self.lent_bytes += arena.0.footprint();
        if self.lent_bytes > limit {
            self.lent_bytes -= arena.0.footprint();
            return Err(Exhausted);
        }
        Ok(arena)
    }

    pub(crate) fn give_back(&mut self, arena: Arena) {
        self.lent_bytes -= arena.0.footprint();
        let mut buffer = arena.0.into_buffer();
        super::recycle(&mut buffer);
        self.spare.put(buffer);
    }

    pub(crate) fn lent_bytes(&self) -> usize {
        self.lent_bytes
    }

    pub(crate) fn trim(&mut self) {
        self.spare.trim(|buffer| buffer.capacity() > LARGE_BUFFER);
    }
}
