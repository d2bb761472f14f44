//! A connection that has no session: HELLO, AUTHENTICATE, and the answer to GOODBYE.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use crosstie_router::{Admission, Refusal};
use crosstie_wamp::{Dict, Message, Scratch, reason};

use super::Token;
use super::closing::NORMAL;
use super::connection::{Connection, Phase};
use super::event_loop::Context;
use crate::worker::login::{Identity, Login, check_standing};
use crate::worker::realms::{Membership, SharedRealm};

impl Connection {
    #[cold]
    pub(super) fn receive_outside_session(
        &mut self,
        message: &Message<'_>,
        scratch: &Scratch,
        context: &mut Context,
    ) {
        let next = match (&self.phase, message) {
            (&Phase::Greeting { deadline, login: None }, Message::Hello { realm, details }) => {
                self.greet(realm, details, deadline, scratch, context)
            }
            (
                Phase::Greeting { login: Some(login), .. },
                Message::Authenticate { signature, .. },
            ) => self.authenticate(login, signature, scratch, context),
            (Phase::Greeting { .. } | Phase::Parting { .. }, Message::Abort { .. })
            | (Phase::Parting { .. }, Message::Goodbye { .. }) => {
                return self.close(NORMAL, "", context);
            }
            (Phase::Greeting { login, .. }, other) => {
                let expected = if login.is_some() { "AUTHENTICATE" } else { "HELLO" };
                Err(Refusal::violation(format!("{} came before {expected}", other.kind())))
            }
            _ => return,
        };
        match next {
            Ok(phase) => self.phase = phase,
            Err(refusal) => self.fail(refusal, NORMAL, context),
        }
    }

    fn greet(
        &mut self,
        name: &str,
        details: &Dict<'_>,
        deadline: u64,
        scratch: &Scratch,
        context: &mut Context,
    ) -> Result<Phase, Refusal> {
        if let Some(vouched) = &self.vouched {
            let used = || {
                Refusal::new(
                    reason::NOT_AUTHORIZED,
                    "a connection through a proxy carries one session",
                )
            };
            let (realm, admission) = vouched.admission(name).ok_or_else(used)?;
            let membership = self.join(realm, details, admission, scratch, context)?;
            self.vouched.iter_mut().for_each(|vouched| vouched.joined(membership.key));
            return Ok(Phase::Joined(membership));
        }
        let served = context.realms.served(name)?;
        let Some(login) =
            Login::begin(&served, details, self.serializer, self.wire.channel_binding(), scratch)?
        else {
            return self
                .join(served.realm, details, Admission::Anonymous, scratch, context)
                .map(Phase::Joined);
        };
        self.push_message(login.challenge.message(), context);
        Ok(Phase::Greeting { deadline, login: Some(login) })
    }

    fn authenticate(
        &self,
        login: &Login,
        signature: &str,
        scratch: &Scratch,
        context: &mut Context,
    ) -> Result<Phase, Refusal> {
        let Identity { authid, role, method } = &login.finish(signature)?;
        let admission = Admission::Authenticated { authid, role, method };
        self.join(
            login.served.realm.clone(),
            &login.challenge.details(),
            admission,
            scratch,
            context,
        )
        .map(Phase::Joined)
    }

    fn join(
        &self,
        realm: Arc<SharedRealm>,
        details: &Dict<'_>,
        admission: Admission<'_>,
        scratch: &Scratch,
        context: &mut Context,
    ) -> Result<Membership, Refusal> {
        let token = Token::Shard { shard: context.agenda.shard, slot: self.slot };
        let mut port = self.protocol.port(token.into(), self.serializer);
        port.peer = self.peer;
        // Both checks are under the lock, so that a shutdown or a revocation misses no session.
        let key = realm.enter(context.now, Some(&mut context.agenda), |state| {
            if context.shards.draining.load(Ordering::SeqCst) {
                return Err(Refusal::shutdown());
            }
            if let Admission::Authenticated { authid, role, method } = admission {
                check_standing(&state.principals, authid, role, method)?;
            }
            state.realm.join(port, details, admission, scratch)
        })?;
        Ok(Membership { realm, key })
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
