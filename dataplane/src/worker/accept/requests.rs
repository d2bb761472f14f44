//! Who is behind the HTTP and gRPC requests of one connection.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use crosstie_identity::{Credential, Grant, Visit};
use crosstie_router::Refusal;
use crosstie_wamp::{Dict, Scratch, reason};
use hyper::HeaderMap;
use tokio::sync::Mutex;

use super::Visitor;
use crate::worker::realms::Served;
use crate::worker::tenants::{Caller, Tenant};

/// A credential is judged again after this long, unless it came with a code that works only once.
const TRUSTED_FOR: Duration = Duration::from_secs(60);
const MAX_LOGINS: usize = 16;

/// A connection's latest logins. Each counts as one of its tenant's connections.
#[derive(Default)]
pub(super) struct Logins {
    pub(super) visit: Visit,
    known: Mutex<Vec<Login>>,
    has_had_one: AtomicBool,
}

struct Login {
    credential: Credential,
    realm: Option<String>,
    stale_at: Option<Instant>,
    caller: Caller,
}

pub(crate) fn header<'a>(headers: &'a HeaderMap, name: &str) -> Result<Option<&'a str>, Refusal> {
    let unreadable = |_| Refusal::new(reason::INVALID_ARGUMENT, format!("`{name}` must be ASCII"));
    headers.get(name).map(|value| value.to_str().map_err(unreadable)).transpose()
}

impl Visitor {
    pub(crate) fn has_logged_in(&self) -> bool {
        self.logins.has_had_one.load(Ordering::Relaxed)
    }

    /// The client of a request to a realm.
    pub(crate) async fn caller_in(
        &self,
        served: &Served,
        headers: &HeaderMap,
    ) -> Result<Caller, Refusal> {
        let anonymous = || served.anonymous(&Dict::EMPTY, &Scratch::new());
        self.log_in(&served.tenant, Some(&served.settings.name), headers, anonymous).await
    }

    /// The client of a request to one of a tenant's services.
    pub(crate) async fn caller(&self, headers: &HeaderMap) -> Result<Caller, Refusal> {
        let tenant =
            self.shared.tenants.find(header(headers, "crosstie-tenant")?.unwrap_or_default())?;
        self.log_in(&tenant, None, headers, || tenant.anonymous()).await
    }

    async fn log_in(
        &self,
        tenant: &Arc<Tenant>,
        realm: Option<&str>,
        headers: &HeaderMap,
        anonymous: impl FnOnce() -> Result<Grant, Refusal>,
    ) -> Result<Caller, Refusal> {
        if !self.shared.is_ready() {
            return Err(Refusal::shutdown());
        }
        let code = header(headers, "crosstie-totp")?;
        let credential = Credential::parse(header(headers, "authorization")?, code)?;
        // Held throughout, so that requests which come together share one login.
        let mut known = self.logins.known.lock().await;
        known.retain(|login| {
            login.stale_at.is_none_or(|at| at > Instant::now()) && login.caller.check().is_ok()
        });
        let is_same = |login: &&Login| {
            Arc::ptr_eq(login.caller.tenant(), tenant)
                && login.realm.as_deref() == realm
                && login.credential == credential
        };
        let caller = match known.iter().find(is_same) {
            Some(login) => login.caller.clone(),
            None => {
                let mut visit = self.logins.visit.clone();
                visit.realm = realm.map(String::from);
                let caller = tenant.authenticate(&credential, &visit, anonymous).await?;
                self.logins.has_had_one.store(true, Ordering::Relaxed);
                let lasts = caller.grant().terms.used_code || caller.grant().method == "anonymous";
                let stale_at = (!lasts).then(|| Instant::now() + TRUSTED_FOR);
                known.truncate(MAX_LOGINS - 1);
                known.insert(
                    0,
                    Login { credential, realm: visit.realm, stale_at, caller: caller.clone() },
                );
                caller
            }
        };
        caller.charge(1).map(|()| caller)
    }
}
