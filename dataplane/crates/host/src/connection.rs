//! A client's HTTP or gRPC connection, and the logins of its requests.

use std::sync::Arc;
use std::time::{Duration, Instant};

use crosstie_crds::snapshot::{ConnectionLimits, Transport, TransportType};
use crosstie_identity::{Credential, Grant, Visit};
use crosstie_router::Refusal;
use crosstie_wamp::{Dict, Scratch, reason};
use hyper::HeaderMap;
use tokio::sync::Mutex;

use crate::Host;
use crate::intake::Intake;
use crate::realms::ServedRealm;
use crate::tenants::{Caller, Tenant};

/// A credential is judged again after this long, unless it came with a code that works only once.
const TRUSTED_FOR: Duration = Duration::from_secs(60);
const MAX_LOGINS: usize = 16;
/// What an idle connection takes: its task, its buffers and those of TLS.
const HTTP_BYTES: u32 = 24 << 10;
const GRPC_BYTES: u32 = 48 << 10;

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
    /// The room that it takes for what it sends.
    pub intake: Arc<Intake>,
    /// The latest logins, newest first. Each counts as one of its tenant's connections.
    logins: Mutex<Vec<Login>>,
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
        intake: Arc<Intake>,
    ) -> Self {
        Self { host, transport, limits, visit, intake, logins: Mutex::default() }
    }

    /// Charges the connection to a tenant from now on. A login does this by itself.
    pub fn settle(&self, tenant: &Tenant) -> Result<(), Refusal> {
        let is_grpc = self.transport.kind == TransportType::Grpc;
        self.intake.settle(&tenant.share, if is_grpc { GRPC_BYTES } else { HTTP_BYTES })
    }

    /// Logs in the client of a request to a realm, and charges it one message.
    pub async fn log_in_to_realm(
        &self,
        served: &ServedRealm,
        headers: &HeaderMap,
    ) -> Result<Caller, Refusal> {
        let caller = self.settle_by_login(served, headers).await?;
        caller.charge(1).map(|()| caller)
    }

    /// The same with no charge, for a request that needs its tenant's room before it can be read.
    pub async fn settle_by_login(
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
        let caller = self.log_in(&tenant, None, headers, || tenant.anonymous()).await?;
        caller.charge(1).map(|()| caller)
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
        Ok(match known.iter().find(is_same) {
            Some(login) => login.caller.clone(),
            None => {
                let mut visit = self.visit.clone();
                visit.realm = realm.map(String::from);
                let login = tenant.authenticate(&credential, &visit, anonymous);
                let caller = self.intake.while_judged(login).await?;
                self.settle(tenant)?;
                let lasts = caller.grant().terms.used_code || caller.grant().method == "anonymous";
                let stale_at = (!lasts).then(|| Instant::now() + TRUSTED_FOR);
                known.truncate(MAX_LOGINS - 1);
                known.insert(
                    0,
                    Login { credential, realm: visit.realm, stale_at, caller: caller.clone() },
                );
                caller
            }
        })
    }
}
