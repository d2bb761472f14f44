//! Sending INVOCATION: for a local call, and for one that another worker has routed here.

use crosstie_wamp::options::CallOptions;
use crosstie_wamp::{Dict, Id, Kind, Match, Payload, Scratch, reason as standard};

use super::call::Call;
use super::operation::Operation;
use crate::delivery::Letter;
use crate::region::{Exhausted, Key};
use crate::{Realm, Refusal, reason};

/// Which parts of the CALL an INVOCATION repeats.
#[derive(Clone, Copy)]
pub(super) struct Extras {
    pub(super) procedure: bool,
    pub(super) timeout: bool,
}

/// An INVOCATION that came over a link, whose request IDs count the calls that cross it.
#[derive(Clone, Copy)]
pub(crate) struct Relayed<'m, 'a> {
    pub(crate) link: Key,
    pub(crate) request: Id,
    pub(crate) details: &'m Dict<'a>,
    pub(crate) payload: &'m Payload<'a>,
}

impl Realm {
    /// Sends INVOCATION, with the details that follow from the call's first piece.
    #[inline]
    pub(super) fn invoke(
        &mut self,
        key: Key,
        first: &Call<'_>,
        payload: &Payload<'_>,
        extras: Extras,
        scratch: &Scratch,
    ) -> Result<(), Refusal> {
        let Operation {
            callee,
            member_id,
            invocation,
            registration_id,
            disclosed,
            receive_progress,
            streaming,
            ..
        } = self.dealer.operations[key];
        let origin =
            disclosed.then(|| self.origin(first.caller).in_scratch(scratch).ok_or(Exhausted));
        let origin = origin.transpose()?;
        let context = self
            .watcher(first.caller, first.request)
            .and_then(|watcher| scratch.try_alloc_str(watcher.context()).ok());
        let letter =
            Letter { addressee: member_id, ..Letter::data(Kind::Invocation, 3, payload, scratch) };
        self.send(callee, letter, |writer| {
            writer.id(invocation).id(registration_id).dict(|details| {
                if extras.procedure {
                    details.key("procedure").text(first.procedure);
                }
                if let Some(timeout) = first.options.timeout.filter(|_| extras.timeout) {
                    details.key("timeout").unsigned((timeout as u64).max((timeout > 0.0).into()));
                }
                if receive_progress {
                    details.key("receive_progress").bool(true);
                }
                if streaming {
                    details.key("progress").bool(true);
                }
                if let Some(origin) = origin {
                    origin.write(["caller", "caller_authid", "caller_authrole"], details);
                }
                if let Some(context) = context {
                    details.key("_traceparent").text(context);
                }
                first.options.relayed.write(details);
            });
        })
        .map_err(|error| error.into_refusal(reason::CALLEE_QUEUE_FULL))
    }

    /// Passes on a later piece of a progressive call.
    pub(super) fn continue_call(
        &mut self,
        key: Key,
        piece: &Call<'_>,
        scratch: &Scratch,
    ) -> Result<(), Refusal> {
        let operation = &mut self.dealer.operations[key];
        let Some(arena) = operation.arena.take_if(|_| operation.streaming) else {
            return Err(Refusal::violation(
                "a CALL has the request ID of a call that is still pending",
            ));
        };
        operation.streaming = piece.is_streaming();
        let entry = self.dealer.registrations.get_mut(operation.registration);
        let extras = Extras {
            procedure: entry.is_none_or(|entry| entry.policy != Match::Exact),
            timeout: false,
        };
        let sent = Call::from_arena(piece.caller, &arena, scratch)
            .and_then(|first| self.invoke(key, &first, &piece.payload, extras, scratch));
        // Without its arena, a call whose pieces are gone cannot be rerouted.
        if piece.is_streaming() {
            self.dealer.operations[key].arena = Some(arena);
        } else {
            self.dealer.arenas.give_back(arena);
        }
        match sent {
            Ok(()) => self.extend_deadline(key),
            Err(refusal) => self.kill(key, &refusal),
        }
        Ok(())
    }

    /// Invokes a local callee for another worker, which keeps the timeout and does any rerouting.
    pub(crate) fn accept_invocation(
        &mut self,
        callee: Id,
        registration: Id,
        relayed: Relayed<'_, '_>,
        scratch: &Scratch,
    ) -> Result<(), Refusal> {
        let Relayed { link, request, details, payload } = relayed;
        let receive_progress = CallOptions::read(details, scratch)?.receive_progress == Some(true);
        let session = &mut self.sessions[link];
        let is_new = request > session.last_request;
        let key = match session.calls.get(&request) {
            Some(key) => *key,
            // A late piece of a progressive call that has ended.
            None if !is_new => return Ok(()),
            None => {
                session.last_request = request;
                match self.start_relayed(callee, registration, relayed, receive_progress) {
                    Ok(key) => key,
                    Err(refusal) => {
                        self.refuse(link, Kind::Invocation, request, &refusal);
                        return Ok(());
                    }
                }
            }
        };
        let Operation { callee, invocation, .. } = self.dealer.operations[key];
        let mut copied = Ok(());
        let sent =
            self.send(callee, Letter::data(Kind::Invocation, 3, payload, scratch), |writer| {
                copied = writer
                    .id(invocation)
                    .id(registration)
                    .dict(|dict| dict.entries(details, scratch));
            });
        match sent.map_err(|error| error.into_refusal(reason::CALLEE_QUEUE_FULL)) {
            Ok(()) if is_new => self.sessions[callee].last_invocation = invocation,
            Ok(()) => {}
            Err(refusal) if is_new => self.fail(key, &refusal),
            Err(refusal) => self.kill(key, &refusal),
        }
        Ok(copied?)
    }

    fn start_relayed(
        &mut self,
        callee: Id,
        registration_id: Id,
        relayed: Relayed<'_, '_>,
        receive_progress: bool,
    ) -> Result<Key, Refusal> {
        let find = || {
            let session =
                *self.by_id.get(&callee).filter(|key| self.sessions[**key].is_client())?;
            let registration = self.dealer.registrations.by_id(registration_id)?;
            let list = &self.dealer.registrations[registration].members.list;
            Some((registration, list.iter().position(|callee| callee.session == session)?))
        };
        let gone = || Refusal::new(standard::NO_SUCH_PROCEDURE, "the callee has just unregistered");
        let (registration, position) = find().ok_or_else(gone)?;
        if self.dealer.registrations[registration].members.list[position].is_busy() {
            return Err(super::call::all_busy());
        }
        self.check_room(Some(relayed.link), crate::memory::CALL_BYTES)?;
        let mut operation =
            self.draft_operation(relayed.link, relayed.request, registration, position)?;
        (operation.receive_progress, operation.deadline) = (receive_progress, u64::MAX);
        Ok(self.start(operation, position)?)
    }
}
