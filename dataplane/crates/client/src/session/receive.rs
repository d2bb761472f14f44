//! What the router's messages do to a session.

use crosstie_wamp::{Id, Kind, MAX_NESTING, Message, Scratch, reason};
use tokio::sync::watch;

use super::commands::{Commands, Inbox};
use super::interests::{Interest, Role};
use super::join::farewell;
use super::requests::{Pending, Session, finish};
use crate::{Arguments, Dict, Error, Event, Identity, Invocation, Reply, WampError};

/// A router may hold the registrations of a lost session until it notices the loss. They are
/// asked for again this often, which outlasts the usual idle timeouts.
const MAX_REFUSALS: u32 = 180;

/// A message for a queue, copied out of its buffer so that it can wait for room.
enum Delivery {
    Result { request: Id, is_final: bool, arguments: Result<Arguments, Error> },
    Event { subscription: Id, publication: Id, contents: Contents },
    Invocation { request: Id, registration: Id, contents: Contents },
}

/// What an event and an invocation have in common.
#[derive(Clone)]
struct Contents {
    /// Given only for a pattern.
    uri: Option<String>,
    sender: Option<Identity>,
    /// `retained` or `receive_progress`.
    flag: bool,
    arguments: Result<Arguments, Error>,
}

impl Session<'_> {
    /// Acts on one message. An error ends the session.
    pub(super) async fn receive(&mut self, bytes: &[u8]) -> Result<(), Error> {
        let delivery = self.read(bytes, &Scratch::new())?;
        match delivery {
            Some(Delivery::Result { request, is_final, arguments }) => {
                self.deliver_result(request, is_final, arguments).await;
            }
            Some(Delivery::Event { subscription, publication, contents }) => {
                self.deliver_event(subscription, publication, contents).await;
            }
            Some(Delivery::Invocation { request, registration, contents }) => {
                self.deliver_invocation(request, registration, contents).await;
            }
            None => {}
        }
        Ok(())
    }

    fn read<'a>(
        &mut self,
        bytes: &'a [u8],
        scratch: &'a Scratch,
    ) -> Result<Option<Delivery>, Error> {
        let flag = |details: &crosstie_wamp::Dict<'a>, key| {
            details.get(key, scratch).and_then(|value| value.as_bool()) == Some(true)
        };
        let contents =
            |details: &crosstie_wamp::Dict<'a>, payload, [uri, sender, key]: [_; 3]| Contents {
                uri: details.get(uri, scratch).and_then(|uri| uri.as_str(scratch)).map(Into::into),
                sender: Identity::disclosed(sender, details, scratch),
                flag: flag(details, key),
                arguments: Arguments::read(&payload, scratch),
            };
        let message = Message::decode(bytes, self.link.serializer, MAX_NESTING, scratch);
        match message.map_err(|error| self.violation(&error.to_string()))? {
            Message::Result { request, details, payload } => {
                let arguments = Arguments::read(&payload, scratch);
                let is_final = !flag(&details, "progress");
                return Ok(Some(Delivery::Result { request, is_final, arguments }));
            }
            Message::Event { subscription, publication, details, payload } => {
                let contents = contents(&details, payload, ["topic", "publisher", "retained"]);
                return Ok(Some(Delivery::Event { subscription, publication, contents }));
            }
            Message::Invocation { request, .. } if self.invocations.contains_key(&request) => {
                return Err(self.violation("an INVOCATION repeats the ID of an unanswered one"));
            }
            Message::Invocation { request, registration, details, payload } => {
                let contents =
                    contents(&details, payload, ["procedure", "caller", "receive_progress"]);
                return Ok(Some(Delivery::Invocation { request, registration, contents }));
            }
            Message::Error { request, error, payload, .. } => {
                let arguments = Arguments::read(&payload, scratch).unwrap_or_default();
                self.refused(request, WampError::with_arguments(error, arguments));
            }
            Message::Interrupt { request, .. } => {
                self.invocations.get_mut(&request).map(Option::take);
            }
            Message::Published { request, publication } => self.acknowledged(request, publication),
            Message::Subscribed { request, subscription } => {
                self.opened(request, Role::Subscriber, subscription);
            }
            Message::Registered { request, registration } => {
                self.opened(request, Role::Callee, registration);
            }
            Message::Unsubscribed { request: Id::ZERO, details } => {
                self.revoked(Role::Subscriber, "subscription", &details, scratch);
            }
            Message::Unregistered { request: Id::ZERO, details } => {
                self.revoked(Role::Callee, "registration", &details, scratch);
            }
            Message::Unsubscribed { request, .. } | Message::Unregistered { request, .. } => {
                self.acknowledged(request, Id::ZERO);
            }
            Message::Goodbye { details, reason } => {
                self.tell(Kind::Goodbye, [Dict::new().into(), reason::GOODBYE_AND_OUT.into()]);
                return Err(Error::lost(farewell(reason, &details, scratch)));
            }
            Message::Abort { details, reason, .. } => {
                return Err(Error::lost(farewell(reason, &details, scratch)));
            }
            other => return Err(self.violation(&format!("{} is out of place", other.kind()))),
        }
        Ok(None)
    }

    fn violation(&mut self, message: &str) -> Error {
        let details = Dict::from([("message".into(), message.into())]);
        self.tell(Kind::Abort, [details.into(), reason::PROTOCOL_VIOLATION.into()]);
        Error::lost(format!("the router broke the protocol: {message}"))
    }

    fn take_pending(&mut self, request: Id) -> Option<Pending> {
        let pending = self.pending.remove(&request)?;
        if let Pending::Opening { done: None, refusals: 0, .. } = pending {
            self.restoring -= 1;
        }
        Some(pending)
    }

    fn acknowledged(&mut self, request: Id, id: Id) {
        if let Some(Pending::Acknowledgement(done)) = self.take_pending(request) {
            finish(done, Ok(id.get()));
        }
    }

    fn opened(&mut self, request: Id, role: Role, id: Id) {
        let Some(Pending::Opening { key, uri, done, .. }) = self.take_pending(request) else {
            return;
        };
        if !self.interests.confirm(key, id) {
            self.withdraw(role, id, &uri, None);
        }
        finish(done, Ok(id.get()));
    }

    fn refused(&mut self, request: Id, error: WampError) {
        if let Some((key, replies)) = self.calls.remove(&request) {
            self.call_ids.remove(&key);
            return replies.fail(error.into());
        }
        match self.take_pending(request) {
            Some(Pending::Opening { key, done: None, refusals, .. })
                if error.uri == reason::PROCEDURE_ALREADY_EXISTS && refusals < MAX_REFUSALS =>
            {
                self.retries.push((key, refusals + 1));
            }
            Some(Pending::Opening { key, done, .. }) => {
                self.interests.fail(key, error.clone().into());
                finish(done, Err(error.into()));
            }
            Some(Pending::Acknowledgement(done)) => finish(done, Err(error.into())),
            None => {}
        }
    }

    fn revoked<'a>(
        &mut self,
        role: Role,
        name: &str,
        details: &crosstie_wamp::Dict<'a>,
        scratch: &'a Scratch,
    ) {
        let Some(id) = details.get(name, scratch).and_then(|id| id.as_id()) else { return };
        let reason = details.get("reason", scratch).and_then(|reason| reason.as_str(scratch));
        for key in self.interests.holders(role, id).to_vec() {
            self.interests.fail(key, Error::Revoked(reason.unwrap_or("no reason given").into()));
        }
    }

    async fn deliver_result(
        &mut self,
        request: Id,
        is_final: bool,
        result: Result<Arguments, Error>,
    ) {
        let Some((key, replies)) = self.calls.get_mut(&request) else { return };
        let key = *key;
        let queued = match result.map(if is_final { Reply::Final } else { Reply::Progress }) {
            Ok(reply) => replies.offer(reply).await.then_some(()).ok_or(Error::Lagged(1)),
            Err(unreadable) => Err(unreadable),
        };
        match queued {
            Err(error) => self.abandon(key, error),
            Ok(()) if is_final => {
                self.calls.remove(&request);
                self.call_ids.remove(&key);
            }
            Ok(()) => {}
        }
    }

    async fn deliver_event(&mut self, subscription: Id, publication: Id, contents: Contents) {
        let holders = self.interests.holders(Role::Subscriber, subscription).to_vec();
        let copies = std::iter::repeat_n(contents, holders.len());
        for (key, Contents { uri: topic, sender, flag, arguments }) in holders.iter().zip(copies) {
            if let Some(Interest { uri, inbox: Inbox::Events(events), .. }) =
                self.interests.by_key.get_mut(key)
            {
                let event = arguments.map(|arguments| Event {
                    topic: topic.unwrap_or_else(|| uri.clone()),
                    arguments,
                    publication: publication.get(),
                    publisher: sender,
                    retained: flag,
                });
                events.offer(event).await;
            }
        }
    }

    async fn deliver_invocation(&mut self, request: Id, registration: Id, contents: Contents) {
        let unavailable = |why| WampError::new(reason::UNAVAILABLE, why);
        let key = self.interests.holders(Role::Callee, registration).first().copied();
        let interest = key.and_then(|key| self.interests.by_key.get_mut(&key));
        let (Some(Interest { uri, inbox: Inbox::Invocations(queue), .. }), Some(commands)) =
            (interest, self.handles.upgrade().map(Commands))
        else {
            return drop(self.refuse(request, unavailable("the callee is unregistering")));
        };
        let arguments = match contents.arguments {
            Ok(arguments) => arguments,
            Err(unreadable) => return drop(self.refuse(request, unreadable.into())),
        };
        let ((interrupter, interrupt), handle) = (watch::channel(()), commands.handle());
        let key = handle.key;
        let invocation = Invocation {
            procedure: contents.uri.unwrap_or_else(|| uri.clone()),
            arguments,
            caller: contents.sender,
            receive_progress: contents.flag,
            handle,
            interrupt,
        };
        if queue.offer(invocation).await {
            self.invocations.insert(request, Some(interrupter));
            self.invocation_ids.insert(key, request);
        } else {
            drop(self.refuse(request, unavailable("the callee's queue is full")));
        }
    }
}
