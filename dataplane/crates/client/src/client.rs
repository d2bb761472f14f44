//! The handle on a session.

use crosstie_wamp::Scratch;
use tokio::sync::watch;

use crate::session::{Command, Commands, Handle, Inbox};
use crate::{
    Arguments, Builder, Call, CallOptions, Dict, Error, PublishOptions, RegisterOptions,
    Registration, SubscribeOptions, Subscription, queue,
};

/// A session with a router. Clones share it.
///
/// It ends on [`close`](Self::close), or when every clone, subscription, registration and call
/// has been dropped.
#[derive(Clone, Debug)]
pub struct Client {
    pub(crate) commands: Commands,
    pub(crate) status: watch::Receiver<Status>,
    pub(crate) queue_length: usize,
}

/// The state of a client's connection.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Status {
    /// The session is open, and the router has answered for all that had to be restored.
    Connected(Identity),
    /// The connection was lost, or the last attempt failed, for this reason.
    Reconnecting(Error),
    /// The client has ended, for this reason.
    Closed(Error),
}

/// Who a session is.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Identity {
    /// The session's ID.
    pub session: u64,
    /// The principal's name.
    pub authid: Option<String>,
    /// The principal's role.
    pub authrole: Option<String>,
}

impl Identity {
    /// Reads the `caller` or `publisher` from a message's details, if it is disclosed.
    pub(crate) fn disclosed<'a>(
        who: &str,
        details: &crosstie_wamp::Dict<'a>,
        scratch: &'a Scratch,
    ) -> Option<Self> {
        let session = details.get(who, scratch)?.as_u64()?;
        let text = |key| details.get(&format!("{who}_{key}"), scratch)?.as_str(scratch);
        let (authid, authrole) = (text("authid").map(Into::into), text("authrole").map(Into::into));
        Some(Self { session, authid, authrole })
    }
}

impl Client {
    /// Settings for a session in `realm`. The URL is `ws://HOST/PATH` or `wss://HOST/PATH` for
    /// WebSocket, and `rs://HOST:PORT`, `rss://HOST:PORT` or `unix://PATH` for RawSocket.
    pub fn builder(url: impl Into<String>, realm: impl Into<String>) -> Builder {
        Builder::new(url.into(), realm.into())
    }

    /// Calls a procedure and waits for its final result. Dropping the future cancels the call.
    pub async fn call(
        &self,
        procedure: &str,
        arguments: Arguments,
        options: CallOptions,
    ) -> Result<Arguments, Error> {
        self.start_call(procedure, arguments, options).await?.result().await
    }

    /// Sends a call, whose progressive results can then be read and which can be cancelled.
    pub async fn start_call(
        &self,
        procedure: &str,
        arguments: Arguments,
        CallOptions(options): CallOptions,
    ) -> Result<Call, Error> {
        let (replies, consumer) = queue::bounded(self.queue_length);
        let handle = self.commands.handle();
        let (key, procedure) = (handle.key, procedure.into());
        let call = Call::new(handle, consumer, &options);
        self.commands.send(Command::Call { key, procedure, arguments, options, replies }).await?;
        Ok(call)
    }

    /// Publishes an event, and returns its ID once the router has accepted it.
    pub async fn publish(
        &self,
        topic: &str,
        arguments: Arguments,
        options: PublishOptions,
    ) -> Result<u64, Error> {
        self.send_event(topic, arguments, options, true).await
    }

    /// Publishes an event without waiting for the router, which then reports no error.
    pub async fn publish_unacknowledged(
        &self,
        topic: &str,
        arguments: Arguments,
        options: PublishOptions,
    ) -> Result<(), Error> {
        self.send_event(topic, arguments, options, false).await.map(drop)
    }

    async fn send_event(
        &self,
        topic: &str,
        arguments: Arguments,
        PublishOptions(options): PublishOptions,
        acknowledge: bool,
    ) -> Result<u64, Error> {
        let topic = topic.into();
        self.commands
            .ask(|done| Command::Publish { topic, arguments, options, acknowledge, done })
            .await
    }

    /// Subscribes to a topic or pattern, until the subscription is dropped.
    pub async fn subscribe(
        &self,
        topic: &str,
        options: SubscribeOptions,
    ) -> Result<Subscription, Error> {
        let (producer, events) = queue::bounded(self.queue_length);
        let handle = self.open(topic, options.0, Inbox::Events(producer)).await?;
        Ok(Subscription { handle, events })
    }

    /// Registers a procedure or pattern, until the registration is dropped.
    pub async fn register(
        &self,
        procedure: &str,
        options: RegisterOptions,
    ) -> Result<Registration, Error> {
        let (producer, invocations) = queue::bounded(self.queue_length);
        let handle = self.open(procedure, options.0, Inbox::Invocations(producer)).await?;
        Ok(Registration { handle, invocations, at_once: self.queue_length })
    }

    async fn open(&self, uri: &str, options: Dict, inbox: Inbox) -> Result<Handle, Error> {
        let handle = self.commands.handle();
        let (key, uri) = (handle.key, uri.into());
        self.commands.ask(|done| Command::Open { key, uri, options, inbox, done }).await?;
        Ok(handle)
    }

    /// The state of the connection, now and as it changes.
    pub fn status(&self) -> watch::Receiver<Status> {
        self.status.clone()
    }

    /// Waits until the client is connected, or has closed.
    pub async fn connected(&self) -> Result<Identity, Error> {
        let mut status = self.status();
        let settled = status.wait_for(|status| !matches!(status, Status::Reconnecting(_))).await;
        match settled.as_deref() {
            Ok(Status::Connected(identity)) => Ok(identity.clone()),
            Ok(Status::Closed(error)) => Err(error.clone()),
            _ => Err(Error::Closed),
        }
    }

    /// Sends what is queued and leaves the realm, waiting two seconds at most for the router.
    pub async fn close(&self) {
        self.commands.close();
        let _ = self.status().wait_for(|status| matches!(status, Status::Closed(_))).await;
    }
}
