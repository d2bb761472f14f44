//! The bounds that a build sets on its memory.

/// The sizes of a host's buffers and pools. Where the manifests set a lower limit, that holds.
#[derive(Clone, Copy, Debug)]
pub struct Sizes {
    /// Connections, each with at most one session.
    pub connections: usize,
    /// The largest message accepted. A power of two, from 512 up.
    pub message_bytes: usize,
    /// How deep lists and dictionaries may nest in a message.
    pub nesting: u8,
    /// Bytes that may wait for one peer.
    pub queue_bytes: usize,
    /// Subscriptions, counted once for each subscriber.
    pub subscriptions: usize,
    /// Registrations, counted once for each callee.
    pub registrations: usize,
    /// Calls that wait for their result.
    pub pending_calls: usize,
}

impl Sizes {
    /// What a message may grow to when it is written in another serializer.
    pub(crate) const fn widest_bytes(&self) -> usize {
        self.message_bytes + self.message_bytes / 2
    }

    /// The same, with the IDs and details that the router adds.
    pub(crate) const fn routed_bytes(&self) -> usize {
        self.widest_bytes() + 512
    }

    /// The arena for one message: its unescaped text, read for its width and for each serializer.
    pub(crate) const fn scratch_bytes(&self) -> usize {
        3 * self.message_bytes
    }

    /// What the heap must have free, in one piece, for a request to be taken on.
    pub(crate) const fn headroom_bytes(&self) -> usize {
        5 * self.message_bytes
    }
}
