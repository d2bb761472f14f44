//! Operations: calls that wait for their result, and every way in which one ends.

use alloc::vec::Vec;
use core::cmp::Reverse;

use crosstie_wamp::options::{CancelMode, CancelOptions};
use crosstie_wamp::{Dict, Id, Kind, Scratch, reason as standard};

use super::Callee;
use crate::features::{ADVANCED_RPC, Feature, SHARED_HOST};
use crate::region::{Arena, Exhausted, Key};
use crate::{Realm, Refusal};

/// How many ended progressive calls a session remembers, to discard their late pieces.
const MAX_ABANDONED_CALLS: usize = 256;

/// The least time between two searches for overdue calls, each of which looks at every call.
const OVERDUE_CHECK_GAP_MS: u64 = 250;

#[derive(Debug)]
pub(crate) struct Operation {
    /// The client or link that the call came from.
    pub(super) caller: Key,
    pub(super) request: Id,
    /// The client or link that it went to.
    pub(super) callee: Key,
    /// The client or shadow that was chosen for it, which may have left since.
    pub(super) member: Key,
    pub(super) member_id: Id,
    pub(super) invocation: Id,
    pub(super) registration: Key,
    pub(super) registration_id: Id,
    /// Whether it counts against the callee's `concurrency`.
    pub(super) counted: bool,
    pub(super) disclosed: bool,
    pub(super) receive_progress: bool,
    /// Whether the caller has more pieces to send.
    pub(super) streaming: bool,
    /// Whether the caller has cancelled it, and waits for the callee's answer.
    pub(super) interrupted: bool,
    /// The time allowed until each result; zero leaves that to the realm's limit.
    pub(super) timeout_ms: u64,
    pub(super) deadline: u64,
    /// The CALL, if it may be needed again.
    pub(super) arena: Option<Arena>,
    /// Callees that said they were unavailable.
    pub(super) declined: Vec<Key>,
}

impl Realm {
    /// An operation for the callee at `position` of a registration, with no option set.
    #[inline]
    pub(super) fn draft_operation(
        &self,
        caller: Key,
        request: Id,
        registration: Key,
        position: usize,
    ) -> Result<Operation, Refusal> {
        if self.dealer.operations.len() >= self.config.limits.pending_calls {
            return Err(Refusal::limit("the realm or its tenant has its limit of pending calls"));
        }
        let entry = &self.dealer.registrations[registration];
        let Callee { session: member, terms, .. } = entry.members.list[position];
        let callee = match self.sessions[member].home() {
            None => member,
            Some(peer) => self.mesh.link_to(peer).ok_or_else(link_lost)?,
        };
        Ok(Operation {
            caller,
            request,
            callee,
            member,
            member_id: self.sessions[member].id,
            invocation: self.sessions[callee].last_invocation.next(),
            registration,
            registration_id: entry.id,
            counted: terms.concurrency.is_some(),
            disclosed: false,
            receive_progress: false,
            streaming: false,
            interrupted: false,
            timeout_ms: 0,
            deadline: 0,
            arena: None,
            declined: Vec::new(),
        })
    }

    #[inline]
    pub(super) fn deadline_after(&self, timeout_ms: u64) -> u64 {
        let allowed = if timeout_ms > 0 { timeout_ms } else { self.config.limits.call_ms };
        self.now.monotonic_ms.saturating_add(allowed)
    }

    /// Starts an operation's time again, because it has made progress.
    pub(super) fn extend_deadline(&mut self, key: Key) {
        let deadline = self.deadline_after(self.dealer.operations[key].timeout_ms);
        let operation = &mut self.dealer.operations[key];
        operation.deadline = operation.deadline.max(deadline);
    }

