//! The hash of bare-metal builds, whose tables are too small to be worth a fast one's 3 KiB.

use core::hash::{BuildHasher, Hasher};

/// FNV-1a, from a seed.
#[derive(Clone, Debug, Default)]
pub(crate) struct SmallHash(u64);

impl SmallHash {
    pub(crate) fn with_seed(seed: u64) -> Self {
        Self(seed)
    }
}

impl BuildHasher for SmallHash {
    type Hasher = Self;

    fn build_hasher(&self) -> Self {
        Self(self.0 ^ 0xcbf2_9ce4_8422_2325)
    }
}

impl Hasher for SmallHash {
    fn write(&mut self, bytes: &[u8]) {
        for byte in bytes {
            self.0 = (self.0 ^ u64::from(*byte)).wrapping_mul(0x100_0000_01b3);
        }
    }

    /// A 32-bit table reads only the low half, which alone is poorly mixed.
    fn finish(&self) -> u64 {
        self.0 ^ self.0 >> 32
    }
}
