//! From a callee's YIELD or ERROR back to the caller.

use crosstie_wamp::options::ResultOptions;
use crosstie_wamp::{Dict, Id, Kind, Payload, Scratch, Uri, reason as standard};

use super::Callee;
use super::call::Call;
use super::operation::Operation;
use crate::delivery::Letter;
use crate::features::{ADVANCED_RPC, Feature};
use crate::region::Key;
use crate::{Realm, Refusal, reason};

impl Realm {
    /// Routes YIELD, or with `error` the ERROR that answers an INVOCATION.
    #[inline]
    pub(crate) fn answer(
        &mut self,
        callee: Key,
        invocation: Id,
        dict: &Dict<'_>,
        error: Option<&str>,
        payload: &Payload<'_>,
        scratch: &Scratch,
    ) -> Result<(), Refusal> {
        let options = ResultOptions::read(dict, scratch)?;
        let session = &self.sessions[callee];
        if options.relayed.is_passthru() && !session.features.has(Feature::CalleePassthru) {
            return Err(Refusal::violation("the callee did not announce payload_passthru_mode"));
        }
        let Some(&key) = session.invocations.get(&invocation) else {
            // An answer may come after its call was cancelled or timed out, or its caller left.
            let was_sent = invocation != Id::ZERO && invocation <= session.last_invocation;
            return if was_sent {
                Ok(())
            } else {
                Err(Refusal::violation("no such INVOCATION was sent"))
            };
        };
        if ADVANCED_RPC && error == Some(standard::UNAVAILABLE) && self.reroute(key, scratch) {
            return Ok(());
        }
        let progress = error.is_none() && options.progress == Some(true);
        if progress && !self.dealer.operations[key].receive_progress {
            return Ok(());
        }
        match self.pass_back(key, &options, error, payload, scratch) {
            Ok(()) if progress => {
                self.extend_deadline(key);
                let operation = &mut self.dealer.operations[key];
                // The caller has seen part of this callee's work, so no other can take over.
                if let Some(arena) = operation.arena.take_if(|_| !operation.streaming) {
                    self.dealer.arenas.give_back(arena);
                }
            }
            Ok(()) => {
                let Operation { caller, request, .. } = self.dealer.operations[key];
                self.end_watch(caller, request, error);
                self.finish(key);
            }
            Err(refusal) if progress => self.kill(key, &refusal),
            Err(refusal) => self.fail(key, &refusal),
        }
        Ok(())
    }

    #[inline]
    fn pass_back(
        &mut self,
        key: Key,
        options: &ResultOptions<'_>,
        error: Option<&str>,
        payload: &Payload<'_>,
        scratch: &Scratch,
    ) -> Result<(), Refusal> {
        let Operation { caller, request, .. } = self.dealer.operations[key];
        if options.relayed.is_passthru()
            && !self.sessions[caller].features.has(Feature::CallerPassthru)
        {
            return Err(Refusal::unsupported(
                "the answer uses payload passthru, which the caller lacks",
            ));
        }
        let sent = match error.map(Uri::new).transpose()? {
            None => self.send(caller, Letter::data(Kind::Result, 2, payload, scratch), |writer| {
                writer.id(request).dict(|details| {
                    if options.progress == Some(true) {
                        details.key("progress").bool(true);
                    }
                    options.relayed.write(details);
                });
            }),
            Some(error) => {
                self.send(caller, Letter::data(Kind::Error, 4, payload, scratch), |writer| {
                    writer
                        .unsigned(Kind::Call as u64)
                        .id(request)
                        .dict(|details| options.relayed.write(details));
                    writer.text(error.as_str());
                })
            }
        };
        sent.map_err(|error| error.into_refusal(reason::CALLER_QUEUE_FULL))
    }

    /// Offers a call to another callee, because the worker of the chosen one would not start it.
    /// Returns false if the worker's error should reach the caller.
    pub(crate) fn reroute_declined(
        &mut self,
        link: Key,
        invocation: Id,
        scratch: &Scratch,
    ) -> bool {
        let Some(&key) = self.sessions[link].invocations.get(&invocation) else { return false };
        let Operation { registration, member, ref declined, ref arena, .. } =
            self.dealer.operations[key];
        let untried =
            |callee: &Callee| callee.session != member && !declined.contains(&callee.session);
        let entry = self.dealer.registrations.get_mut(registration);
        arena.is_some()
            && entry.is_some_and(|entry| entry.members.list.iter().any(untried))
            && self.reroute(key, scratch)
    }

    /// Offers a call that its callee declined to another one. Returns false if the callee's error
    /// should reach the caller as it is.
    #[cold]
    fn reroute(&mut self, key: Key, scratch: &Scratch) -> bool {
        let operation = &self.dealer.operations[key];
        if operation.streaming || operation.interrupted || self.sessions[operation.caller].is_link()
        {
            return false;
        }
        if operation.arena.is_none() {
            // A lone callee that knows nothing of rerouting means the error for its caller.
            let member = self.sessions.get(operation.member);
            let asked = member.is_some_and(|member| member.features.has(Feature::CalleeReroute));
            if asked {
                self.fail(
                    key,
                    &Refusal::new(standard::NO_AVAILABLE_CALLEE, "the callee is unavailable"),
                );
            }
            return asked;
        }
        let Some(mut operation) = self.detach(key) else { return true };
        let Some(arena) = operation.arena.take() else { return true };
        let Operation { caller, request, member, deadline, mut declined, .. } = operation;
        declined.push(member);
        let deadline = Some(deadline);
        let routed = Call::from_arena(caller, &arena, scratch)
            .and_then(|call| self.route(&call, declined, deadline, scratch));
        self.dealer.arenas.give_back(arena);
        if let Err(refusal) = routed {
            self.refuse(caller, Kind::Call, request, &refusal);
        }
        true
    }
}