    /// Makes an operation known by both its request IDs. On failure its arena goes back.
    #[inline]
    pub(super) fn start(
        &mut self,
        mut operation: Operation,
        position: usize,
    ) -> Result<Key, Exhausted> {
        let Operation { caller, request, callee, invocation, timeout_ms, deadline, .. } = operation;
        let arena = operation.arena.take();
        let mut reserve = || {
            self.sessions[caller].calls.try_reserve(1)?;
            self.sessions[callee].invocations.try_reserve(1)?;
            Ok(self.dealer.deadlines.try_reserve(usize::from(timeout_ms > 0))?)
        };
        let key = match reserve().and_then(|()| self.dealer.operations.insert(operation)) {
            Ok(key) => key,
            Err(exhausted) => {
                arena.into_iter().for_each(|arena| self.dealer.arenas.give_back(arena));
                return Err(exhausted);
            }
        };
        let operation = &mut self.dealer.operations[key];
        operation.arena = arena;
        if operation.counted {
            self.dealer.registrations[operation.registration].members.list[position].busy += 1;
        }
        self.sessions[caller].calls.insert(request, key);
        self.sessions[callee].invocations.insert(invocation, key);
        if timeout_ms > 0 {
            let crate::dealer::Dealer { deadlines, operations, .. } = &mut self.dealer;
            if deadlines.len() > 2 * operations.len() + 64 {
                deadlines.retain(|Reverse((_, key))| operations.get(*key).is_some());
            }
            deadlines.push(Reverse((deadline, key)));
        } else if SHARED_HOST && self.dealer.overdue_check.is_none_or(|check| deadline < check) {
            self.dealer.overdue_check = Some(deadline);
        }
        Ok(key)
    }

    /// Forgets an operation, and returns it with its arena still lent.
    #[inline]
    pub(super) fn detach(&mut self, key: Key) -> Option<Operation> {
        let operation = self.dealer.operations.remove(key)?;
        self.sessions[operation.caller].calls.remove(&operation.request);
        self.sessions[operation.callee].invocations.remove(&operation.invocation);
        if let Some(entry) =
            self.dealer.registrations.get_mut(operation.registration).filter(|_| operation.counted)
        {
            let callee =
                entry.members.list.iter_mut().find(|callee| callee.session == operation.member);
            callee.into_iter().for_each(|callee| callee.busy = callee.busy.saturating_sub(1));
        }
        Some(operation)
    }

    /// Ends an operation and returns its arena whole.
    #[inline]
    pub(super) fn finish(&mut self, key: Key) {
        let Some(operation) = self.detach(key) else { return };
        if let Some(arena) = operation.arena {
            self.dealer.arenas.give_back(arena);
        }
        if operation.streaming {
            self.abandon_stream(operation.caller, operation.request);
        }
    }

    pub(crate) fn abandon_stream(&mut self, caller: Key, request: Id) {
        let abandoned = &mut self.sessions[caller].abandoned_calls;
        if abandoned.len() == MAX_ABANDONED_CALLS {
            abandoned.remove(0);
        }
        if !abandoned.contains(&request) && abandoned.try_reserve(1).is_ok() {
            abandoned.push(request);
        }
    }

    /// Ends an operation with an error for its caller.
    pub(crate) fn fail(&mut self, key: Key, refusal: &Refusal) {
        let Operation { caller, request, .. } = self.dealer.operations[key];
        self.finish(key);
        self.refuse(caller, Kind::Call, request, refusal);
    }

    /// Ends an operation that its callee is still working on.
    pub(crate) fn kill(&mut self, key: Key, refusal: &Refusal) {
        self.interrupt(key, CancelMode::KillNoWait, &refusal.reason);
        self.fail(key, refusal);
    }

    /// Sends INTERRUPT, if the callee supports it. A link is told in every mode.
    fn interrupt(&mut self, key: Key, mode: CancelMode, reason: &str) -> bool {
        let Operation { callee, invocation, .. } = self.dealer.operations[key];
        let supported = ADVANCED_RPC
            && self.sessions[callee].features.has(Feature::CalleeCanceling)
            && (mode != CancelMode::Skip || self.sessions[callee].is_link());
        supported
            && self.reply(callee, Kind::Interrupt, 2, |writer| {
                writer.id(invocation).dict(|options| {
                    options.key("mode").text(mode.name()).key("reason").text(reason);
                });
            })
    }

