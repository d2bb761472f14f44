//! What a cluster's home worker says about the services that only it runs.

use crosstie_proto::control::DomainReport;

use super::{Cluster, lock};

pub enum Home<T> {
    /// It has no pod.
    Absent,
    /// It has said nothing of this yet.
    Silent,
    Said(T),
}

impl Cluster {
    /// The report on the FederationDomain `namespace/name`.
    pub fn domain(&self, name: &str) -> Home<DomainReport> {
        let (state, home) = (lock(&self.state), format!("{}-0", self.name.name));
        let Some(member) = state.members.iter().find(|member| member.name == home) else {
            return if state.members.is_empty() { Home::Silent } else { Home::Absent };
        };
        let Some(pod) = &member.pod else { return Home::Absent };
        let report = state.reports.get(pod).and_then(|heard| heard.report.domains.get(name));
        report.cloned().map_or(Home::Silent, Home::Said)
    }
}
