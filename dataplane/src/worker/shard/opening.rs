//! A connection that has no session: HELLO, AUTHENTICATE, and the answer to GOODBYE.

use std::sync::atomic::Ordering;

use crosstie_identity::{Challenge, Grant, Step};
use crosstie_router::Refusal;
use crosstie_wamp::{Dict, MAX_NESTING, Message, Scratch, View, Writer, reason};

use super::closing::NORMAL;
use super::connection::{Connection, Phase};
use super::event_loop::Context;
use super::{Command, Token};
use crate::worker::json;
use crate::worker::login::{self, Way};
use crate::worker::membership::{self, Membership};
use crate::worker::realms::Served;

const MAX_ROLES_BYTES: usize = 16 << 10;

/// A login under way. Its steps are judged in Tokio tasks, since they may wait or hash.
pub(super) struct Login {
    served: Served,
    number: u64,
    /// The `roles` of the HELLO, as details with which to join the realm.
    details: Vec<u8>,
    /// Present while it is the client's turn.
    challenge: Option<Box<Challenge>>,
}

impl Connection {
    #[cold]
    pub(super) fn receive_outside_session(
        &mut self,
        message: &Message<'_>,
        scratch: &Scratch,
        context: &mut Context,
    ) {
        let outcome = match (&mut self.phase, message) {
            (Phase::Greeting { login: None, .. }, Message::Hello { realm, details }) => {
                self.greet(realm, details, scratch, context)
            }
            (Phase::Greeting { .. } | Phase::Parting { .. }, Message::Abort { .. })
            | (Phase::Parting { .. }, Message::Goodbye { .. }) => {
                return self.close(NORMAL, "", context);
            }
            (Phase::Greeting { login: Some(login), .. }, other) => {
                match (login.challenge.take(), other) {
                    (Some(challenge), Message::Authenticate { signature, extra }) => {
                        let (gate, extra) =
                            (login.served.tenant.gate(), login::extra(extra, scratch));
                        let signature = signature.to_string();
                        let answer = async move {
                            gate.answer(&challenge, &signature, &extra).await.map(Step::from)
                        };
                        return context.judge(self.slot, login.number, answer);
                    }
                    (challenge, _) => {
                        let awaited = if challenge.is_some() {
                            "AUTHENTICATE"
                        } else {
                            "the router's answer"
                        };
                        Err(Refusal::violation(format!("{} came before {awaited}", other.kind())))
                    }
                }
            }
            (Phase::Greeting { .. }, other) => {
                Err(Refusal::violation(format!("{} came before HELLO", other.kind())))
            }
            _ => return,
        };
        outcome.unwrap_or_else(|refusal| self.fail(refusal, NORMAL, context));
    }

    fn greet(
        &mut self,
        name: &str,
        details: &Dict<'_>,
        scratch: &Scratch,
        context: &mut Context,
    ) -> Result<(), Refusal> {
        if let Some(vouched) = &mut self.vouched {
            let used = Refusal::new(
                reason::NOT_AUTHORIZED,
                "a connection through a proxy carries one session",
            );
            let (served, grant) = vouched.admission(name).ok_or(used)?;
            return self.join(&served, grant, details, scratch, context);
        }
        let served = context.shared.realms.served(name)?;
        let (method, hello, visit) =
            match served.greet(details, login::visit(self.peer, self.wire.tls()), scratch)? {
                Way::Anonymous(grant) => {
                    return self.join(&served, grant, details, scratch, context);
                }
                Way::Login(method, hello, visit) => (method, hello, visit),
            };
        let mut kept = Vec::new();
        let roles =
            details.get("roles", scratch).filter(|roles| roles.as_raw().len() <= MAX_ROLES_BYTES);
        let roles =
            roles.ok_or(Refusal::violation("HELLO must announce its roles, in 16 KiB at most"))?;
        Writer::new(self.serializer, &mut kept)
            .dict(|details| details.key("roles").value(roles, scratch))?;
        context.logins += 1;
        let (gate, number) = (served.tenant.gate(), context.logins);
        context.judge(self.slot, number, async move { gate.greet(method, hello, visit).await });
        if let Phase::Greeting { login, .. } = &mut self.phase {
            *login = Some(Box::new(Login { served, number, details: kept, challenge: None }));
        }
        Ok(())
    }

    /// Whether a step of its login is being judged. What it has sent since is kept for afterwards.
    #[inline]
    pub(super) fn awaits_verdict(&self) -> bool {
        matches!(&self.phase, Phase::Greeting { login: Some(login), .. } if login.challenge.is_none())
    }

    /// Goes on with a login, unless its client has gone and another has the slot.
    pub(super) fn resume(
        &mut self,
        number: u64,
        step: Result<Step, Refusal>,
        context: &mut Context,
    ) {
        let Phase::Greeting { login: place, .. } = &mut self.phase else { return };
        let Some(mut login) = place.take_if(|login| login.number == number) else { return };
        let outcome = match step {
            Ok(Step::Challenged(challenge)) => {
                let message = json::encode(&challenge.message(), self.serializer);
                login.challenge = Some(challenge);
                *place = Some(login);
                message.map(|message| self.push_message(&message, context))
            }
            Ok(Step::Granted(grant)) => {
                let details = View::new(&login.details, self.serializer, MAX_NESTING)
                    .ok()
                    .and_then(View::as_dict);
                self.join(
                    &login.served,
                    *grant,
                    &details.unwrap_or(Dict::EMPTY),
                    &Scratch::new(),
                    context,
                )
            }
            Err(refusal) => Err(refusal),
        };
        outcome.unwrap_or_else(|refusal| self.fail(refusal, NORMAL, context));
    }

    fn join(
        &mut self,
        served: &Served,
        grant: Grant,
        details: &Dict<'_>,
        scratch: &Scratch,
        context: &mut Context,
    ) -> Result<(), Refusal> {
        let caller = served.tenant.admit(grant)?;
        let token = Token::Shard { shard: context.agenda.shard, slot: self.slot };
        let mut port = self.protocol.port(token.into(), self.serializer);
        port.peer = self.peer;
        // The check is under the lock, so that a shutdown misses no session.
        let key = served.realm.enter(context.now, Some(&mut context.agenda), |state| {
            if context.shards.draining.load(Ordering::SeqCst) {
                return Err(Refusal::shutdown());
            }
            membership::join(&mut state.realm, caller.grant(), port, details, scratch)
        })?;
        self.vouched.iter().for_each(|vouched| vouched.joined(key));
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

impl Context {
    /// The step runs to its end even if the client leaves, so that every failure is counted.
    fn judge(
        &self,
        slot: u32,
        login: u64,
        step: impl Future<Output = Result<Step, Refusal>> + Send + 'static,
    ) {
        let (shards, shard) = (self.shards.clone(), self.agenda.shard as usize);
        self.shared.runtime.spawn(async move {
            let step = step.await.into();
            shards.inboxes[shard].command(Command::Resume { slot, login, step });
        });
    }
}
