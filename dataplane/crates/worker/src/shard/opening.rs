//! A connection that has no session: HELLO, AUTHENTICATE, and the answer to GOODBYE.

use std::sync::atomic::Ordering;

use crosstie_host::login::{self, Admission, Next, Verdict};
use crosstie_host::realms::{ServedRealm, Token};
use crosstie_host::sessions::{self, Membership};
use crosstie_identity::Grant;
use crosstie_router::Refusal;
use crosstie_wamp::{Dict, MAX_NESTING, Message, Scratch, View, reason};
use futures_util::future::BoxFuture;

use super::Command;
use super::closing::NORMAL;
use super::connection::{Connection, Phase};
use super::event_loop::Context;
use super::reading::FREE_BYTES;

/// What a connection is charged beside its session: its slot, its caller, and its free input.
const CONNECTION_BYTES: u32 = 1024 + FREE_BYTES as u32;
/// What TLS adds while it has no record in hand.
const TLS_BYTES: u32 = 3 << 10;

impl Connection {
    #[cold]
    pub(super) fn receive_outside_session(
        &mut self,
        message: &Message<'_>,
        scratch: &Scratch,
        context: &mut Context,
    ) {
        let next = match (&mut self.phase, message, &mut self.proxied) {
            (Phase::Greeting { .. }, Message::Hello { realm, .. }, Some(proxied)) => {
                let used = "a connection through a proxy carries one session";
                let admission =
                    proxied.admission(realm).map(|admission| Next::Join(admission.into()));
                admission.ok_or(Refusal::new(reason::NOT_AUTHORIZED, used))
            }
            (Phase::Greeting { login, .. }, ..) => {
                let visit = || login::visit(self.peer, self.wire.tls());
                login.receive(message, self.serializer, visit, &context.host, scratch)
            }
            (Phase::Parting { .. }, Message::Abort { .. } | Message::Goodbye { .. }, _) => {
                Ok(Next::Close)
            }
            // What a peer sent before it heard that its session has ended is no violation.
            _ => return,
        };
        let hello = match message {
            Message::Hello { details, .. } => details,
            _ => &Dict::EMPTY,
        };
        self.advance_login(next, hello, scratch, context);
    }

    /// Whether a step of its login is being judged. What it has sent since is kept for afterwards.
    #[inline]
    pub(super) fn awaits_verdict(&self) -> bool {
        matches!(&self.phase, Phase::Greeting { login, .. } if login.awaits_verdict())
    }

    /// Goes on with a login, unless its client has gone and another has the slot.
    pub(super) fn resume(&mut self, judged_step: u64, verdict: Verdict, context: &mut Context) {
        if let Phase::Greeting { login, step, .. } = &mut self.phase
            && *step == judged_step
        {
            self.seat.end_judging(context.now.monotonic_ms);
            let next = login.resume(verdict, self.serializer);
            // What it sent while it waited may hold whole frames.
            self.has_unrouted = !self.partial.is_empty();
            self.advance_login(next, &Dict::EMPTY, &Scratch::new(), context);
        }
    }

    fn advance_login(
        &mut self,
        next: Result<Next, Refusal>,
        hello: &Dict<'_>,
        scratch: &Scratch,
        context: &mut Context,
    ) {
        match next {
            Ok(Next::Judge(work)) => self.start_judging(work, context),
            Ok(Next::Send(challenge)) => self.push_message(&challenge, context),
            Ok(Next::Close) => self.close(NORMAL, "", context),
            Ok(Next::Join(admission)) => {
                let Admission { served, grant, details } = *admission;
                let kept = details.as_ref().and_then(|details| {
                    View::new(details, self.serializer, MAX_NESTING).ok()?.as_dict()
                });
                let details = kept.as_ref().unwrap_or(hello);
                if let Err(refusal) = self.join(&served, grant, details, scratch, context) {
                    self.fail(refusal, NORMAL, context);
                }
            }
            Err(refusal) => self.fail(refusal, NORMAL, context),
        }
    }

    /// Runs a step in a Tokio task, since it may wait or hash. It runs to its end even if the client
    /// leaves, so that every failure is counted.
    fn start_judging(&mut self, work: BoxFuture<'static, Verdict>, context: &mut Context) {
        let Phase::Greeting { step, .. } = &mut self.phase else { return };
        self.seat.begin_judging();
        context.login_steps += 1;
        *step = context.login_steps;
        let step = *step;
        let slot = self.slot;
        let shards = context.shards.clone();
        let shard = context.flush_list.shard as usize;
        context.host.runtime.spawn(async move {
            let verdict = work.await.into();
            shards.inboxes[shard].command(Command::Resume { slot, step, verdict });
        });
    }

    fn join(
        &mut self,
        served: &ServedRealm,
        grant: Grant,
        details: &Dict<'_>,
        scratch: &Scratch,
        context: &mut Context,
    ) -> Result<(), Refusal> {
        let caller = served.tenant.admit(grant)?;
        let tls_bytes = if self.wire.has_tls() { TLS_BYTES } else { 0 };
        self.seat.settle(&served.tenant.share, CONNECTION_BYTES + tls_bytes)?;
        let token = Token::Shard { shard: context.flush_list.shard, slot: self.slot };
        let mut port = self.protocol.port(token.into(), self.serializer);
        port.peer = self.peer;
        // The check is under the lock, so that a shutdown misses no session.
        let key = served.realm.enter(context.now, Some(&mut context.flush_list), |state| {
            if context.shards.draining.load(Ordering::SeqCst) {
                return Err(Refusal::shutdown());
            }
            sessions::join(&mut state.realm, caller.grant(), port, details, scratch)
        })?;
        if let Some(proxied) = &self.proxied {
            proxied.joined(key);
        }
        self.phase = Phase::Joined(Membership::new(served.realm.clone(), key, Some(caller)));
        Ok(())
    }

    /// Sends a message of the opening, which no realm queues.
    pub(super) fn push_message(&mut self, message: &[u8], context: &mut Context) {
        let mut frame = Vec::new();
        self.protocol.framing().append(self.serializer, message, &mut frame);
        self.unsent.push(&frame);
        self.own_bytes += frame.len();
        self.flush_soon(context);
    }
}
