//! The names of artifacts, views and logs.

use crate::hex::hex_value;

hex_value!(
    /// Names an artifact: `blake3:` and the hash of its bytes, as `b3sum` prints it.
    Key, "blake3:", 32
);

hex_value!(
    /// Stands for the whole content of a view or a log.
    Digest, "", 32
);

impl Key {
    /// The key of these bytes. For more than fit in memory, see [`Outliner`](crate::Outliner).
    pub fn of(bytes: &[u8]) -> Self {
        Self(blake3::hash(bytes).into())
    }

    /// Orders as the key does, in one comparison.
    pub(crate) fn prefix(&self) -> u64 {
        u64::from_be_bytes(self.0.as_chunks().0[0])
    }
}