    pub(crate) fn cancel(
        &mut self,
        caller: Key,
        request: Id,
        options: &Dict<'_>,
        scratch: &Scratch,
    ) -> Result<(), Refusal> {
        let options = CancelOptions::read(options, scratch)?;
        let mode = options.mode.unwrap_or(CancelMode::KillNoWait);
        // The result may have crossed the CANCEL on the wire.
        let Some(&key) = self.sessions[caller].calls.get(&request) else { return Ok(()) };
        let timed_out =
            self.sessions[caller].is_link() && options.reason == Some(standard::TIMEOUT);
        let refusal = if timed_out {
            timeout()
        } else {
            Refusal::new(standard::CANCELED, "the caller cancelled the call")
        };
        match mode {
            CancelMode::KillNoWait => self.kill(key, &refusal),
            CancelMode::Kill
                if self.dealer.operations[key].interrupted
                    || self.interrupt(key, mode, standard::CANCELED) =>
            {
                self.dealer.operations[key].interrupted = true;
            }
            CancelMode::Kill | CancelMode::Skip => {
                self.interrupt(key, CancelMode::Skip, standard::CANCELED);
                self.fail(key, &refusal);
            }
        }
        Ok(())
    }

    pub(crate) fn expire_calls(&mut self) {
        let now = self.now.monotonic_ms;
        if SHARED_HOST && self.dealer.overdue_check.is_some_and(|check| check <= now) {
            self.expire_overdue_calls();
        }
        while let Some(&Reverse((_, key))) =
            self.dealer.deadlines.peek().filter(|next| next.0.0 <= now)
        {
            self.dealer.deadlines.pop();
            match self.dealer.operations.get(key).map(|operation| operation.deadline) {
                // A progressive result has moved the deadline on.
                Some(later) if later > now => self.dealer.deadlines.push(Reverse((later, key))),
                Some(_) => self.kill(key, &timeout()),
                None => {}
            }
        }
    }

    /// Calls without a `timeout` of their own have no timer, which would cost every call some time.
    /// One timer serves them all, and is set again by this search.
    pub(crate) fn expire_overdue_calls(&mut self) {
        let overdue = self
            .dealer
            .operations
            .iter()
            .filter(|(_, each)| each.deadline <= self.now.monotonic_ms);
        for key in overdue.map(|(key, _)| key).collect::<Vec<_>>() {
            self.kill(key, &timeout());
        }
        if SHARED_HOST {
            let soonest = self.dealer.operations.iter().map(|(_, each)| each.deadline).min();
            let not_before = self.now.monotonic_ms + OVERDUE_CHECK_GAP_MS;
            self.dealer.overdue_check = soonest.map(|soonest| soonest.max(not_before));
        }
    }

    /// Ends the calls and invocations of a session that has left.
    pub(crate) fn abandon_operations(&mut self, session: Key) {
        let mut calls: Vec<(Id, Key)> = self.sessions[session].calls.drain().collect();
        crosstie_wamp::sort(&mut calls);
        for (_, key) in calls {
            self.kill(key, &Refusal::new(standard::CANCELED, "the caller left"));
        }
        let mut invocations: Vec<(Id, Key)> = self.sessions[session].invocations.drain().collect();
        crosstie_wamp::sort(&mut invocations);
        let refusal = match self.sessions[session].is_link() {
            true => link_lost(),
            false => Refusal::new(standard::CANCELED, "the callee left before it answered"),
        };
        invocations.into_iter().for_each(|(_, key)| self.fail(key, &refusal));
    }
}

fn timeout() -> Refusal {
    Refusal::new(standard::TIMEOUT, "the call timed out")
}

fn link_lost() -> Refusal {
    Refusal::new(standard::CANCELED, "the link to the callee's worker was lost")
}
