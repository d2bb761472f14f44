//! A client that is logged in, by whatever protocol.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex, Weak};

use crosstie_identity::{Grant, Scope, now_ms, reason};
use crosstie_router::{Refusal, SessionKey};
use tokio::sync::SetOnce;

use super::Tenant;
use crate::lock;
use crate::realms::SharedRealm;

/// One of its tenant's connections, until the last clone is dropped.
#[derive(Clone)]
pub struct Caller(pub(super) Arc<CallerState>);

pub(super) struct CallerState {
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
    pub fn admit(self: &Arc<Self>, grant: Grant) -> Result<Caller, Refusal> {
        let caller = {
            let mut callers = lock(&self.callers);
            let callers = callers.as_mut().ok_or_else(gone)?;
            self.quotas.check_connections(callers.len())?;
            let entry = callers.vacant_entry();
            let state = Arc::new(CallerState {
                tenant: self.clone(),
                key: entry.key(),
                expires_ms: grant.terms.expires_ms.unwrap_or(u64::MAX).into(),
                is_unchecked: grant.is_stored().into(),
                grant,
                ending: SetOnce::new(),
                sessions: Mutex::default(),
            });
            entry.insert(Arc::downgrade(&state));
            Caller(state)
        };
        // After it is listed, so that a change of settings either sees it or is seen here.
        self.gate().standing(caller.grant())?;
        if caller.grant().is_stored() || caller.grant().terms.expires_ms.is_some() {
            self.has_revocable_callers.store(true, Ordering::SeqCst);
        }
        Ok(caller)
    }

    /// How many callers are logged in on this worker.
    pub fn connections(&self) -> usize {
        lock(&self.callers).as_ref().map_or(0, slab::Slab::len)
    }

    pub(super) fn callers(&self) -> Vec<Caller> {
        let callers = lock(&self.callers);
        callers.iter().flatten().filter_map(|(_, state)| state.upgrade().map(Caller)).collect()
    }

    /// Ends the callers that the settings no longer bear out, and tells the others' requests.
    pub(super) fn review(&self) {
        let gate = self.gate();
        for caller in self.callers() {
            if let Err(refusal) = gate.standing(caller.grant()) {
                caller.end(refusal);
            }
        }
        self.changed.send_replace(());
    }

    /// Ends every caller, and admits no more.
    pub(super) fn close(&self) {
        // The lock is released first: dropping a caller takes it, and ending one takes its realm's.
        let callers = lock(&self.callers).take();
        for state in callers.into_iter().flatten().filter_map(|(_, state)| state.upgrade()) {
            Caller(state).end(gone());
        }
        self.changed.send_replace(());
    }

    pub(crate) fn is_removed(&self) -> bool {
        lock(&self.callers).is_none()
    }
}

fn gone() -> Refusal {
    Refusal::new(super::NO_SUCH_TENANT, "the tenant was removed")
}

impl Drop for CallerState {
    fn drop(&mut self) {
        if let Some(callers) = &mut *lock(&self.tenant.callers) {
            callers.try_remove(self.key);
        }
    }
}

impl Caller {
    /// The tenant that it has logged in to.
    #[inline]
    pub fn tenant(&self) -> &Arc<Tenant> {
        &self.0.tenant
    }

    /// The outcome of its login.
    pub fn grant(&self) -> &Grant {
        &self.0.grant
    }

    /// Its `authid`.
    pub fn authid(&self) -> &str {
        &self.0.grant.authid
    }

    /// Its `authrole`.
    pub fn role(&self) -> &str {
        &self.0.grant.role
    }

    /// Refuses once it has expired or been revoked.
    pub fn check(&self) -> Result<(), Refusal> {
        let expires_ms = self.0.expires_ms.load(Ordering::Relaxed);
        if expires_ms != u64::MAX && expires_ms <= now_ms() {
            return Err(Refusal::new(reason::EXPIRED, "the credential has expired"));
        }
        self.0.ending.get().map_or(Ok(()), |refusal| Err(Refusal::clone(refusal)))
    }

    /// Refuses unless it still holds, and has this scope.
    pub fn require(&self, scope: Scope) -> Result<(), Refusal> {
        self.check().and(self.0.grant.terms.scopes.require(scope))
    }

    /// Counts messages against the tenant's rate, unless that is used up.
    pub fn charge(&self, messages: u32) -> Result<(), Refusal> {
        self.0.tenant.quotas.charge(messages)
    }

    /// Waits until it has expired or been revoked, and says which.
    pub async fn ended(&self) -> Refusal {
        Refusal::clone(self.0.ending.wait().await)
    }

    pub(super) fn extend(&self, expires_ms: u64) {
        self.0.expires_ms.fetch_max(expires_ms, Ordering::Relaxed);
    }

    pub(super) fn end(&self, refusal: Refusal) {
        if self.0.ending.set(refusal.clone().into()).is_ok() {
            let tenant = self.tenant().name();
            let authid = self.authid();
            let reason = &*refusal.reason;
            tracing::info!(target: "audit", event = "session_ended", tenant, authid, reason);
            self.dismiss_sessions(&refusal);
        }
    }

    /// Makes a session end when this caller does.
    pub(crate) fn attach(&self, realm: &Arc<SharedRealm>, session: SessionKey) {
        let mut sessions = lock(&self.0.sessions);
        // Nearly every caller has one session, and a vector would make room for four.
        sessions.reserve_exact(1);
        sessions.push((Arc::downgrade(realm), session));
        drop(sessions);
        // It may have been revoked between its login and now.
        if let Some(refusal) = self.0.ending.get() {
            self.dismiss_sessions(refusal);
        }
    }

    pub(crate) fn detach(&self, realm: &Arc<SharedRealm>, session: SessionKey) {
        let is_other =
            |(other, key): &(Weak<_>, _)| other.as_ptr() != Arc::as_ptr(realm) || *key != session;
        lock(&self.0.sessions).retain(is_other);
    }

    fn dismiss_sessions(&self, refusal: &Refusal) {
        let sessions = std::mem::take(&mut *lock(&self.0.sessions));
        for (realm, session) in sessions {
            if let Some(realm) = realm.upgrade() {
                realm.with(|realm| realm.dismiss(session, refusal.clone()));
            }
        }
    }
}
