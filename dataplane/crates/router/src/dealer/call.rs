//! From CALL to INVOCATION.

use alloc::format;
use alloc::vec::Vec;

use crosstie_wamp::options::{CallOptions, Invoke};
use crosstie_wamp::{Dict, Id, Kind, Match, Message, Payload, Scratch, Uri, reason as standard};

use super::Callee;
use super::operation::Operation;
use crate::delivery::Letter;
use crate::features::{ADVANCED_RPC, Feature, META};
use crate::region::{Arena, Exhausted, Key};
use crate::{Action, Disclose, Realm, Refusal, TimeoutUnit, reason};

/// A CALL, with its options read.
pub(super) struct Call<'a> {
    caller: Key,
    request: Id,
    dict: Dict<'a>,
    options: CallOptions<'a>,
    procedure: &'a str,
    payload: Payload<'a>,
}

impl<'a> Call<'a> {
    /// The call that an operation's arena holds.
    pub(super) fn from_arena(
        caller: Key,
        arena: &'a Arena,
        scratch: &'a Scratch,
    ) -> Result<Self, Refusal> {
        let Some(Message::Call { request, options: dict, procedure, payload }) =
            arena.message(scratch)
        else {
            return Err(Exhausted.into());
        };
        Ok(Self {
            caller,
            request,
            options: CallOptions::read(&dict, scratch)?,
            dict,
            procedure,
            payload,
        })
    }

    #[inline]
    fn is_streaming(&self) -> bool {
        self.options.progress == Some(true)
    }
}

impl Realm {
    #[inline]
    pub(crate) fn call(
        &mut self,
        caller: Key,
        request: Id,
        dict: &Dict<'_>,
        procedure: &str,
        payload: &Payload<'_>,
        scratch: &Scratch,
    ) -> Result<(), Refusal> {
        let options = CallOptions::read(dict, scratch)?;
        let call =
            Call { caller, request, dict: dict.clone(), options, procedure, payload: *payload };
        let session = &mut self.sessions[caller];
        // The specification wants the caller to have announced this too, but wampy does not.
        if call.is_streaming() && !ADVANCED_RPC {
            return Err(Refusal::violation("the router has no progressive_call_invocations"));
        }
        if call.options.relayed.is_passthru() && !session.features.has(Feature::CallerPassthru) {
            return Err(Refusal::violation("the caller did not announce payload_passthru_mode"));
        }
        if let Some(&key) = session.calls.get(&request) {
            return self.continue_call(key, &call, scratch);
        }
        if let Some(position) = session.abandoned_calls.iter().position(|id| *id == request) {
            if !call.is_streaming() {
                session.abandoned_calls.remove(position);
            }
            return Ok(());
        }
        let outcome = match session.retiring {
            true => Err(Refusal::shutdown()),
            false => self.route(&call, Vec::new(), None, scratch),
        };
        if outcome.is_err() && call.is_streaming() {
            self.abandon_stream(caller, request);
        }
        outcome
    }

    /// Finds a callee that has not `declined`, and invokes it. A rerouted call keeps its deadline.
    #[inline]
    pub(super) fn route(
        &mut self,
        call: &Call<'_>,
        declined: Vec<Key>,
        deadline: Option<u64>,
        scratch: &Scratch,
    ) -> Result<(), Refusal> {
        let uri = Uri::new(call.procedure)?;
        let rule = self.authorize(call.caller, Action::Call, call.procedure)?;
        let disclosed = rule.disclose.decide(call.options.disclose_me)?;
        if META && uri.is_reserved() {
            return self.call_meta(
                call.caller,
                call.request,
                call.procedure,
                &call.payload,
                scratch,
            );
        }
        let registration = self.dealer.best_match(call.procedure).filter(|_| !uri.is_reserved());
        let registration = registration.ok_or_else(|| nobody(call.procedure, &declined))?;
        if self.dealer.operations.len() >= self.config.limits.pending_calls {
            return Err(Refusal::limit("the realm has reached its limit of pending calls"));
        }
        let (position, callee) = self.choose_callee(registration, call, &declined)?;

        let entry = &self.dealer.registrations[registration];
        let timeout_ms = if callee.forward_timeout { 0 } else { self.timeout_ms(&call.options) };
        let mut operation = Operation {
            caller: call.caller,
            request: call.request,
            callee: callee.session,
            invocation: self.sessions[callee.session].last_invocation.next(),
            registration,
            registration_id: entry.id,
            counted: callee.concurrency.is_some(),
            disclosed: disclosed || (callee.disclose_caller && rule.disclose != Disclose::Never),
            receive_progress: ADVANCED_RPC && call.options.receive_progress == Some(true),
            streaming: call.is_streaming(),
            interrupted: false,
            timeout_ms,
            deadline: deadline.unwrap_or(self.now.monotonic_ms.saturating_add(timeout_ms)),
            arena: None,
            declined,
        };
        let is_pattern = entry.policy != Match::Exact;
        if ADVANCED_RPC && (operation.streaming || entry.members.list.len() > 1) {
            operation.arena = self.keep_call(call, scratch)?;
        }
        let (invocation, counted) = (operation.invocation, operation.counted);
        let key = self.start(operation)?;
        if counted {
            self.dealer.registrations[registration].members.list[position].busy += 1;
        }
        let extras = Extras { procedure: is_pattern, timeout: callee.forward_timeout };
        self.invoke(key, call, &call.payload, extras, scratch).inspect_err(|_| self.finish(key))?;
        self.sessions[callee.session].last_invocation = invocation;
        self.counters.calls += 1;
        Ok(())
    }

