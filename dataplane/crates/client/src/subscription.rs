//! A subscription and its events.

use crate::queue::Consumer;
use crate::session::Handle;
use crate::{Arguments, Error, Identity};

/// A subscription, which outlives reconnections. Dropping it unsubscribes.
#[derive(Debug)]
pub struct Subscription {
    pub(crate) handle: Handle,
    pub(crate) events: Consumer<Result<Event, Error>>,
}

/// One publication.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Event {
    /// The topic that it was published to.
    pub topic: String,
    /// What it carries.
    pub arguments: Arguments,
    /// The publication's ID.
    pub publication: u64,
    /// The publisher, if it is disclosed.
    pub publisher: Option<Identity>,
    /// Whether it was published before the subscription, and retained.
    pub retained: bool,
}

impl Subscription {
    /// The next event, or nothing once the subscription has ended.
    ///
    /// [`Error::Lagged`] and [`Error::Value`] stand for events that are lost, and more may follow.
    /// Any other error says why the subscription ends. Events that are published while the client
    /// reconnects are missed.
    pub async fn next(&mut self) -> Option<Result<Event, Error>> {
        match self.events.take_dropped() {
            0 => self.events.next().await.map(Result::flatten),
            dropped => Some(Err(Error::Lagged(dropped))),
        }
    }

    /// Unsubscribes, and waits for the router to confirm it.
    pub async fn unsubscribe(self) -> Result<(), Error> {
        self.handle.release().await
    }
}
