//! What a realm has done, and what it holds.

/// Totals since the realm was made.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counters {
    /// Sessions that joined.
    pub sessions_joined: u64,
    /// Calls that reached a callee.
    pub calls: u64,
    /// Publications accepted.
    pub publications: u64,
    /// Events queued for subscribers.
    pub events: u64,
    /// Events that a subscriber lost to its full queue, its size limit or its serializer.
    pub events_dropped: u64,
    /// Calls refused because the callee's queue was full.
    pub callee_queue_full: u64,
    /// Calls cancelled because the caller's queue was full.
    pub caller_queue_full: u64,
    /// Calls that timed out.
    pub calls_timed_out: u64,
    /// Requests that the session's role does not allow.
    pub not_authorized: u64,
    /// Requests refused because a pool was full.
    pub limit_exceeded: u64,
    /// Sessions ended because they did not read.
    pub slow_consumers: u64,
    /// Sessions ended because they broke the protocol.
    pub protocol_violations: u64,
    /// Retained events that made room for newer ones.
    pub retained_evicted: u64,
    /// Events sent to other workers, once for each.
    pub link_events: u64,
    /// Events that a link's replay could not make up for, or that waited for a worker that is gone.
    pub link_events_lost: u64,
    /// Links that were up and went down.
    pub links_lost: u64,
    /// Calls, results and publications that failed for a bad value in their payload.
    pub payloads_rejected: u64,
}

/// How much of each pool this worker's own sessions use.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Usage {
    /// Sessions, including those that have ended but that the host has not released.
    pub sessions: usize,
    /// Subscriptions, counted once for each subscriber.
    pub subscriptions: usize,
    /// Registrations, counted once for each callee.
    pub registrations: usize,
    /// Calls that wait for their result.
    pub pending_calls: usize,
    /// Bytes in the arenas of pending calls.
    pub operation_bytes: usize,
    /// Payloads that some subscriber has yet to flush.
    pub observations: usize,
    /// Bytes of retained events.
    pub retained_bytes: usize,
}
