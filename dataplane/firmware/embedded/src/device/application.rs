//! The device's own procedures and topics.

use crosstie::router::{Realm, Refusal};
use crosstie::wamp::{Payload, Scratch, Writer};

/// What a device does. Its URIs are the device's name, a dot, and the names given here. It is
/// served in the device's own realm and over the uplink alike. No method may block.
pub trait Application {
    /// The procedures that it registers.
    const PROCEDURES: &[&str];
    /// The topics that it subscribes to.
    const TOPICS: &[&str];

    /// Answers a call of one of [`PROCEDURES`](Self::PROCEDURES), by writing the positional results.
    /// They must fit a message.
    fn call(
        &mut self,
        procedure: &str,
        arguments: &Payload<'_>,
        status: &Status<'_>,
        results: &mut Writer<'_>,
    ) -> Result<(), Refusal>;

    /// Takes an event on one of [`TOPICS`](Self::TOPICS).
    fn event(&mut self, topic: &str, arguments: &Payload<'_>, status: &Status<'_>);

    /// If there is something to publish, writes its positional arguments and returns its topic.
    fn next_publication(&mut self, arguments: &mut Writer<'_>) -> Option<&'static str>;
}

/// What an application can see of the device.
#[non_exhaustive]
pub struct Status<'a> {
    /// The device's own realm.
    pub realm: &'a Realm,
    /// `off`, `joining`, `joined`, or why the uplink last failed.
    pub uplink: &'a str,
    /// The arena for reading the arguments.
    pub scratch: &'a Scratch,
}
