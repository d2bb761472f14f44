//! Version 1 of a segment: a 4 KiB header, the heap, and the journal in the last eighth.
//!
//! Every offset and size inside a segment counts 64-bit words.

/// The smallest segment, in bytes.
pub const MIN_SIZE: u64 = 128 << 10;
/// The largest segment, in bytes.
pub const MAX_SIZE: u64 = 4 << 30;

pub(crate) const SIGNATURE: u64 = u64::from_le_bytes(*b"CRSTSHM\0");
pub(crate) const FORMAT: u64 = 1;

pub(crate) const MAGIC: usize = 0;
pub(crate) const VERSION: usize = 1;
/// The next attachment's number.
pub(crate) const NEXT_ATTACHMENT: usize = 2;
/// Attachments below this number belonged to the segment that this one was copied from.
pub(crate) const FIRST_ATTACHMENT: usize = 3;
pub(crate) const LOCK: usize = 16;
/// The sequence counter and the journal's length.
pub(crate) const STATE: usize = 17;
/// Where the blocks end.
pub(crate) const TOP: usize = 18;
/// Where the memory that the kernel has set aside ends.
pub(crate) const BACKED: usize = 19;
/// The next container's identity. It starts at random.
pub(crate) const NEXT_IDENTITY: usize = 20;
/// Set by a waiter that keeps losing the lock to newcomers.
pub(crate) const STARVING: usize = 21;
/// Rung after each commit.
pub(crate) const BELL: usize = 32;
/// The root of the table of names.
pub(crate) const DIRECTORY: usize = 48;
/// One bit for each free list that is not empty.
pub(crate) const BITMAP: usize = 62;
pub(crate) const BINS: usize = 64;
pub(crate) const BIN_COUNT: usize = 128;
pub(crate) const HEAP: usize = 512;

/// The heap and the journal are backed by memory in steps of this many words.
pub(crate) const STEP: usize = 4096;

/// Where the journal starts in a segment of `words`.
pub(crate) fn journal_start(words: usize) -> usize {
    words - (words / 8).max(STEP)
}
