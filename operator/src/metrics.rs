//! The operator's metrics, in Prometheus's text format.

use std::sync::atomic::{AtomicU64, Ordering};

use crosstie_crds::resources::Status;
use crosstie_metrics::{Labels, Metrics};

use crate::controllers::status;
use crate::plan::Plan;

pub static RECONCILES: AtomicU64 = AtomicU64::new(0);
pub static RECONCILE_ERRORS: AtomicU64 = AtomicU64::new(0);

pub fn render(plan: Option<&Plan>, leads: bool, is_stale: bool) -> String {
    let mut metrics = Metrics::default();
    metrics.add_single("crosstie_operator_leader", "Whether this replica leads.", leads.into());
    metrics.add_single(
        "crosstie_operator_stale",
        "Whether its requests to the API server are failing.",
        is_stale.into(),
    );
    metrics.add_single(
        "crosstie_operator_reconciles_total",
        "Resources reconciled.",
        RECONCILES.load(Ordering::Relaxed),
    );
    metrics.add_single(
        "crosstie_operator_reconcile_errors_total",
        "Those that ended in an error.",
        RECONCILE_ERRORS.load(Ordering::Relaxed),
    );
    metrics.add(
        "crosstie_operator_resources",
        "Resources, by their Ready condition.",
        plan.map(resources).unwrap_or_default(),
    );
    metrics.into_text()
}

fn resources(Plan { inputs, .. }: &Plan) -> Vec<(Labels, u64)> {
    let mut counts = Vec::new();
    let mut count = |kind: &str, all: Vec<Option<&Status>>| {
        let is_ready = |each: &&Option<&Status>| {
            status::ready(**each).is_some_and(|ready| ready.status == "True")
        };
        let ready = all.iter().filter(is_ready).count();
        for (state, count) in [("true", ready), ("false", all.len() - ready)] {
            counts.push((vec![("kind", kind.into()), ("ready", state.into())], count as u64));
        }
    };
    count(
        "RouterCluster",
        inputs.clusters.iter().map(|each| each.status.as_ref().map(|s| &s.summary)).collect(),
    );
    count("Tenant", inputs.tenants.iter().map(|each| each.status.as_ref()).collect());
    count("ApplicationRealm", inputs.realms.iter().map(|each| each.status.as_ref()).collect());
    count(
        "FederationDomain",
        inputs.domains.iter().map(|each| each.status.as_ref().map(|s| &s.summary)).collect(),
    );
    counts
}
