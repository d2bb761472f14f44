//! A payload that cannot be passed on costs its call or event, and not its session.

use alloc::format;

use crosstie_wamp::{DecodeError, Dict, Id, Kind, Message, Scratch, View, reason};

use crate::region::Key;
use crate::{Ending, Realm, Refusal, SessionKey};

impl Realm {
    /// Fails the one request whose payload has a bad value. `head` is what
    /// [`Message::decode_head`] gives, and `cause` is why the whole could not be decoded.
    pub fn reject_payload(
        &mut self,
        session: SessionKey,
        head: &Message<'_>,
        cause: DecodeError,
        scratch: &Scratch,
    ) {
        let whose = match head {
            Message::Yield { .. } | Message::Error { .. } => "the callee's answer",
            _ => "the arguments",
        };
        let message = format!("{whose} cannot be passed on: {cause}");
        self.counters.payloads_rejected += 1;
        self.reject(session, head, &Refusal::new(reason::INVALID_ARGUMENT, message), scratch);
    }

    /// Fails the call or publication that `message` belongs to, instead of routing it. A message that
    /// belongs to neither is [declined](Self::decline).
    pub fn reject(
        &mut self,
        session: SessionKey,
        message: &Message<'_>,
        refusal: &Refusal,
        scratch: &Scratch,
    ) {
        let Some(key) = self.open_client(session) else { return };
        let is_set = |options: &Dict<'_>, name| {
            options.get(name, scratch).and_then(View::as_bool) == Some(true)
        };
        let outcome = match message {
            Message::Publish { request, options, .. } => {
                self.check_sequence(key, Kind::Publish, *request).map(|()| {
                    if is_set(options, "acknowledge") {
                        self.refuse(key, Kind::Publish, *request, refusal);
                    }
                })
            }
            Message::Call { request, options, .. } => self
                .check_sequence(key, Kind::Call, *request)
                .map(|()| self.reject_call(key, *request, is_set(options, "progress"), refusal)),
            Message::Yield { request, options, .. } => {
                self.reject_answer(key, *request, is_set(options, "progress"), refusal);
                Ok(())
            }
            Message::Error { kind: Kind::Invocation, request, .. } => {
                self.reject_answer(key, *request, false, refusal);
                Ok(())
            }
            _ => return self.decline(session, message, refusal.clone()),
        };
        if let Err(violation) = outcome {
            self.end(key, Ending::Aborted, Some(violation));
        }
        self.settle();
    }

    fn reject_call(&mut self, caller: Key, request: Id, has_more_pieces: bool, refusal: &Refusal) {
        let session = &self.sessions[caller];
        match session.calls.get(&request) {
            // A later piece of a progressive call, which cannot go on without it.
            Some(&operation) => self.kill(operation, refusal),
            // The caller has had its error already.
            None if session.abandoned_calls.contains(&request) => {}
            None => self.refuse(caller, Kind::Call, request, refusal),
        }
        if has_more_pieces {
            self.abandon_stream(caller, request);
        } else {
            self.sessions[caller].abandoned_calls.retain(|id| *id != request);
        }
    }

    fn reject_answer(&mut self, callee: Key, invocation: Id, is_progress: bool, refusal: &Refusal) {
        match self.sessions[callee].invocations.get(&invocation) {
            Some(&operation) if is_progress => self.kill(operation, refusal),
            Some(&operation) => self.fail(operation, refusal),
            None => {}
        }
    }
}