    #[inline]
    fn timeout_ms(&self, options: &CallOptions<'_>) -> u64 {
        let Some(timeout) = options.timeout.filter(|timeout| ADVANCED_RPC && *timeout > 0.0) else {
            return 0;
        };
        let scale =
            if self.config.call_timeout_unit == TimeoutUnit::Seconds { 1000.0 } else { 1.0 };
        // The clock counts whole milliseconds, so one more makes sure that a call is never early.
        ((timeout * scale) as u64).saturating_add(1)
    }

    /// A progressive call needs its options for the later pieces. Any other call is kept only so
    /// that it can be rerouted, and goes ahead without that if there is no room.
    fn keep_call(&mut self, call: &Call<'_>, scratch: &Scratch) -> Result<Option<Arena>, Refusal> {
        let Call { request, procedure, .. } = *call;
        let payload = if call.is_streaming() { Payload::EMPTY } else { call.payload };
        let message = Message::Call { request, options: call.dict.clone(), procedure, payload };
        let limit = self.config.limits.operation_bytes;
        match self.dealer.arenas.lend(&message, call.payload.serializer(), limit, scratch) {
            Err(_) if call.is_streaming() => {
                Err(Refusal::limit("the realm has no room for more progressive calls"))
            }
            lent => Ok(lent.ok()),
        }
    }

    #[inline]
    fn choose_callee(
        &mut self,
        registration: Key,
        call: &Call<'_>,
        declined: &[Key],
    ) -> Result<(usize, Callee), Refusal> {
        let entry = &mut self.dealer.registrations[registration];
        let callees = &mut entry.members;
        let count = callees.list.len();
        let start = match callees.invoke {
            Invoke::RoundRobin => callees.turn,
            Invoke::Random => self.random.usize(..count),
            _ => 0,
        };
        let mut obstacle = None;
        for step in start..start + count {
            let position = if step >= count { step - count } else { step };
            let position =
                if callees.invoke == Invoke::Last { count - 1 - position } else { position };
            let callee = callees.list[position];
            let session = &self.sessions[callee.session];
            let forbidden = entry.policy != Match::Exact
                && !self.config.roles[session.role].allows(Action::Register, call.procedure);
            if forbidden || declined.contains(&callee.session) {
                continue;
            }
            if callee.concurrency.is_some_and(|limit| callee.busy >= limit) {
                obstacle =
                    Some((reason::MAX_CONCURRENCY_REACHED, "every callee is at its `concurrency`"));
            } else if call.is_streaming()
                && !session.features.has(Feature::CalleeProgressiveInvocations)
            {
                obstacle = Some((
                    standard::FEATURE_NOT_SUPPORTED,
                    "the callee takes no progressive invocations",
                ));
            } else if call.options.relayed.is_passthru()
                && !session.features.has(Feature::CalleePassthru)
            {
                obstacle =
                    Some((standard::FEATURE_NOT_SUPPORTED, "the callee has no payload passthru"));
            } else {
                callees.turn = position + 1;
                return Ok((position, callee));
            }
        }
        Err(obstacle.map_or_else(
            || nobody(call.procedure, declined),
            |(uri, text)| Refusal::new(uri, text),
        ))
    }

    /// Sends INVOCATION, with the details that follow from the call's first piece.
    #[inline]
    fn invoke(
        &mut self,
        key: Key,
        first: &Call<'_>,
        payload: &Payload<'_>,
        extras: Extras,
        scratch: &Scratch,
    ) -> Result<(), Refusal> {
        let Operation {
            callee,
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
        self.send(callee, Letter::data(Kind::Invocation, 3, payload, scratch), |writer| {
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
                first.options.relayed.write(details);
            });
        })
        .map_err(|error| error.into_refusal(reason::CALLEE_QUEUE_FULL))
    }

    /// Passes on a later piece of a progressive call.
    fn continue_call(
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
        if let Err(refusal) = sent {
            self.kill(key, &refusal);
        }
        Ok(())
    }
}

/// Which parts of the CALL an INVOCATION repeats.
#[derive(Clone, Copy)]
struct Extras {
    procedure: bool,
    timeout: bool,
}

#[cold]
fn nobody(procedure: &str, declined: &[Key]) -> Refusal {
    if declined.is_empty() {
        Refusal::new(standard::NO_SUCH_PROCEDURE, format!("nobody has registered `{procedure}`"))
    } else {
        Refusal::new(standard::NO_AVAILABLE_CALLEE, "every callee of the procedure is unavailable")
    }
}
