//! Copies between bytes and atomic words. The last word is padded with zeros.

use super::sync::{AtomicU64, Ordering};

/// Up to eight bytes as a word, without the call that a copy of unknown length would take.
#[inline]
pub(crate) fn pack(bytes: &[u8]) -> u64 {
    let length = bytes.len();
    if let Some(all) = bytes.first_chunk() {
        return u64::from_le_bytes(*all);
    }
    if let (Some(low), Some(high)) = (bytes.first_chunk(), bytes.last_chunk()) {
        let (low, high) = (u32::from_le_bytes(*low), u32::from_le_bytes(*high));
        return u64::from(low) | u64::from(high) << ((length - 4) * 8);
    }
    bytes.iter().rev().fold(0, |word, byte| word << 8 | u64::from(*byte))
}

/// Stores as much of `bytes` as `words` holds.
#[inline]
pub(crate) fn store(words: &[AtomicU64], bytes: &[u8]) {
    let (whole, rest) = bytes.as_chunks();
    for (word, chunk) in words.iter().zip(whole) {
        word.store(u64::from_le_bytes(*chunk), Ordering::Relaxed);
    }
    if let (Some(word), false) = (words.get(whole.len()), rest.is_empty()) {
        word.store(pack(rest), Ordering::Relaxed);
    }
}

/// Appends the first `length` bytes of `words`, or all of them if they are fewer.
#[inline]
pub(crate) fn append(words: &[AtomicU64], length: usize, out: &mut Vec<u8>) {
    let end = out.len() + length;
    out.extend(words.iter().flat_map(|word| word.load(Ordering::Relaxed).to_le_bytes()));
    out.truncate(end);
}
