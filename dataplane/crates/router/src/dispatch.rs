//! Giving each of a client's messages to the broker or the dealer.

use alloc::format;

use crosstie_wamp::{Id, Kind, Message, Scratch, reason as standard};

use crate::features::ADVANCED_RPC;
use crate::region::Key;
use crate::{Ending, Realm, Refusal, SessionKey};

impl Realm {
    /// Routes one message. Those of a session that has ended are ignored.
    pub fn receive(&mut self, session: SessionKey, message: &Message<'_>, scratch: &Scratch) {
        let key = session.0;
        if !self.sessions.get(key).is_some_and(|session| session.is_open() && session.is_client()) {
            return;
        }
        if let Err(refusal) = self.dispatch(key, message, scratch) {
            match request_of(message) {
                Some(request) if !refusal.is_violation() => {
                    self.refuse(key, message.kind(), request, &refusal);
                }
                _ => self.end(key, Ending::Aborted, Some(refusal)),
            }
        }
        self.bound_backlog();
        self.settle();
    }

    #[inline]
    fn dispatch(
        &mut self,
        key: Key,
        message: &Message<'_>,
        scratch: &Scratch,
    ) -> Result<(), Refusal> {
        if let Some(request) = request_of(message) {
            self.check_sequence(key, message.kind(), request)?;
        }
        match message {
            Message::Publish { request, options, topic, payload } => {
                self.publish(key, *request, options, topic, payload, scratch)
            }
            Message::Call { request, options, procedure, payload } => {
                self.call(key, *request, options, procedure, payload, scratch)
            }
            Message::Yield { request, options, payload } => {
                self.answer(key, *request, options, None, payload, scratch)
            }
            Message::Error { kind: Kind::Invocation, request, details, error, payload } => {
                self.answer(key, *request, details, Some(error), payload, scratch)
            }
            Message::Cancel { request, options } if ADVANCED_RPC => {
                self.cancel(key, *request, options, scratch)
            }
            Message::Subscribe { request, options, topic } => {
                self.subscribe(key, *request, options, topic, scratch)
            }
            Message::Unsubscribe { request, subscription } => {
                self.unsubscribe(key, *request, *subscription)
            }
            Message::Register { request, options, procedure } => {
                self.register(key, *request, options, procedure, scratch)
            }
            Message::Unregister { request, registration } => {
                self.unregister(key, *request, *registration)
            }
            Message::Goodbye { .. } => {
                self.end(key, Ending::Left, Some(Refusal::new(standard::GOODBYE_AND_OUT, "")));
                Ok(())
            }
            Message::Abort { .. } => {
                self.end(key, Ending::Aborted, None);
                Ok(())
            }
            Message::Error { .. } => {
                Err(Refusal::violation("a client's ERROR must answer an INVOCATION"))
            }
            _ => {
                Err(Refusal::violation(format!("{} is not expected in a session", message.kind())))
            }
        }
    }

    #[inline]
    pub(crate) fn check_sequence(
        &mut self,
        key: Key,
        kind: Kind,
        request: Id,
    ) -> Result<(), Refusal> {
        let session = &mut self.sessions[key];
        let expected = session.last_request.next();
        if request != expected {
            let continues = kind == Kind::Call
                && (session.calls.contains_key(&request)
                    || session.abandoned_calls.contains(&request));
            if continues {
                return Ok(());
            }
            if self.config.strict_request_ids {
                return Err(Refusal::violation(format!(
                    "request ID {request} is not the next, {expected}"
                )));
            }
        }
        session.last_request = request;
        Ok(())
    }
}

/// The ID of a message that opens a request.
#[inline]
pub(crate) fn request_of(message: &Message<'_>) -> Option<Id> {
    match message {
        Message::Publish { request, .. }
        | Message::Call { request, .. }
        | Message::Subscribe { request, .. }
        | Message::Unsubscribe { request, .. }
        | Message::Register { request, .. }
        | Message::Unregister { request, .. } => Some(*request),
        _ => None,
    }
}
