//! A call that has been sent.

use std::time::Duration;

use crosstie_wamp::reason;
use tokio::time::Instant;

use crate::queue::Consumer;
use crate::session::{Command, Handle};
use crate::{Arguments, CancelMode, Dict, Error, Value, WampError};

/// A call that waits for its results. Dropping it cancels it.
#[derive(Debug)]
pub struct Call {
    /// Released early when the call times out.
    handle: Option<Handle>,
    replies: Consumer<Reply>,
    timeout: Option<Duration>,
    last_heard: Instant,
}

/// One result of a call.
#[derive(Clone, Debug, PartialEq)]
pub enum Reply {
    /// A progressive result; more follow.
    Progress(Arguments),
    /// The last result.
    Final(Arguments),
}

impl Call {
    pub(crate) fn new(handle: Handle, replies: Consumer<Reply>, options: &Dict) -> Self {
        let timeout = match options.get("timeout") {
            Some(Value::Integer(millis @ 1..=0x100_0000_0000)) => {
                Some(Duration::from_millis(*millis as u64))
            }
            _ => None,
        };
        Self { handle: Some(handle), replies, timeout, last_heard: Instant::now() }
    }

    /// The next result. The call is over after [`Reply::Final`] or an error.
    ///
    /// Results that are left unread until their queue stays full cancel the call.
    pub async fn next(&mut self) -> Result<Reply, Error> {
        let next = match self.timeout {
            Some(timeout) => {
                tokio::time::timeout_at(self.last_heard + timeout, self.replies.next()).await
            }
            None => Ok(self.replies.next().await),
        };
        self.last_heard = Instant::now();
        let Ok(reply) = next else {
            self.handle = None;
            return Err(WampError::new(reason::TIMEOUT, "the call timed out").into());
        };
        reply.unwrap_or(Err(Error::Closed))
    }

    /// The final result, passing over progressive ones.
    pub async fn result(mut self) -> Result<Arguments, Error> {
        loop {
            if let Reply::Final(result) = self.next().await? {
                return Ok(result);
            }
        }
    }

    /// Cancels the call. It then ends in `wamp.error.canceled`, unless its result is quicker. A
    /// router that cannot cancel calls is not told.
    pub async fn cancel(&self, mode: CancelMode) -> Result<(), Error> {
        let Some(Handle { key, commands }) = &self.handle else { return Ok(()) };
        commands.send(Command::Cancel { key: *key, mode }).await
    }
}
