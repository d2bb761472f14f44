//! What handles ask of the session's task.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc, oneshot};

use crate::queue::Producer;
use crate::{Arguments, CancelMode, Dict, Error, Event, Invocation, Reply, WampError};

/// Names a call, invocation, subscription or registration. Unlike a WAMP ID, it is never used
/// again after a reconnection.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Key(u64);

/// Takes the outcome of a request, with the ID that the router gave if there is one.
pub(crate) type Done = oneshot::Sender<Result<u64, Error>>;

pub(crate) enum Command {
    Call {
        key: Key,
        procedure: String,
        arguments: Arguments,
        options: Dict,
        replies: Producer<Reply>,
    },
    Cancel {
        key: Key,
        mode: CancelMode,
    },
    Publish {
        topic: String,
        arguments: Arguments,
        options: Dict,
        acknowledge: bool,
        done: Done,
    },
    /// Subscribes or registers.
    Open {
        key: Key,
        uri: String,
        options: Dict,
        inbox: Inbox,
        done: Done,
    },
    Answer {
        key: Key,
        reply: Result<Reply, WampError>,
        done: Done,
    },
    /// Ends whatever has the key.
    Release {
        key: Key,
        done: Option<Done>,
    },
}

/// Where the messages of a subscription or registration go.
pub(crate) enum Inbox {
    Events(Producer<Result<Event, Error>>),
    Invocations(Producer<Invocation>),
}

impl Inbox {
    pub(super) fn fail(self, error: Error) {
        match self {
            Self::Events(queue) => queue.fail(error),
            Self::Invocations(queue) => queue.fail(error),
        }
    }
}

impl Command {
    /// Ends a command that there is no connection for.
    pub(super) fn refuse(self, error: Error) {
        match self {
            Self::Call { replies, .. } => replies.fail(error),
            Self::Publish { done, .. } | Self::Open { done, .. } | Self::Answer { done, .. } => {
                let _ = done.send(Err(error));
            }
            Self::Cancel { .. } | Self::Release { .. } => {}
        }
    }
}

/// A command, and its place in the queue.
pub(super) type Queued = (Command, Option<OwnedSemaphorePermit>);

/// The queue to the task. Permits bound it, and not the channel, so that a handle that is dropped
/// can say so without waiting and still in order. Each handle does that once.
#[derive(Clone, Debug)]
pub(crate) struct Commands(pub(super) Arc<Shared>);

#[derive(Debug)]
pub(super) struct Shared {
    queue: mpsc::UnboundedSender<Queued>,
    room: Arc<Semaphore>,
    keys: AtomicU64,
    /// Seen by the task even while the router takes nothing, and also when this is dropped.
    closing: mpsc::Sender<()>,
}

impl Commands {
    pub(super) fn new(
        length: usize,
    ) -> (Self, mpsc::UnboundedReceiver<Queued>, mpsc::Receiver<()>) {
        let ((queue, commands), (closing, closed)) = (mpsc::unbounded_channel(), mpsc::channel(1));
        let room = Semaphore::new(length).into();
        (Self(Shared { queue, room, keys: AtomicU64::new(0), closing }.into()), commands, closed)
    }

    pub(crate) fn handle(&self) -> Handle {
        Handle { key: Key(self.0.keys.fetch_add(1, Ordering::Relaxed)), commands: self.clone() }
    }

    pub(crate) async fn send(&self, command: Command) -> Result<(), Error> {
        let place = self.0.room.clone().acquire_owned().await.ok();
        self.0.queue.send((command, place)).map_err(|_| Error::Closed)
    }

    pub(crate) async fn ask(&self, command: impl FnOnce(Done) -> Command) -> Result<u64, Error> {
        let (done, outcome) = oneshot::channel();
        self.send(command(done)).await?;
        outcome.await.unwrap_or(Err(Error::Closed))
    }

    pub(crate) fn close(&self) {
        let _ = self.0.closing.try_send(());
    }
}

/// Keeps a key alive in the session.
#[derive(Debug)]
pub(crate) struct Handle {
    pub(crate) key: Key,
    pub(crate) commands: Commands,
}

impl Handle {
    pub(crate) async fn release(self) -> Result<(), Error> {
        let key = self.key;
        self.commands.ask(|done| Command::Release { key, done: Some(done) }).await.map(drop)
    }
}

impl Drop for Handle {
    fn drop(&mut self) {
        let _ = self.commands.0.queue.send((Command::Release { key: self.key, done: None }, None));
    }
}
