//! A client's HTTP or gRPC connection, and the logins of its requests.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use crosstie_crds::snapshot::{ConnectionLimits, Transport};
use crosstie_identity::{Credential, Grant, Visit};
use crosstie_router::Refusal;
use crosstie_wamp::{Dict, Scratch, reason};
use hyper::HeaderMap;
use tokio::sync::Mutex;

use crate::Host;
use crate::realms::ServedRealm;
use crate::tenants::{Caller, Tenant};

/// A credential is judged again after this long, unless it came with a code that works only once.
const TRUSTED_FOR: Duration = Duration::from_secs(60);
const MAX_LOGINS: usize = 16;

/// A client's connection that carries HTTP or gRPC requests.
pub struct ClientConnection {
    /// The worker's host.
    pub host: Arc<Host>,
    /// The transport's settings when the client connected.
    pub transport: Arc<Transport>,
    /// The limits in force when the client connected.
    pub limits: ConnectionLimits,
    /// The client's address and certificates.
    pub visit: Visit,
    /// The latest logins, newest first. Each counts as one of its tenant's connections.
    logins: Mutex<Vec<Login>>,
    has_logged_in: AtomicBool,
}

struct Login {
    credential: Credential,
    realm: Option<String>,
    stale_at: Option<Instant>,
    caller: Caller,
}

fn header<'a>(headers: &'a HeaderMap, name: &str) -> Result<Option<&'a str>, Refusal> {
    let unreadable = |_| Refusal::new(reason::INVALID_ARGUMENT, format!("`{name}` must be ASCII"));
    headers.get(name).map(|value| value.to_str().map_err(unreadable)).transpose()
}

impl ClientConnection {
    /// A connection on which nobody has logged in yet.
    pub fn new(
        host: Arc<Host>,
        transport: Arc<Transport>,
        limits: ConnectionLimits,
        visit: Visit,
    ) -> Self {
        let has_logged_in = AtomicBool::new(false);
        Self { host, transport, limits, visit, logins: Mutex::default(), has_logged_in }
    }

    /// Whether any request on it has logged in.
    pub fn has_logged_in(&self) -> bool {
        self.has_logged_in.load(Ordering::Relaxed)
    }

    /// Logs in the client of a request to a realm, and charges it one message.
    pub async fn log_in_to_realm(
        &self,
        served: &ServedRealm,
        headers: &HeaderMap,
    ) -> Result<Caller, Refusal> {
        let anonymous = || served.anonymous(&Dict::EMPTY, &Scratch::new());
        self.log_in(&served.tenant, Some(&served.settings.name), headers, anonymous).await
    }

    /// The same for a request to one of a tenant's services.
    pub(crate) async fn log_in_to_tenant(&self, headers: &HeaderMap) -> Result<Caller, Refusal> {
        let tenant =
            self.host.tenants.find(header(headers, "crosstie-tenant")?.unwrap_or_default())?;
        self.log_in(&tenant, None, headers, || tenant.anonymous()).await
    }

    async fn log_in(
        &self,
        tenant: &Arc<Tenant>,
        realm: Option<&str>,
        headers: &HeaderMap,
        anonymous: impl FnOnce() -> Result<Grant, Refusal>,
    ) -> Result<Caller, Refusal> {
        self.host.check_ready()?;
        let code = header(headers, "crosstie-totp")?;
        let credential = Credential::parse(header(headers, "authorization")?, code)?;
        // Held throughout, so that requests which come together share one login.
        let mut known = self.logins.lock().await;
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
                let mut visit = self.visit.clone();
                visit.realm = realm.map(String::from);
                let caller = tenant.authenticate(&credential, &visit, anonymous).await?;
                self.has_logged_in.store(true, Ordering::Relaxed);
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
