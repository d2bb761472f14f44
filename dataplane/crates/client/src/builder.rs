//! The settings of a client.

use std::sync::Arc;
use std::time::Duration;

use crosstie_backoff::{Backoff, Jitter};

use crate::transport::Dialer;
use crate::{Client, Credentials, Error, Serializer, session};

/// Settings for a [`Client`], from [`Client::builder`].
#[derive(Clone)]
#[must_use]
pub struct Builder {
    pub(crate) url: String,
    pub(crate) realm: String,
    pub(crate) serializer: Serializer,
    pub(crate) authid: Option<String>,
    pub(crate) credentials: Credentials,
    pub(crate) authorities: Option<Vec<u8>>,
    pub(crate) tls: Option<Arc<rustls::ClientConfig>>,
    pub(crate) reconnect: Reconnect,
    pub(crate) connect_timeout: Duration,
    pub(crate) keepalive: Duration,
    pub(crate) queue_length: usize,
    pub(crate) max_message_bytes: usize,
}

/// Longer waits are cut to this, so that no deadline overflows.
const LONGEST_WAIT: Duration = Duration::from_secs(8 * 3600);

impl Builder {
    pub(crate) fn new(url: String, realm: String) -> Self {
        Self {
            url,
            realm,
            serializer: Serializer::Json,
            authid: None,
            credentials: Credentials::default(),
            authorities: None,
            tls: None,
            reconnect: Reconnect::default(),
            connect_timeout: Duration::from_secs(10),
            keepalive: Duration::from_secs(20),
            queue_length: 1024,
            max_message_bytes: 16 << 20,
        }
    }

    /// The serializer; JSON by default.
    pub fn serializer(self, serializer: Serializer) -> Self {
        Self { serializer, ..self }
    }

    /// The name to authenticate as.
    pub fn authid(self, authid: impl Into<String>) -> Self {
        Self { authid: Some(authid.into()), ..self }
    }

    /// How to authenticate; anonymously by default.
    pub fn credentials(self, credentials: Credentials) -> Self {
        Self { credentials, ..self }
    }

    /// Trusts the certificate authorities in `pem` instead of the system's.
    pub fn authorities(self, pem: impl Into<Vec<u8>>) -> Self {
        Self { authorities: Some(pem.into()), ..self }
    }

    /// Replaces all TLS settings, for instance to present a client certificate.
    pub fn tls(self, config: Arc<rustls::ClientConfig>) -> Self {
        Self { tls: Some(config), ..self }
    }

    /// What to do when the connection is lost.
    pub fn reconnect(self, reconnect: Reconnect) -> Self {
        Self { reconnect, ..self }
    }

    /// The time allowed from dialling to having a session; 10 seconds by default.
    pub fn connect_timeout(self, connect_timeout: Duration) -> Self {
        Self { connect_timeout, ..self }
    }

    /// How long the router may be silent before it is probed, and then again before it counts as
    /// gone; 20 seconds by default, and from a second to eight hours.
    pub fn keepalive(self, keepalive: Duration) -> Self {
        Self { keepalive: keepalive.clamp(Duration::from_secs(1), LONGEST_WAIT), ..self }
    }

    /// How many messages each queue holds; 1024 by default, and from 1 to 2^24. There is one for
    /// outgoing requests, and one for each subscription, registration and call.
    pub fn queue_length(self, messages: usize) -> Self {
        Self { queue_length: messages.clamp(1, 1 << 24), ..self }
    }

    /// The largest message sent or accepted; 16 MiB by default, and at least 512 bytes.
    pub fn max_message_bytes(self, bytes: usize) -> Self {
        Self { max_message_bytes: bytes.max(512), ..self }
    }

    /// Opens the session. This first attempt is not repeated, so that a wrong setting shows.
    pub async fn connect(self) -> Result<Client, Error> {
        session::start(Dialer::new(&self)?, self).await
    }
}

/// When to connect again. By default the wait doubles from 100 ms to 10 s, without end.
///
/// A router's refusal of the credentials always ends the attempts.
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct Reconnect {
    first: Duration,
    longest: Duration,
    attempts: Option<u32>,
}

impl Default for Reconnect {
    fn default() -> Self {
        Self::backoff(Duration::from_millis(100), Duration::from_secs(10))
    }
}

impl Reconnect {
    /// Closes the client when its connection is lost.
    pub fn never() -> Self {
        Self::default().attempts(0)
    }

    /// Doubles the wait from `first` to `longest`. Up to half of each wait is left out at random,
    /// so that clients do not return all at once.
    pub fn backoff(first: Duration, longest: Duration) -> Self {
        let bounded = |wait: Duration| wait.clamp(Duration::from_millis(1), LONGEST_WAIT);
        Self { first: bounded(first), longest: bounded(longest), attempts: None }
    }

    /// Gives up after this many failed attempts in a row.
    pub fn attempts(self, attempts: u32) -> Self {
        Self { attempts: Some(attempts), ..self }
    }

    /// Starts a series of attempts.
    pub(crate) fn schedule(self) -> Schedule {
        let backoff = Backoff::exponential(self.first, self.longest).with_jitter(Jitter::Shorten);
        Schedule { backoff, attempts_left: self.attempts }
    }
}

/// The progress of one series of attempts to reconnect.
pub(crate) struct Schedule {
    backoff: Backoff,
    /// Absent if there is no limit.
    attempts_left: Option<u32>,
}

impl Schedule {
    /// The wait before the next attempt, if there is to be one.
    pub(crate) fn next_wait(&mut self) -> Option<Duration> {
        if let Some(left) = &mut self.attempts_left {
            *left = left.checked_sub(1)?;
        }
        Some(self.backoff.next_pause())
    }
}
