//! The form in which a snapshot is streamed and stored.

use ring::digest::{SHA256, digest};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::snapshot::Snapshot;

/// Raised when a worker that reads the previous version would misread a snapshot.
const VERSION: u32 = 1;

/// A snapshot, and its place in the history of its cluster.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Envelope {
    /// Whose history this is: the RouterCluster's UID, where there is one.
    pub origin: String,
    /// Rises with every change. Generations of different origins are not comparable.
    pub generation: u64,
    /// The configuration.
    pub snapshot: Snapshot,
}

/// Why bytes are not an [`Envelope`]. The text never quotes them, because they hold secrets.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum EnvelopeError {
    /// Not the JSON that was expected.
    #[error("the snapshot is malformed")]
    Malformed,
    /// Written by another release.
    #[error("the snapshot has format version {0}, but this release reads version {VERSION}")]
    Version(u32),
    /// The content is not what was hashed.
    #[error("the snapshot does not match its hash")]
    Damaged,
}

#[derive(Serialize, Deserialize)]
struct Stored {
    version: u32,
    origin: String,
    generation: u64,
    hash: String,
    snapshot: Value,
}

impl Envelope {
    /// The largest encoded envelope that workers take.
    pub const MAX_BYTES: usize = 64 << 20;

    /// Wraps a snapshot.
    pub fn new(origin: impl Into<String>, generation: u64, snapshot: Snapshot) -> Self {
        Self { origin: origin.into(), generation, snapshot }
    }

    /// One line of JSON, without a line break.
    pub fn encode(&self) -> Vec<u8> {
        let mut snapshot = self.snapshot.to_value();
        let hash = hash(&mut snapshot);
        let (origin, generation) = (self.origin.clone(), self.generation);
        serde_json::to_vec(&Stored { version: VERSION, origin, generation, hash, snapshot })
            .expect("a JSON value serializes")
    }

    /// Reads what [`encode`](Self::encode) wrote, checking its version and hash.
    pub fn decode(bytes: &[u8]) -> Result<Self, EnvelopeError> {
        #[derive(Deserialize)]
        struct Versioned {
            version: u32,
        }
        let malformed = |_| EnvelopeError::Malformed;
        let Versioned { version } = serde_json::from_slice(bytes).map_err(malformed)?;
        if version != VERSION {
            return Err(EnvelopeError::Version(version));
        }
        let mut stored: Stored = serde_json::from_slice(bytes).map_err(malformed)?;
        if hash(&mut stored.snapshot) != stored.hash {
            return Err(EnvelopeError::Damaged);
        }
        let snapshot = serde_json::from_value(stored.snapshot).map_err(malformed)?;
        Ok(Self::new(stored.origin, stored.generation, snapshot))
    }
}

impl Snapshot {
    /// SHA-256 of the content, in hex. It covers secrets, so a weak one can be guessed from it.
    pub fn hash(&self) -> String {
        hash(&mut self.to_value())
    }

    fn to_value(&self) -> Value {
        serde_json::to_value(self).expect("a snapshot has only text keys")
    }
}

/// Hashes the JSON rather than the parsed snapshot, so that releases can add fields.
fn hash(snapshot: &mut Value) -> String {
    snapshot.sort_all_objects();
    let digest = digest(&SHA256, snapshot.to_string().as_bytes());
    digest.as_ref().iter().map(|byte| format!("{byte:02x}")).collect()
}
