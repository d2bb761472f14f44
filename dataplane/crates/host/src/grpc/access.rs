//! On whose behalf a request to a service runs.

use std::sync::Arc;

use crosstie_identity::Scope;
use crosstie_router::Refusal;
use crosstie_wamp::reason;

use super::TenantChannel;
use crate::Host;
use crate::tenants::{Caller, Tenant};

/// The tenant of a request, and its client. A request from another worker has no client, since
/// that worker has authorised its own.
#[derive(Clone)]
pub struct Access {
    host: Arc<Host>,
    tenant: Arc<Tenant>,
    caller: Option<Caller>,
}

impl Access {
    /// For a client of this worker, by whatever protocol it has logged in.
    pub fn of_client(host: &Arc<Host>, caller: Caller) -> Self {
        Self { host: host.clone(), tenant: caller.tenant().clone(), caller: Some(caller) }
    }

    pub(super) fn of_peer(host: &Arc<Host>, tenant: &str) -> Result<Self, Refusal> {
        let tenant = host.tenants.get(tenant).ok_or_else(missing_tenant)?;
        Ok(Self { host: host.clone(), tenant, caller: None })
    }

    /// The host of the worker that has the request.
    pub fn host(&self) -> &Arc<Host> {
        &self.host
    }

    /// The tenant whose data the request is about.
    pub fn tenant(&self) -> &Arc<Tenant> {
        &self.tenant
    }

    /// The client, unless the request comes from another worker.
    pub fn caller(&self) -> Option<&Caller> {
        self.caller.as_ref()
    }

    /// Refuses unless the client has one of `roles`, and `scope`. The refusal calls the roles
    /// `list_name`, so that the user knows which setting to change.
    pub fn require(
        &self,
        roles: impl IntoIterator<Item = impl AsRef<str>>,
        list_name: &str,
        scope: Scope,
    ) -> Result<(), Refusal> {
        let Some(caller) = &self.caller else { return Ok(()) };
        let role = caller.role();
        if !roles.into_iter().any(|listed| listed.as_ref() == role) {
            let message = format!("the role `{role}` is not among {list_name}");
            return Err(Refusal::new(reason::NOT_AUTHORIZED, message));
        }
        caller.require(scope)
    }

    /// Refuses once the client has expired or been revoked, or the tenant has been removed.
    pub fn check(&self) -> Result<(), Refusal> {
        match &self.caller {
            Some(caller) => caller.check(),
            None if self.tenant.is_removed() => Err(missing_tenant()),
            None => Ok(()),
        }
    }

    /// Waits until the client has expired or been revoked. Another worker never is.
    pub async fn revoked(&self) -> Refusal {
        match &self.caller {
            Some(caller) => caller.ended().await,
            None => std::future::pending().await,
        }
    }

    /// A channel to the home for this tenant, unless this worker is the home.
    pub fn home(&self) -> Result<Option<TenantChannel>, Refusal> {
        Ok(self.host.home()?.map(|home| home.channel_for(&self.tenant)))
    }
}

/// Workers apply a snapshot at slightly different times, so the sender may try again.
fn missing_tenant() -> Refusal {
    Refusal::new(reason::UNAVAILABLE, "the home worker does not have this tenant")
}
