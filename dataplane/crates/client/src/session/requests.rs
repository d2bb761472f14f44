//! The state of one session, and what the client sends in it.

use std::collections::HashMap;
use std::sync::Weak;

use crosstie_wamp::{Id, Kind, MAX_NESTING, Message, Scratch, reason};
use tokio::sync::watch;

use super::commands::{Command, Done, Key, Shared};
use super::interests::{Interest, Interests, Role};
use crate::queue::Producer;
use crate::transport::Link;
use crate::{Arguments, CancelMode, Dict, Error, Reply, Value, WampError};

pub(super) struct Session<'t> {
    pub(super) link: Link,
    pub(super) interests: &'t mut Interests,
    pub(super) handles: Weak<Shared>,
    can_cancel: bool,
    last_request: Id,
    /// Requests that wait for the router, calls aside.
    pub(super) pending: HashMap<Id, Pending>,
    pub(super) calls: HashMap<Id, (Key, Producer<Reply>)>,
    pub(super) call_ids: HashMap<Key, Id>,
    /// Dropping the sender interrupts the invocation.
    pub(super) invocations: HashMap<Id, Option<watch::Sender<()>>>,
    pub(super) invocation_ids: HashMap<Key, Id>,
    /// Restorations that the router has yet to answer for the first time.
    pub(super) restoring: usize,
    /// Registrations to ask for again, with how often they have been refused.
    pub(super) retries: Vec<(Key, u32)>,
}

pub(super) enum Pending {
    /// PUBLISH, UNSUBSCRIBE or UNREGISTER.
    Acknowledgement(Option<Done>),
    /// SUBSCRIBE or REGISTER. Nobody waits for one that is being restored.
    Opening { key: Key, uri: String, done: Option<Done>, refusals: u32 },
}

pub(super) fn finish(done: Option<Done>, outcome: Result<u64, Error>) {
    if let Some(done) = done {
        let _ = done.send(outcome);
    }
}

impl<'t> Session<'t> {
    pub(super) fn new(
        link: Link,
        can_cancel: bool,
        handles: Weak<Shared>,
        interests: &'t mut Interests,
    ) -> Self {
        Self {
            link,
            interests,
            handles,
            can_cancel,
            last_request: Id::ZERO,
            pending: HashMap::new(),
            calls: HashMap::new(),
            call_ids: HashMap::new(),
            invocations: HashMap::new(),
            invocation_ids: HashMap::new(),
            restoring: 0,
            retries: Vec::new(),
        }
    }

    pub(super) fn restore(&mut self) {
        for key in Vec::from_iter(self.interests.by_key.keys().copied()) {
            self.open(key, None, 0);
        }
        self.restoring = self.pending.len();
    }

    pub(super) fn is_restoring(&self) -> bool {
        self.restoring > 0
    }

    pub(super) fn has_retries(&self) -> bool {
        !self.retries.is_empty()
    }

    pub(super) fn retry(&mut self) {
        for (key, refusals) in std::mem::take(&mut self.retries) {
            self.open(key, None, refusals);
        }
    }

    pub(super) fn obey(&mut self, command: Command) {
        match command {
            Command::Call { key, procedure, arguments, options, replies } => {
                match self.request(Kind::Call, [options.into(), procedure.into()], arguments) {
                    Ok(request) => {
                        self.calls.insert(request, (key, replies));
                        self.call_ids.insert(key, request);
                    }
                    Err(error) => replies.fail(error),
                }
            }
            Command::Cancel { key, mode } if self.can_cancel => self.cancel(key, mode),
            Command::Cancel { key, .. } => {
                self.abandon(
                    key,
                    WampError::new(reason::CANCELED, "the call was cancelled").into(),
                );
            }
            Command::Publish { topic, arguments, mut options, acknowledge, done } => {
                options.remove("acknowledge");
                options.extend(acknowledge.then(|| ("acknowledge".into(), true.into())));
                match self.request(Kind::Publish, [options.into(), topic.into()], arguments) {
                    Ok(request) if acknowledge => {
                        self.pending.insert(request, Pending::Acknowledgement(Some(done)));
                    }
                    outcome => finish(Some(done), outcome.map(|_| 0)),
                }
            }
            Command::Open { key, uri, options, inbox, done } => {
                self.interests.by_key.insert(key, Interest { uri, options, inbox, id: None });
                self.open(key, Some(done), 0);
            }
            Command::Answer { key, reply, done } => {
                finish(Some(done), self.answer(key, reply).map(|()| 0));
            }
            Command::Release { key, done } => self.release(key, done),
        }
    }

    /// Sends a request. One that cannot be sent takes no ID, since routers may insist on order.
    fn request(
        &mut self,
        kind: Kind,
        fields: impl IntoIterator<Item = Value>,
        arguments: Arguments,
    ) -> Result<Id, Error> {
        let request = self.last_request.next();
        self.link.send(kind, [request.get().into()].into_iter().chain(fields), arguments)?;
        self.last_request = request;
        Ok(request)
    }

