//! A client that is logged in, by whatever protocol.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex, Weak};

use crosstie_identity::{Grant, Scope, now_ms, reason};
use crosstie_router::{Refusal, SessionKey};
use tokio::sync::SetOnce;

use super::Tenant;
use crate::worker::lock;
use crate::worker::realms::SharedRealm;

/// One of its tenant's connections, until the last clone is dropped.
#[derive(Clone)]
pub(crate) struct Caller(pub(super) Arc<Lease>);

pub(super) struct Lease {
    tenant: Arc<Tenant>,
    key: usize,
    grant: Grant,
    expires_ms: AtomicU64,
    /// Set until the store has been asked once more. It may have been revoked while it logged in.
    pub(super) is_unchecked: AtomicBool,
    ending: SetOnce<Box<Refusal>>,
    sessions: Mutex<Vec<(Weak<SharedRealm>, SessionKey)>>,
}

impl Tenant {
    /// Counts a client in, if its grant holds and the quota allows.
    pub(crate) fn admit(self: &Arc<Self>, grant: Grant) -> Result<Caller, Refusal> {
        let caller = {
            let mut leases = lock(&self.leases);
            let leases = leases.as_mut().ok_or_else(gone)?;
            self.quotas.check_connections(leases.len())?;
            let entry = leases.vacant_entry();
            let lease = Arc::new(Lease {
                tenant: self.clone(),
                key: entry.key(),
                expires_ms: grant.terms.expires_ms.unwrap_or(u64::MAX).into(),
                is_unchecked: grant.is_stored().into(),
                grant,
                ending: SetOnce::new(),
                sessions: Mutex::default(),
            });
            entry.insert(Arc::downgrade(&lease));
            Caller(lease)
        };
        // After it is listed, so that a change of settings either sees it or is seen here.
        self.gate().standing(caller.grant())?;
        if caller.grant().is_stored() || caller.grant().terms.expires_ms.is_some() {
            self.has_mortals.store(true, Ordering::SeqCst);
        }
        Ok(caller)
    }

    pub(in crate::worker) fn connections(&self) -> usize {
        lock(&self.leases).as_ref().map_or(0, slab::Slab::len)
    }

    pub(super) fn callers(&self) -> Vec<Caller> {
        let leases = lock(&self.leases);
        leases.iter().flatten().filter_map(|(_, lease)| lease.upgrade().map(Caller)).collect()
    }

    /// Ends the callers that the settings no longer bear out.
    pub(super) fn review(&self) {
        let gate = self.gate();
        for caller in self.callers() {
            gate.standing(caller.grant()).unwrap_or_else(|refusal| caller.end(refusal));
        }
    }

    pub(super) fn close(&self) {
        let leases = lock(&self.leases).take().into_iter().flatten();
        leases.filter_map(|(_, lease)| lease.upgrade()).for_each(|lease| Caller(lease).end(gone()));
    }
}

fn gone() -> Refusal {
    Refusal::new(super::NO_SUCH_TENANT, "the tenant was removed")
}

impl Drop for Lease {
    fn drop(&mut self) {
        lock(&self.tenant.leases).as_mut().map(|leases| leases.try_remove(self.key));
    }
}

impl Caller {
    pub(crate) fn tenant(&self) -> &Arc<Tenant> {
        &self.0.tenant
    }

    pub(crate) fn grant(&self) -> &Grant {
        &self.0.grant
    }

    pub(crate) fn authid(&self) -> &str {
        &self.0.grant.authid
    }

    pub(crate) fn role(&self) -> &str {
        &self.0.grant.role
    }

    /// Refuses once it has expired or been revoked.
    pub(crate) fn check(&self) -> Result<(), Refusal> {
        let expires_ms = self.0.expires_ms.load(Ordering::Relaxed);
        if expires_ms != u64::MAX && expires_ms <= now_ms() {
            return Err(Refusal::new(reason::EXPIRED, "the credential has expired"));
        }
        self.0.ending.get().map_or(Ok(()), |refusal| Err(Refusal::clone(refusal)))
    }

    /// Refuses unless it still holds, and has this scope.
    pub(crate) fn require(&self, scope: Scope) -> Result<(), Refusal> {
        self.check().and(self.0.grant.terms.scopes.require(scope))
    }

    /// Counts messages against the tenant's rate, unless that is used up.
    pub(crate) fn charge(&self, messages: u32) -> Result<(), Refusal> {
        self.0.tenant.quotas.charge(messages)
    }

    /// Waits until it has expired or been revoked, and says which.
    pub(crate) async fn ended(&self) -> Refusal {
        Refusal::clone(self.0.ending.wait().await)
    }

    pub(super) fn extend(&self, expires_ms: u64) {
        self.0.expires_ms.fetch_max(expires_ms, Ordering::Relaxed);
    }

    pub(super) fn end(&self, refusal: Refusal) {
        if self.0.ending.set(refusal.clone().into()).is_ok() {
            let (tenant, authid, reason) = (self.tenant().name(), self.authid(), &*refusal.reason);
            tracing::info!(target: "audit", event = "session_ended", tenant, authid, reason);
            self.dismiss_sessions(&refusal);
        }
    }

    /// Has a session end with it.
    pub(in crate::worker) fn attach(&self, realm: &Arc<SharedRealm>, session: SessionKey) {
        let mut sessions = lock(&self.0.sessions);
        sessions.reserve_exact(1);
        sessions.push((Arc::downgrade(realm), session));
        drop(sessions);
        self.0.ending.get().inspect(|refusal| self.dismiss_sessions(refusal));
    }

    pub(in crate::worker) fn detach(&self, realm: &Arc<SharedRealm>, session: SessionKey) {
        let is_other =
            |(other, key): &(Weak<_>, _)| other.as_ptr() != Arc::as_ptr(realm) || *key != session;
        lock(&self.0.sessions).retain(is_other);
    }

    fn dismiss_sessions(&self, refusal: &Refusal) {
        let sessions = std::mem::take(&mut *lock(&self.0.sessions));
        for (realm, session) in sessions {
            realm
                .upgrade()
                .inspect(|realm| realm.with(|realm| realm.dismiss(session, refusal.clone())));
        }
    }
}
