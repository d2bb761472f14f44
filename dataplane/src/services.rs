//! The list of services. This is the only place outside a service's own crate that names it.

use std::sync::Arc;

use crosstie_host::Service;

/// The services of a new worker, in the order in which they follow a snapshot and shut down. This is
/// not for users, and any release may change it.
pub fn services() -> Vec<Arc<dyn Service>> {
    vec![
        Arc::new(crosstie_state_service::StateService::default()),
        Arc::new(crosstie_simulation_service::SimulationService::default()),
        Arc::new(crosstie_artifact_service::ArtifactService::default()),
        Arc::new(crosstie_gateway::GatewayService::default()),
        Arc::new(crosstie_bridge::BridgeService::default()),
    ]
}
