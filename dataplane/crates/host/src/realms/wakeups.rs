//! How a realm tells the owner of a session that the session has output.

/// The worker's routing threads, as a realm sees them. A set of threads is one bit for each.
pub trait RoutingThreads: Send + Sync {
    /// Leaves word that a connection has output, and returns the set to pass to
    /// [`wake`](Self::wake). It is called under the realm's lock, so it must not block.
    fn post(&self, shard: u32, slot: u32) -> u64;

    /// Wakes each thread of the set.
    fn wake(&self, set: u64);
}

/// The connections that one routing thread will write before it sleeps again.
pub struct FlushList {
    /// The thread's number.
    pub shard: u32,
    /// The connections' slots in that thread.
    pub slots: Vec<u32>,
}

/// Who is told that a session has output.
#[derive(Clone, Copy)]
pub enum Token {
    /// A connection on a routing thread.
    Shard {
        /// The thread's number.
        shard: u32,
        /// The connection's slot in that thread.
        slot: u32,
    },
    /// A session in a Tokio task, by its number in its realm.
    Local(u32),
}

impl From<u64> for Token {
    #[inline]
    fn from(token: u64) -> Self {
        match ((token >> 32) as u32, token as u32) {
            (u32::MAX, id) => Self::Local(id),
            (shard, slot) => Self::Shard { shard, slot },
        }
    }
}

impl From<Token> for u64 {
    fn from(token: Token) -> Self {
        let (high, low) = match token {
            Token::Shard { shard, slot } => (shard, slot),
            Token::Local(id) => (u32::MAX, id),
        };
        Self::from(high) << 32 | Self::from(low)
    }
}
