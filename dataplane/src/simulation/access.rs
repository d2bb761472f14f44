//! Who may do what, at the start of a request and for as long as it lasts.

use std::sync::Arc;

use crosstie_crds::snapshot;
use crosstie_identity::Scope;
use crosstie_router::Refusal;
use crosstie_wamp::reason;
use futures_util::stream::{self, BoxStream};
use futures_util::{Stream, StreamExt};
use tonic::Status;
use tonic::metadata::MetadataMap;

use super::site::Site;
use crate::gateway::{self, status_of};
use crate::worker::Shared;
use crate::worker::accept::Visitor;
use crate::worker::tenants::Caller;

/// Where a request comes from.
pub(crate) enum Origin {
    Client(Arc<Visitor>),
    /// Another worker, which has checked its client.
    Worker(Arc<Shared>),
}

impl Origin {
    pub(super) fn shared(&self) -> &Arc<Shared> {
        match self {
            Self::Client(visitor) => &visitor.shared,
            Self::Worker(shared) => shared,
        }
    }

    pub(super) fn message_limit(&self, own: usize) -> usize {
        match self {
            Self::Client(visitor) => own.min(visitor.limits.max_message_bytes as usize),
            Self::Worker(_) => own,
        }
    }

    pub(super) async fn admit(
        &self,
        metadata: &MetadataMap,
        scope: Scope,
    ) -> Result<Access, Status> {
        let sites = &self.shared().services.simulations;
        let (site, caller) = match self {
            Self::Client(visitor) => {
                let caller = gateway::caller(visitor, metadata).await?;
                (sites.site(caller.tenant().name()), Some(caller))
            }
            Self::Worker(_) => {
                let tenant = metadata.get("crosstie-tenant").and_then(|name| name.to_str().ok());
                (sites.site(tenant.unwrap_or_default()), None)
            }
        };
        let site = site.ok_or_else(|| switched_off(caller.as_ref()))?;
        let settings = permit(&site.settings.borrow(), caller.as_ref(), scope)?.clone();
        Ok(Access { site, settings: Arc::new(settings), caller, scope })
    }
}

/// A request that has been let in.
#[derive(Clone)]
pub(super) struct Access {
    pub(super) site: Arc<Site>,
    pub(super) settings: Arc<snapshot::Simulation>,
    pub(super) caller: Option<Caller>,
    scope: Scope,
}

impl Access {
    /// Waits until it would no longer be let in, or would be served from another store.
    pub(super) async fn ended(&self) -> Status {
        let mut settings = self.site.settings.subscribe();
        let revoked = async {
            match &self.caller {
                Some(caller) => status_of(caller.ended().await),
                None => std::future::pending().await,
            }
        };
        let withdrawn = async {
            loop {
                match permit(&settings.borrow_and_update(), self.caller.as_ref(), self.scope) {
                    Err(status) => return status,
                    Ok(now) if now.zookeeper != self.settings.zookeeper => {
                        return Status::unavailable("the metastore has moved");
                    }
                    Ok(_) => {}
                }
                // The sender is in the site, which this holds.
                let _ = settings.changed().await;
            }
        };
        tokio::select! {
            status = revoked => status,
            status = withdrawn => status,
        }
    }

    /// The items of `stream`, up to its first error or the end of this access.
    pub(super) fn guard<T: Send + 'static>(
        &self,
        stream: impl Stream<Item = Result<T, Status>> + Send + 'static,
    ) -> BoxStream<'static, Result<T, Status>> {
        let access = self.clone();
        let ended = Box::pin(async move { access.ended().await });
        let next = stream::unfold(Some((stream.boxed(), ended)), |state| async move {
            let (mut stream, mut ended) = state?;
            let item = tokio::select! {
                biased;
                status = &mut ended => Err(status),
                item = stream.next() => item?,
            };
            let rest = item.is_ok().then_some((stream, ended));
            Some((item, rest))
        });
        next.boxed()
    }
}

fn permit<'a>(
    settings: &'a Option<snapshot::Simulation>,
    caller: Option<&Caller>,
    scope: Scope,
) -> Result<&'a snapshot::Simulation, Status> {
    let settings = settings.as_ref().ok_or_else(|| switched_off(caller))?;
    let Some(caller) = caller else { return Ok(settings) };
    let (roles, field) = match scope {
        Scope::SimulationRead => (&settings.readers, "readers"),
        _ => (&settings.writers, "writers"),
    };
    if !roles.contains(caller.role()) {
        let message = format!("the role `{}` is not among the simulation's {field}", caller.role());
        return Err(status_of(Refusal::new(reason::NOT_AUTHORIZED, message)));
    }
    caller.require(scope).map_err(status_of).map(|()| settings)
}

fn switched_off(caller: Option<&Caller>) -> Status {
    match caller {
        Some(caller) if caller.tenant().settings().simulation.is_none() => {
            Status::failed_precondition("the Tenant has no `simulation` in force")
        }
        // The snapshot is still on its way to the site, or to the home.
        _ => Status::unavailable("the tenant's `simulation` is not in force yet"),
    }
}