    fn open(&mut self, key: Key, done: Option<Done>, refusals: u32) {
        let Some(interest) = self.interests.by_key.get(&key) else { return };
        let kind = if interest.role() == Role::Callee { Kind::Register } else { Kind::Subscribe };
        let uri = interest.uri.clone();
        let fields = [interest.options.clone().into(), uri.as_str().into()];
        match self.request(kind, fields, Arguments::new()) {
            Ok(request) => {
                self.pending.insert(request, Pending::Opening { key, uri, done, refusals });
            }
            Err(error) => {
                self.interests.fail(key, error.clone());
                finish(done, Err(error));
            }
        }
    }

    fn release(&mut self, key: Key, done: Option<Done>) {
        if self.call_ids.contains_key(&key) {
            self.abandon(key, Error::Closed);
        } else if self.invocation_ids.contains_key(&key) {
            let _ = self.answer(key, Err(WampError::runtime("the callee dropped the call")));
        }
        match self.interests.remove(key) {
            Some(interest @ Interest { id: Some(id), .. }) => {
                self.withdraw(interest.role(), id, &interest.uri, done);
            }
            _ => finish(done, Ok(0)),
        }
    }

    /// Unsubscribes or unregisters, unless another handle has the same ID or is about to get it.
    pub(super) fn withdraw(&mut self, role: Role, id: Id, uri: &str, done: Option<Done>) {
        let wanted = |pending: &Pending| matches!(pending, Pending::Opening { uri: other, .. } if other == uri);
        let shared = !self.interests.holders(role, id).is_empty()
            || (role == Role::Subscriber && self.pending.values().any(wanted));
        if shared {
            return finish(done, Ok(0));
        }
        let kind = if role == Role::Callee { Kind::Unregister } else { Kind::Unsubscribe };
        match self.request(kind, [id.get().into()], Arguments::new()) {
            Ok(request) => drop(self.pending.insert(request, Pending::Acknowledgement(done))),
            Err(error) => finish(done, Err(error)),
        }
    }

    fn cancel(&mut self, key: Key, mode: CancelMode) {
        if let Some(request) = self.call_ids.get(&key).filter(|_| self.can_cancel) {
            let options = Dict::from([("mode".into(), mode.name().into())]);
            self.tell(Kind::Cancel, [request.get().into(), options.into()]);
        }
    }

    /// Cancels a call and stops waiting for it.
    pub(super) fn abandon(&mut self, key: Key, error: Error) {
        self.cancel(key, CancelMode::KillNoWait);
        if let Some((_, replies)) = self.call_ids.remove(&key).and_then(|id| self.calls.remove(&id))
        {
            replies.fail(error);
        }
    }

    pub(super) fn answer(
        &mut self,
        key: Key,
        reply: Result<Reply, WampError>,
    ) -> Result<(), Error> {
        let request = self.invocation_ids.get(&key).copied();
        let request = request.ok_or_else(|| Error::lost("the call came in an earlier session"))?;
        if let Ok(Reply::Progress(arguments)) = reply {
            let options = Dict::from([("progress".into(), true.into())]);
            return self.link.send(Kind::Yield, [request.get().into(), options.into()], arguments);
        }
        self.invocation_ids.remove(&key);
        self.invocations.remove(&request);
        let sent = match reply {
            Ok(Reply::Final(result) | Reply::Progress(result)) => {
                self.link.send(Kind::Yield, [request.get().into(), Dict::new().into()], result)
            }
            Err(error) => self.refuse(request, error),
        };
        sent.inspect_err(|error| drop(self.refuse(request, error.clone().into())))
    }

    pub(super) fn refuse(&mut self, invocation: Id, error: WampError) -> Result<(), Error> {
        let (kind, request) = (Kind::Invocation as u64, invocation.get());
        let fields = [kind.into(), request.into(), Dict::new().into(), error.uri.into()];
        self.link.send(Kind::Error, fields, error.arguments)
    }

    /// Sends a message that is too short and plain to fail.
    pub(super) fn tell(&mut self, kind: Kind, fields: [Value; 2]) {
        let sent = self.link.send(kind, fields, Arguments::new());
        debug_assert_eq!(sent, Ok(()));
    }

    /// Says GOODBYE, and waits for the router's.
    pub(super) async fn leave(&mut self) -> Result<(), Error> {
        self.tell(Kind::Goodbye, [Dict::new().into(), reason::CLOSE_REALM.into()]);
        loop {
            let Some(bytes) = self.link.exchange().await? else { continue };
            let scratch = Scratch::new();
            let message = Message::decode(&bytes, self.link.serializer, MAX_NESTING, &scratch);
            if let Ok(Message::Goodbye { .. }) = message {
                return Ok(());
            }
        }
    }

    /// Fails all that waits for the router.
    pub(super) fn end(self, cause: &Error) -> Link {
        for pending in self.pending.into_values() {
            if let Pending::Opening { key, done: Some(_), .. } = &pending {
                self.interests.remove(*key);
            }
            let (Pending::Acknowledgement(done) | Pending::Opening { done, .. }) = pending;
            finish(done, Err(cause.clone()));
        }
        self.calls.into_values().for_each(|(_, replies)| replies.fail(cause.clone()));
        self.interests.disconnect();
        self.link
    }
}
