//! From HELLO to a session: anonymously, by ticket or cryptosign, or from inside the process.

use alloc::boxed::Box;

use crosstie::auth::{Denial, Method, Occasion, Principals};
use crosstie::router::{Admission, Realm, Refusal};
use crosstie::wamp::{Dict, Message, Scratch, Serializer, reason};

use super::Host;
use super::connection::{Connection, Phase};

impl Connection {
    /// Takes a message that comes before there is a session. It is not inlined, since checking a
    /// signature takes kilobytes of stack that routing can do without.
    #[inline(never)]
    pub(super) fn log_in(
        &mut self,
        message: &Message<'_>,
        realm: &mut Realm,
        principals: &Principals,
        entropy: &mut dyn FnMut() -> Option<[u8; 32]>,
        scratch: &Scratch,
    ) -> Result<(), Refusal> {
        let Phase::Opening { deadline_ms, challenge } = &mut self.phase else { return Ok(()) };
        let deadline_ms = *deadline_ms;
        match (message, challenge.take()) {
            (Message::Hello { realm: name, .. }, None) if *name != realm.config().name => {
                Err(Refusal::new(reason::NO_SUCH_REALM, "this router has no such realm"))
            }
            (Message::Hello { details, .. }, None) => {
                let drawn = entropy();
                let mut occasion = Occasion::new(self.port.serializer, drawn.unwrap_or_default());
                occasion.anonymous = realm.config().anonymous_role.is_some();
                match principals.greet(details, &occasion, scratch).map_err(refusal)? {
                    None => self.join(realm, details, Admission::Anonymous, scratch),
                    // The answer to a challenge that can be foreseen could be replayed.
                    Some(challenge) if drawn.is_none() && challenge.method() != Method::Ticket => {
                        let message = "this router has no entropy for a challenge";
                        Err(Refusal::new(reason::AUTHENTICATION_DENIED, message))
                    }
                    Some(challenge) => {
                        self.send(challenge.message());
                        let challenge = Some(Box::new(challenge));
                        self.phase = Phase::Opening { deadline_ms, challenge };
                        Ok(())
                    }
                }
            }
            (Message::Authenticate { signature, .. }, Some(challenge)) => {
                let principal = principals.verify(&challenge, signature).map_err(refusal)?;
                let (authid, role) = (principal.name(), principal.role());
                let method = challenge.method().name();
                let admission = Admission::Authenticated { authid, role, method };
                self.join(realm, &challenge.details(), admission, scratch)
            }
            (Message::Abort { .. }, _) => {
                self.phase = Phase::Closed;
                Ok(())
            }
            (_, None) => Err(Refusal::violation("the first message must be HELLO")),
            (_, Some(_)) => Err(Refusal::violation("CHALLENGE must be answered by AUTHENTICATE")),
        }
    }

    fn join(
        &mut self,
        realm: &mut Realm,
        details: &Dict<'_>,
        admission: Admission<'_>,
        scratch: &Scratch,
    ) -> Result<(), Refusal> {
        self.phase = Phase::Joined(realm.join(self.port, details, admission, scratch)?);
        Ok(())
    }
}

impl Host {
    /// Opens a session for a part of this program, which needs no credentials.
    pub(crate) fn admit(
        &mut self,
        slot: usize,
        (hello, serializer): (&[u8], Serializer),
        (authid, role): (&str, &str),
    ) {
        self.open(slot, serializer, self.sizes.routed_bytes());
        let Self { realm, connections, scratch, sizes, .. } = self;
        if let Some(connection) = connections.get_mut(slot)
            && let Ok(Message::Hello { details, .. }) =
                Message::decode(hello, serializer, sizes.nesting, scratch)
        {
            let admission = Admission::Authenticated { authid, role, method: "local" };
            if connection.join(realm, &details, admission, scratch).is_err() {
                connection.phase = Phase::Closed;
            }
        }
        scratch.reset();
    }
}

fn refusal(denial: Denial) -> Refusal {
    Refusal::new(denial.reason(), alloc::format!("{denial}"))
}
