//! The task that keeps a client's session, through any number of connections.

mod commands;
mod interests;
mod join;
mod receive;
mod requests;

use std::pin::pin;
use std::sync::{Arc, Weak};
use std::time::Duration;

pub(crate) use commands::{Command, Commands, Handle, Inbox};
use crosstie_wamp::reason;
use interests::Interests;
use join::Joined;
use requests::Session;
use tokio::sync::{mpsc, watch};
use tokio::time::{Instant, MissedTickBehavior};

use crate::builder::Schedule;
use crate::transport::Dialer;
use crate::{Builder, Client, Error, Status};

const FAREWELL_TIMEOUT: Duration = Duration::from_secs(2);
/// How often a registration that the last session still holds is asked for again.
const RETRY_PERIOD: Duration = Duration::from_secs(1);
/// A session that ends sooner than this does not reset the backoff.
const STABLE: Duration = Duration::from_secs(1);

/// Refusals that another attempt would only repeat.
const FINAL_REFUSALS: [&str; 7] = [
    reason::AUTHENTICATION_REQUIRED,
    reason::NO_MATCHING_AUTH_METHOD,
    reason::NOT_AUTHORIZED,
    "wamp.error.authentication_denied",
    "wamp.error.authentication_failed",
    "wamp.error.no_auth_method",
    "wamp.error.no_such_principal",
];

pub(crate) async fn start(dialer: Dialer, settings: Builder) -> Result<Client, Error> {
    let joined = join::join(&dialer, &settings).await?;
    let queue_length = settings.queue_length;
    let (commands, queue, closing) = Commands::new(queue_length);
    let (status, watcher) = watch::channel(Status::Connected(joined.identity.clone()));
    let (handles, interests) = (Arc::downgrade(&commands.0), Interests::default());
    let task = Task { queue, closing, handles, status, interests };
    tokio::spawn(task.run(joined, dialer, settings));
    Ok(Client { commands, status: watcher, queue_length })
}

struct Task {
    queue: mpsc::UnboundedReceiver<commands::Queued>,
    closing: mpsc::Receiver<()>,
    handles: Weak<commands::Shared>,
    status: watch::Sender<Status>,
    interests: Interests,
}

impl Task {
    async fn run(mut self, mut joined: Joined, dialer: Dialer, settings: Builder) {
        let mut schedule = settings.reconnect.schedule();
        let end = loop {
            let began = Instant::now();
            let lost = self.converse(joined).await;
            if began.elapsed() >= STABLE {
                schedule = settings.reconnect.schedule();
            }
            match self.reconnect(lost, &mut schedule, &dialer, &settings).await {
                Ok(again) => joined = again,
                Err(end) => break end,
            }
        };
        self.queue.close();
        self.interests.end(&end);
        announce(&self.status, Status::Closed(end));
    }

    /// Serves one session, and returns why it ended.
    async fn converse(&mut self, Joined { link, identity, can_cancel }: Joined) -> Error {
        let mut session = Session::new(link, can_cancel, self.handles.clone(), &mut self.interests);
        session.restore();
        let mut unannounced = Some(identity);
        let mut retries = tokio::time::interval_at(Instant::now() + RETRY_PERIOD, RETRY_PERIOD);
        retries.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let end = loop {
            if let Some(identity) = unannounced.take_if(|_| !session.is_restoring()) {
                announce(&self.status, Status::Connected(identity));
            }
            let (has_room, has_retries) = (!session.link.is_busy(), session.has_retries());
            tokio::select! {
                _ = self.closing.recv() => break Error::Closed,
                Some((command, _)) = self.queue.recv(), if has_room => {
                    session.obey(command);
                    // Those that wait already go out in the same write.
                    while !session.link.is_busy() && let Ok((command, _)) = self.queue.try_recv() {
                        session.obey(command);
                    }
                }
                _ = retries.tick(), if has_retries => session.retry(),
                message = session.link.exchange() => match message {
                    Ok(Some(message)) => if let Err(end) = session.receive(&message).await {
                        break end;
                    },
                    Ok(None) => {}
                    Err(end) => break end,
                },
            }
        };
        if end == Error::Closed {
            self.queue.close();
            while let Ok((command, _)) = self.queue.try_recv() {
                session.obey(command);
            }
            let _ = tokio::time::timeout(FAREWELL_TIMEOUT, session.leave()).await;
        } else {
            announce(&self.status, Status::Reconnecting(end.clone()));
        }
        let mut link = session.end(&end);
        tokio::spawn(async move { tokio::time::timeout(FAREWELL_TIMEOUT, link.close()).await });
        end
    }

    async fn reconnect(
        &mut self,
        mut cause: Error,
        schedule: &mut Schedule,
        dialer: &Dialer,
        settings: &Builder,
    ) -> Result<Joined, Error> {
        loop {
            let is_final = match &cause {
                Error::Wamp(refusal) => FINAL_REFUSALS.contains(&refusal.uri.as_str()),
                other => *other == Error::Closed,
            };
            let Some(wait) = schedule.next_wait().filter(|_| !is_final) else {
                return Err(cause);
            };
            tracing::debug!(%cause, ?wait, "reconnecting");
            announce(&self.status, Status::Reconnecting(cause));
            let joining = async {
                tokio::time::sleep(wait).await;
                join::join(dialer, settings).await
            };
            match self.while_offline(joining).await {
                Ok(joined) => return Ok(joined),
                Err(error) => cause = error,
            }
        }
    }

    /// Waits for `joining`, and refuses requests meanwhile.
    async fn while_offline(
        &mut self,
        joining: impl Future<Output = Result<Joined, Error>>,
    ) -> Result<Joined, Error> {
        let mut joining = pin!(joining);
        loop {
            tokio::select! {
                joined = &mut joining => return joined,
                _ = self.closing.recv() => return Err(Error::Closed),
                Some((command, _)) = self.queue.recv() => match command {
                    Command::Release { key, done } => {
                        self.interests.remove(key);
                        requests::finish(done, Ok(0));
                    }
                    other => other.refuse(Error::NotConnected),
                },
            }
        }
    }
}

/// Wakes the status's watchers, if it has changed.
fn announce(status: &watch::Sender<Status>, new: Status) {
    status.send_if_modified(|current| std::mem::replace(current, new) != *current);
}
