//! What servers send each other.

use std::collections::BTreeMap;

use crate::{Error, Link, Location, MAX_EVENT_BYTES, MAX_HEADER_BYTES};

/// Names and values that travel with an event, for the model's own use.
pub type Headers = BTreeMap<String, String>;

pub(crate) static NO_HEADERS: Headers = Headers::new();

/// Data for a simproc, at an epoch.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct EventEnvelope<'a> {
    /// The run that it belongs to.
    pub replication: &'a str,
    /// Its sender and its target.
    pub link: &'a Link,
    /// When it happens.
    pub epoch: f64,
    /// As the serializer wrote it.
    pub data: &'a [u8],
    /// Empty unless given.
    pub headers: &'a Headers,
}

impl<'a> EventEnvelope<'a> {
    /// An event without headers.
    #[inline]
    pub fn new(replication: &'a str, link: &'a Link, epoch: f64, data: &'a [u8]) -> Self {
        Self { replication, link, epoch, data, headers: &NO_HEADERS }
    }
}

/// Says that a link has no events after the epoch of the promise before and ahead of this one's.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct PromiseEnvelope<'a> {
    /// The run that it belongs to.
    pub replication: &'a str,
    /// Its sender and its target.
    pub link: &'a Link,
    /// Counts from 1 for each link.
    pub seqnr: u64,
    /// Later than that of the promise before. Infinity ends the link.
    pub epoch: f64,
    /// The most events at that epoch, if it is known. A repeat of the promise may lower it.
    pub num_events: Option<u32>,
}

impl<'a> PromiseEnvelope<'a> {
    /// A promise with these fields.
    #[inline]
    pub fn new(
        replication: &'a str,
        link: &'a Link,
        seqnr: u64,
        epoch: f64,
        num_events: Option<u32>,
    ) -> Self {
        Self { replication, link, seqnr, epoch, num_events }
    }
}

/// Takes what a [`ServerRouter`](crate::ServerRouter) receives. The events of one link come in
/// the order of sending, but events and promises may overtake each other.
pub trait Inbox {
    /// Whether to take events from this server now. Refusing makes it wait; its promises still come.
    fn has_room(&self, _server: &Location) -> bool {
        true
    }

    /// An event for a node of this server.
    fn receive_event(&mut self, event: EventEnvelope<'_>) -> Result<(), Error>;

    /// A promise for a node of this server.
    fn receive_promise(&mut self, promise: PromiseEnvelope<'_>) -> Result<(), Error>;
}

#[inline]
pub(crate) fn header_bytes(headers: &Headers) -> usize {
    if headers.is_empty() {
        return 0;
    }
    headers.iter().map(|(name, value)| name.len() + value.len() + 8).sum()
}

/// The limits hold within a server too, so that no placement fails where another works.
#[inline]
pub(crate) fn check_size(data: &[u8], headers: &Headers) -> Result<(), Error> {
    if data.len() <= MAX_EVENT_BYTES && header_bytes(headers) <= MAX_HEADER_BYTES {
        return Ok(());
    }
    Err(too_large(data.len(), header_bytes(headers)))
}

#[cold]
fn too_large(data: usize, headers: usize) -> Error {
    Error::TooLarge(format!(
        "the event has {data} bytes of data and {headers} of headers: 8 MiB and 16 KiB are the most"
    ))
}
