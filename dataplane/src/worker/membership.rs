//! A session's place in its realm.

use std::net::SocketAddr;
use std::sync::Arc;

use crosstie_identity::Grant;
use crosstie_router::{Admission, Ending, Output, Port, Realm, Refusal, SessionKey, Terms};
use crosstie_wamp::{Dict, MAX_NESTING, Message, Scratch, Serializer, View};

use super::Shared;
use super::attendant::{Attendant, Client};
use super::realms::SharedRealm;
use super::tenants::Caller;

/// Dropping it releases the session, on every exit path.
pub(super) struct Membership {
    pub(super) realm: Arc<SharedRealm>,
    pub(super) key: SessionKey,
    /// A link has none, nor has the router's own session.
    pub(super) caller: Option<Caller>,
    attendant: Option<Box<Attendant>>,
}

/// Opens a session on the terms of `grant`.
pub(super) fn join(
    realm: &mut Realm,
    grant: &Grant,
    port: Port,
    details: &Dict<'_>,
    scratch: &Scratch,
) -> Result<SessionKey, Refusal> {
    let extra = grant.terms.extra.as_ref().map(|extra| extra.to_string());
    let extra =
        extra.as_ref().map(|json| View::new(json.as_bytes(), Serializer::Json, MAX_NESTING));
    let mut terms = Terms::default();
    (terms.scope, terms.is_dynamic) = (grant.terms.scopes.rule(), grant.is_dynamic());
    terms.extra = extra.transpose()?;
    let Grant { authid, role, method, .. } = grant;
    realm.join_on(terms, port, details, Admission::Authenticated { authid, role, method }, scratch)
}

impl Membership {
    pub(super) fn new(realm: Arc<SharedRealm>, key: SessionKey, caller: Option<Caller>) -> Self {
        caller.iter().for_each(|caller| caller.attach(&realm, key));
        Self { realm, key, caller, attendant: None }
    }

    /// What is left once the session has ended: its regions, but not its place in the quota.
    pub(super) fn ended(mut self) -> Self {
        self.caller.take().inspect(|caller| caller.detach(&self.realm, self.key));
        self.attendant = None;
        self
    }

    #[inline]
    pub(super) fn take_output(&self, output: &mut Output) -> Option<Ending> {
        self.realm.peek(|realm| realm.take_output(self.key, output))
    }

    /// Whether all its messages go through its attendant, as they do once its role has an authorizer.
    #[inline]
    pub(super) fn is_judged(&self) -> bool {
        self.realm.has_authorizers() && self.realm.peek(|realm| realm.is_delegated(self.key))
            || self.attendant.as_ref().is_some_and(|attendant| attendant.judges)
    }

    #[inline]
    pub(super) fn is_behind(&self) -> bool {
        self.attendant.as_ref().is_some_and(|attendant| attendant.is_behind())
    }

    /// Gives a message to the attendant. Returns false if it is the realm's after all.
    pub(super) fn divert(
        &mut self,
        (message, bytes): (&Message<'_>, &[u8]),
        (serializer, peer): (Serializer, Option<SocketAddr>),
        shared: &Arc<Shared>,
        scratch: &Scratch,
    ) -> bool {
        let judges = self.is_judged();
        let is_idle_cancel = matches!(message, Message::Cancel { .. }) && self.attendant.is_none();
        let wanted = judges || super::attendant::concerns(message) && !is_idle_cancel;
        let Some(caller) = self.caller.as_ref().filter(|_| wanted) else { return false };
        let attendant = self.attendant.get_or_insert_with(|| {
            let (realm, session, caller) = (self.realm.clone(), self.key, caller.clone());
            let client =
                Client { shared: Arc::downgrade(shared), realm, session, caller, serializer, peer };
            Attendant::new(client, &shared.runtime).into()
        });
        attendant.judges = judges;
        attendant.take(message, bytes, scratch);
        true
    }
}

impl Drop for Membership {
    fn drop(&mut self) {
        self.caller.take().inspect(|caller| caller.detach(&self.realm, self.key));
        self.realm.with(|realm| realm.release(self.key));
    }
}
