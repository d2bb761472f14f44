//! Who may call which method.

use std::sync::Arc;

use crosstie_crds::snapshot;
use crosstie_host::grpc::{Access, status_of};
use crosstie_identity::Scope;
use tonic::Status;

use crate::tenant::TenantSimulation;

/// What the methods need of a request that has been let in.
#[derive(Clone)]
pub(crate) struct RequestContext {
    pub(crate) access: Access,
    pub(crate) simulation: Arc<TenantSimulation>,
    /// The settings when the request began.
    pub(crate) settings: Arc<snapshot::Simulation>,
}

/// The scope that the method at `path` needs.
pub(crate) fn scope_of(path: &str) -> Result<Scope, Status> {
    match path.strip_prefix("/crosstie.simulation.v1.").unwrap_or_default() {
        "Metastore/Get" | "Metastore/List" | "Metastore/Watch" => Ok(Scope::SimulationRead),
        "Metastore/Set" | "Metastore/Delete" | "Metastore/Enqueue" | "Metastore/Dequeue"
        | "Transport/Exchange" => Ok(Scope::SimulationWrite),
        _ => Err(Status::unimplemented("there is no such method")),
    }
}

/// Refuses a request that would not be let in now, or that began with another store.
pub(crate) fn check(
    access: &Access,
    scope: Scope,
    began_with: &snapshot::Simulation,
) -> Result<(), Status> {
    let settings = access.tenant().settings();
    let now = settings.simulation.as_ref().ok_or_else(|| switched_off(access))?;
    let allowed = match scope {
        Scope::SimulationRead => access.require(&now.readers, "the simulation's readers", scope),
        _ => access.require(&now.writers, "the simulation's writers", scope),
    };
    allowed.map_err(status_of)?;
    if now.zookeeper != began_with.zookeeper {
        return Err(Status::unavailable("the metastore has moved"));
    }
    Ok(())
}

pub(crate) fn switched_off(access: &Access) -> Status {
    if access.caller().is_some() && access.tenant().settings().simulation.is_none() {
        return Status::failed_precondition("the Tenant has no `simulation` in force");
    }
    // The snapshot is still on its way to this service, or to the home.
    Status::unavailable("the tenant's `simulation` is not in force yet")
}
