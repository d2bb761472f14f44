//! A session's place in its realm.

use std::net::SocketAddr;
use std::sync::Arc;

use crosstie_identity::Grant;
use crosstie_router::{Admission, Ending, Output, Port, Realm, Refusal, SessionKey, Terms};
use crosstie_wamp::{DecodeError, Dict, MAX_NESTING, Message, Scratch, Serializer, View};

use super::deferred::{DeferredQueue, SessionContext, may_be_deferred};
use crate::Host;
use crate::realms::SharedRealm;
use crate::tenants::Caller;

/// A session's place in its realm. Dropping it releases the session, on every exit path.
pub struct Membership {
    /// The realm.
    pub realm: Arc<SharedRealm>,
    /// The session's key in the realm.
    pub key: SessionKey,
    /// The client. A link has none, nor has the router's own session.
    pub caller: Option<Caller>,
    deferred: Option<Box<DeferredQueue>>,
}

/// A message from a session, with what is needed to keep it for later.
pub struct Inbound<'a> {
    /// The message.
    pub message: &'a Message<'a>,
    /// The bytes from which it was decoded.
    pub bytes: &'a [u8],
    /// The serializer of those bytes.
    pub serializer: Serializer,
    /// The client's address, which an authorizer is told.
    pub peer: Option<SocketAddr>,
}

/// Opens a session on the terms of `grant`.
pub fn join(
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
    terms.scope = grant.terms.scopes.rule();
    terms.is_dynamic = grant.is_dynamic();
    terms.extra = extra.transpose()?;
    let Grant { authid, role, method, .. } = grant;
    realm.join_on(terms, port, details, Admission::Authenticated { authid, role, method }, scratch)
}

impl Membership {
    /// Takes charge of a session that has just joined. The session will end with `caller`.
    pub fn new(realm: Arc<SharedRealm>, key: SessionKey, caller: Option<Caller>) -> Self {
        if let Some(caller) = &caller {
            caller.attach(&realm, key);
        }
        Self { realm, key, caller, deferred: None }
    }

    /// What is left once the session has ended: its regions, but not its place in the quota.
    pub fn ended(mut self) -> Self {
        self.release_caller();
        self.deferred = None;
        self
    }

    fn release_caller(&mut self) {
        if let Some(caller) = self.caller.take() {
            caller.detach(&self.realm, self.key);
        }
    }

    /// Moves the session's queue to `output`, and says how the session has ended if it has.
    #[inline]
    pub fn take_output(&self, output: &mut Output) -> Option<Ending> {
        self.realm.peek(|realm| realm.take_output(self.key, output))
    }

    /// Whether all its messages are deferred, as they do once its role has an authorizer.
    #[inline]
    pub fn defers_all(&self) -> bool {
        self.realm.has_authorizers() && self.realm.peek(|realm| realm.is_delegated(self.key))
            || self.deferred.as_ref().is_some_and(|deferred| deferred.takes_all)
    }

    /// Whether so many of its messages are deferred that its connection should not be read.
    #[inline]
    pub fn is_behind(&self) -> bool {
        self.deferred.as_ref().is_some_and(|deferred| deferred.is_behind())
    }

    /// Fails the one request whose payload has a bad value. `inbound` has only the message's head.
    pub fn reject(&self, inbound: Inbound<'_>, cause: DecodeError, scratch: &Scratch) {
        match self.deferred.as_ref().filter(|deferred| deferred.takes_all) {
            Some(deferred) => deferred.push_rejected(inbound.bytes, cause),
            None => self
                .realm
                .with(|realm| realm.reject_payload(self.key, inbound.message, cause, scratch)),
        }
    }

    /// Queues a message that cannot be routed at once. Returns false if it can be after all.
    pub fn defer(&mut self, inbound: Inbound<'_>, host: &Arc<Host>, scratch: &Scratch) -> bool {
        let Inbound { message, bytes, serializer, peer } = inbound;
        let takes_all = self.defers_all();
        // A session that has never had a queue has no call of the router's to cancel.
        let is_plain_cancel = matches!(message, Message::Cancel { .. }) && self.deferred.is_none();
        let is_deferred = takes_all || may_be_deferred(message) && !is_plain_cancel;
        let Some(caller) = self.caller.as_ref().filter(|_| is_deferred) else { return false };
        let queue = self.deferred.get_or_insert_with(|| {
            let context = SessionContext {
                host: Arc::downgrade(host),
                realm: self.realm.clone(),
                session: self.key,
                caller: caller.clone(),
                serializer,
                peer,
            };
            DeferredQueue::new(context, &host.runtime).into()
        });
        queue.takes_all = takes_all;
        queue.push(message, bytes, scratch);
        true
    }
}

impl Drop for Membership {
    fn drop(&mut self) {
        self.release_caller();
        self.realm.with(|realm| realm.release(self.key));
    }
}
