//! How a container holds a value: two words, with up to 15 bytes in place or else a block's offset.

use std::cmp::Ordering as Order;
use std::sync::atomic::{AtomicU64, Ordering};

use crate::protocol::words::{self, pack};
use crate::{Encode, Error, Result, Transaction, Value, View};

pub(crate) const CELL: usize = 2;
const INLINE: usize = 15;
/// The last byte of a cell is this, or the length of what is in place.
const IN_BLOCK: u64 = 0xff;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Cell(pub(crate) [u64; 2]);

impl Cell {
    #[inline]
    pub(crate) fn inline(bytes: &[u8]) -> Option<Self> {
        let (low, high) = bytes.split_at(bytes.len().min(8));
        (bytes.len() <= INLINE).then(|| Self([pack(low), pack(high) | (bytes.len() as u64) << 56]))
    }

    #[inline]
    pub(crate) fn in_block(at: usize, length: usize) -> Self {
        Self([at as u64, length as u64 | IN_BLOCK << 56])
    }

    #[inline]
    pub(crate) fn load(words: &[AtomicU64]) -> Self {
        Self([words[0].load(Ordering::Relaxed), words[1].load(Ordering::Relaxed)])
    }

    /// The offset of its block, and the bytes in that.
    #[inline]
    pub(crate) fn block(self) -> Option<(usize, usize)> {
        (self.0[1] >> 56 == IN_BLOCK)
            .then_some((self.0[0] as u32 as usize, self.0[1] as u32 as usize))
    }

    /// The words that it takes, with its block.
    pub(crate) fn weight(self) -> usize {
        CELL + self.block().map_or(0, |(_, length)| length / 8)
    }

    #[inline]
    fn in_place<T>(self, with: impl FnOnce(&[u8]) -> T) -> T {
        let bytes = (u128::from(self.0[0]) | u128::from(self.0[1]) << 64).to_le_bytes();
        with(&bytes[..usize::from(bytes[INLINE]) & INLINE])
    }
}

impl View<'_> {
    #[inline]
    pub(crate) fn cell(&self, at: usize) -> Result<Cell> {
        self.slice(at, CELL).map(Cell::load)
    }

    /// Passes a copy of the cell's bytes, once that is known not to be torn.
    #[inline]
    pub(crate) fn with_bytes<T>(&self, cell: Cell, with: impl FnOnce(&[u8]) -> T) -> Result<T> {
        let Some((at, length)) = cell.block() else {
            self.validate()?;
            return Ok(cell.in_place(with));
        };
        let block = self.slice(at, length.div_ceil(8))?;
        let (mut small, mut large) = ([[0; 8]; 16], Vec::new());
        let bytes = if block.len() <= small.len() {
            for (chunk, word) in small.iter_mut().zip(block) {
                *chunk = word.load(Ordering::Relaxed).to_le_bytes();
            }
            &small.as_flattened()[..length]
        } else {
            words::append(block, length, &mut large);
            &large
        };
        self.validate()?;
        Ok(with(bytes))
    }

    #[inline]
    pub(crate) fn decode<T: Value>(&self, cell: Cell) -> Result<T> {
        match self.with_bytes(cell, T::decode)? {
            Some(value) => Ok(value),
            None => Err(Error::Corrupt("a value is not of its container's type")),
        }
    }

    /// How the cell's bytes sort against `bytes`.
    #[inline]
    pub(crate) fn compare(&self, cell: Cell, bytes: &[u8]) -> Result<Order> {
        let Some((at, length)) = cell.block() else {
            return Ok(cell.in_place(|own| own.cmp(bytes)));
        };
        for (word, chunk) in self.slice(at, length.div_ceil(8))?.iter().zip(bytes.chunks(8)) {
            let (own, other) = (word.load(Ordering::Relaxed), pack(chunk));
            if own != other {
                return Ok(own.swap_bytes().cmp(&other.swap_bytes()));
            }
        }
        Ok(length.cmp(&bytes.len()))
    }
}

impl Transaction<'_> {
    /// Makes a cell, which the caller must put in a container.
    #[inline]
    pub(crate) fn store(&mut self, bytes: &[u8]) -> Result<Cell> {
        if let Some(cell) = Cell::inline(bytes) {
            return Ok(cell);
        }
        let (at, block) = self.allocate(bytes.len().div_ceil(8))?;
        words::store(block, bytes);
        Ok(Cell::in_block(at, bytes.len()))
    }

    #[inline]
    pub(crate) fn encode(&mut self, value: &(impl Encode + ?Sized)) -> Result<Cell> {
        self.store(value.encode().as_ref())
    }

    #[inline]
    pub(crate) fn set_cell(&mut self, at: usize, cell: Cell) -> Result<()> {
        self.set_all([(at, cell.0[0]), (at + 1, cell.0[1])])
    }

    /// Overwrites a cell, and frees what it held.
    #[inline]
    pub(crate) fn replace_cell(&mut self, at: usize, cell: Cell) -> Result<()> {
        self.discard(self.cell(at)?);
        self.set_cell(at, cell)
    }

    #[inline]
    pub(crate) fn discard(&mut self, cell: Cell) {
        if let Some((at, _)) = cell.block() {
            self.free(at);
        }
    }

    /// Decodes and frees a cell that has left its container.
    #[inline]
    pub(crate) fn take<T: Value>(&mut self, cell: Cell) -> Result<T> {
        self.discard(cell);
        self.decode(cell)
    }
}
