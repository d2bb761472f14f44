//! The operator's metrics, in Prometheus's text format.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::sync::atomic::{AtomicU64, Ordering};

use crosstie_crds::resources::Status;

use crate::controllers::status;
use crate::plan::Plan;

pub static RECONCILES: AtomicU64 = AtomicU64::new(0);
pub static RECONCILE_ERRORS: AtomicU64 = AtomicU64::new(0);

pub fn render(plan: Option<&Plan>, leads: bool, is_stale: bool) -> String {
    let mut text = String::new();
    let mut family = |name: &str, help: &str, samples: &[(String, u64)]| {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        let _ = writeln!(
            text,
            "# HELP crosstie_operator_{name} {help}\n# TYPE crosstie_operator_{name} {kind}"
        );
        for (labels, value) in samples {
            let _ = writeln!(text, "crosstie_operator_{name}{labels} {value}");
        }
    };
    for (name, help, value) in [
        ("leader", "Whether this replica leads.", leads.into()),
        ("stale", "Whether its requests to the API server are failing.", is_stale.into()),
        ("reconciles_total", "Resources reconciled.", RECONCILES.load(Ordering::Relaxed)),
        (
            "reconcile_errors_total",
            "Those that ended in an error.",
            RECONCILE_ERRORS.load(Ordering::Relaxed),
        ),
    ] {
        family(name, help, &[(String::new(), value)]);
    }
    family(
        "resources",
        "Resources, by their Ready condition.",
        &plan.map(resources).unwrap_or_default(),
    );
    text
}

fn resources(Plan { inputs, .. }: &Plan) -> Vec<(String, u64)> {
    let mut counts = BTreeMap::new();
    let mut count = |kind: &str, all: Vec<Option<&Status>>| {
        let is_ready = |each: &&Option<&Status>| {
            status::ready(**each).is_some_and(|ready| ready.status == "True")
        };
        let ready = all.iter().filter(is_ready).count();
        for (state, count) in [("true", ready), ("false", all.len() - ready)] {
            counts.insert(format!("{{kind=\"{kind}\",ready=\"{state}\"}}"), count as u64);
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
    counts.into_iter().collect()
}
