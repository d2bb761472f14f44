//! A registration and the calls that it receives.

use crosstie_wamp::reason;
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use tokio::sync::watch;

use crate::queue::Consumer;
use crate::session::{Command, Handle};
use crate::{Arguments, Error, Identity, Reply, WampError};

/// A registration, which outlives reconnections. Dropping it unregisters.
///
/// While its queue stays full, calls are refused with `wamp.error.unavailable`.
#[derive(Debug)]
pub struct Registration {
    pub(crate) handle: Handle,
    pub(crate) invocations: Consumer<Invocation>,
    pub(crate) at_once: usize,
}

impl Registration {
    /// The next call, or nothing once the registration has ended. An error says why it ends.
    pub async fn next(&mut self) -> Option<Result<Invocation, Error>> {
        self.invocations.next().await
    }

    /// Answers calls with `procedure` until the registration ends. As many run at once as a queue
    /// holds. The future of a call that is interrupted is dropped.
    pub async fn serve<F>(mut self, mut procedure: impl FnMut(Arguments) -> F) -> Result<(), Error>
    where
        F: Future<Output = Result<Arguments, WampError>>,
    {
        let mut running = FuturesUnordered::new();
        let end = loop {
            let has_room = running.len() < self.at_once;
            tokio::select! {
                next = self.next(), if has_room => match next.transpose() {
                    Ok(Some(mut invocation)) => {
                        let work = procedure(std::mem::take(&mut invocation.arguments));
                        running.push(invocation.answer_with(work));
                    }
                    end => break end.map(drop),
                },
                Some(()) = running.next() => {}
            }
        };
        while running.next().await.is_some() {}
        end
    }

    /// Unregisters, and waits for the router to confirm it.
    pub async fn unregister(self) -> Result<(), Error> {
        self.handle.release().await
    }
}

/// A call to answer. If it is dropped unanswered, the caller gets an error.
#[derive(Debug)]
pub struct Invocation {
    /// The procedure that was called.
    pub procedure: String,
    /// The caller's arguments.
    pub arguments: Arguments,
    /// The caller, if it is disclosed.
    pub caller: Option<Identity>,
    /// Whether the caller takes progressive results.
    pub receive_progress: bool,
    pub(crate) handle: Handle,
    /// Its sender is dropped to interrupt the call.
    pub(crate) interrupt: watch::Receiver<()>,
}

impl Invocation {
    /// Sends a progressive result, unless the caller takes none.
    pub async fn progress(&self, arguments: Arguments) -> Result<(), Error> {
        if self.receive_progress { self.send(Ok(Reply::Progress(arguments))).await } else { Ok(()) }
    }

    /// Ends the call with a result or an error. If that cannot be sent, the caller is told why.
    pub async fn answer(self, outcome: Result<Arguments, WampError>) -> Result<(), Error> {
        self.send(outcome.map(Reply::Final)).await
    }

    /// Returns once the caller has cancelled the call or the connection is lost.
    pub async fn interrupted(&self) {
        let _ = self.interrupt.clone().changed().await;
    }

    async fn answer_with(self, work: impl Future<Output = Result<Arguments, WampError>>) {
        let outcome = tokio::select! {
            biased;
            () = self.interrupted() => Err(WampError::new(reason::CANCELED, "the call was interrupted")),
            outcome = work => outcome,
        };
        if let Err(error) = self.answer(outcome).await {
            tracing::debug!(%error, "a call could not be answered");
        }
    }

    async fn send(&self, reply: Result<Reply, WampError>) -> Result<(), Error> {
        let key = self.handle.key;
        self.handle.commands.ask(|done| Command::Answer { key, reply, done }).await.map(drop)
    }
}
