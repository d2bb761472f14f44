//! From CALL to INVOCATION.

use alloc::format;
use alloc::vec::Vec;

use crosstie_wamp::options::{CallOptions, Invoke};
use crosstie_wamp::{Dict, Id, Match, Message, Payload, Scratch, Uri, reason as standard};

use super::invocation::Extras;
use super::operation::Operation;

use crate::features::{ADVANCED_RPC, Feature, META};
use crate::memory::CALL_BYTES;
use crate::region::{Arena, Exhausted, Key};
use crate::{Action, Disclose, Realm, Refusal, TimeoutUnit, reason};

/// A CALL, with its options read.
pub(super) struct Call<'a> {
    pub(super) caller: Key,
    pub(super) request: Id,
    dict: Dict<'a>,
    pub(super) options: CallOptions<'a>,
    pub(super) procedure: &'a str,
    pub(super) payload: Payload<'a>,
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
    pub(super) fn is_streaming(&self) -> bool {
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
        let rule = match self.authorize(call.caller, Action::Call, call.procedure) {
            // The host allowed it when it was first routed.
            Err(_)
                if ADVANCED_RPC
                    && !declined.is_empty()
                    && self.is_delegated(crate::SessionKey(call.caller)) =>
            {
                crate::Rule::default()
            }
            rule => rule?,
        };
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
        let position = self.choose_callee(registration, call, &declined)?;

        self.check_room(Some(call.caller), CALL_BYTES)?;
        let mut operation =
            self.draft_operation(call.caller, call.request, registration, position)?;
        let entry = &self.dealer.registrations[registration];
        let terms = entry.members.list[position].terms;
        operation.disclosed =
            disclosed || (terms.disclose_caller && rule.disclose != Disclose::Never);
        operation.receive_progress = ADVANCED_RPC && call.options.receive_progress == Some(true);
        operation.streaming = call.is_streaming();
        operation.timeout_ms =
            if terms.forward_timeout { 0 } else { self.timeout_ms(&call.options) };
        operation.deadline = deadline.unwrap_or_else(|| self.deadline_after(operation.timeout_ms));
        operation.declined = declined;
        let extras =
            Extras { procedure: entry.policy != Match::Exact, timeout: terms.forward_timeout };
        if ADVANCED_RPC && (operation.streaming || entry.members.list.len() > 1) {
            operation.arena = self.keep_call(call, scratch)?;
        }
        let Operation { callee, invocation, .. } = operation;
        let key = self.start(operation, position)?;
        self.invoke(key, call, &call.payload, extras, scratch).inspect_err(|_| self.finish(key))?;
        self.sessions[callee].last_invocation = invocation;
        self.counters.calls += 1;
        self.dealer.registrations[registration].pace.add(1, self.now.monotonic_ms);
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
        let limit =
            self.cache_limit(self.dealer.arenas.lent_bytes(), self.config.limits.operation_bytes);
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
    ) -> Result<usize, Refusal> {
        let entry = &mut self.dealer.registrations[registration];
        let callees = &mut entry.members;
        let count = callees.list.len();
        let invoke = callees.invoke();
        let start = match invoke {
            Invoke::RoundRobin => callees.turn,
            Invoke::Random => self.random.usize(..count),
            _ => 0,
        };
        let mut obstacle = None;
        for step in start..start + count {
            let position = if step >= count { step - count } else { step };
            let position = if invoke == Invoke::Last { count - 1 - position } else { position };
            let callee = &callees.list[position];
            let session = &self.sessions[callee.session];
            let forbidden = entry.policy != Match::Exact
                && !self.config.role(session.role).allows(Action::Register, call.procedure);
            if forbidden || callees.has_lost(position) || declined.contains(&callee.session) {
                continue;
            }
            let lacks = |feature| !session.features.has(feature);
            if callee.is_busy() {
                obstacle = Some(all_busy());
            } else if call.is_streaming() && lacks(Feature::CalleeProgressiveInvocations) {
                obstacle =
                    Some(Refusal::unsupported("the callee takes no progressive invocations"));
            } else if call.options.relayed.is_passthru() && lacks(Feature::CalleePassthru) {
                obstacle = Some(Refusal::unsupported("the callee has no payload passthru"));
            } else {
                callees.turn = position + 1;
                return Ok(position);
            }
        }
        Err(obstacle.unwrap_or_else(|| nobody(call.procedure, declined)))
    }
}

#[cold]
pub(super) fn all_busy() -> Refusal {
    Refusal::new(reason::MAX_CONCURRENCY_REACHED, "every callee is at its `concurrency`")
}

#[cold]
fn nobody(procedure: &str, declined: &[Key]) -> Refusal {
    if declined.is_empty() {
        Refusal::new(standard::NO_SUCH_PROCEDURE, format!("nobody has registered `{procedure}`"))
    } else {
        Refusal::new(standard::NO_AVAILABLE_CALLEE, "every callee of the procedure is unavailable")
    }
}
