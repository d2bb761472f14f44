//! What the nodes' reports say about one resource.

use crosstie_crds::snapshot::NodeRole;
use crosstie_proto::control::Report;

use super::{Cluster, State, lock};
use crate::plan::Revision;

/// The nodes that a resource concerns.
#[derive(Clone, Copy)]
pub enum Audience<'a> {
    All,
    /// The workers of this group, and the proxies.
    Group(&'a str),
}

/// How far one revision of a resource has come.
#[derive(Debug, PartialEq)]
pub enum Rollout {
    Pending,
    Accepted,
    /// A node refuses the snapshot that has it, for this reason.
    Rejected(String),
}

impl Audience<'_> {
    pub fn includes(self, role: &NodeRole) -> bool {
        match (self, role) {
            (Self::Group(wanted), NodeRole::Worker { group }) => group == wanted,
            _ => true,
        }
    }
}

impl State {
    /// Each node of the audience, with the report of its present pod.
    fn heard(&self, audience: Audience<'_>) -> impl Iterator<Item = (&str, Option<&Report>)> {
        self.members.iter().filter(move |member| audience.includes(&member.role)).map(|member| {
            let heard = member.pod.as_ref().and_then(|uid| self.reports.get(uid));
            (&*member.name, heard.map(|heard| &heard.report))
        })
    }

    fn rejection(&self, audience: Audience<'_>) -> Option<String> {
        self.heard(audience).find_map(|(node, report)| {
            // An older generation came from a replica that lags, and is rightly refused.
            let report = report.filter(|report| report.rejected_generation == self.generation)?;
            let why = Some(&report.rejection).filter(|why| !why.is_empty())?;
            Some(format!("{node} keeps its previous configuration: {why}"))
        })
    }
}

impl Cluster {
    pub fn rollout(&self, revision: &Revision, audience: Audience<'_>) -> Rollout {
        let state = lock(&self.state);
        let Some(&since) = state.since.get(revision) else { return Rollout::Pending };
        // A generation that was not published from here says nothing about what it holds.
        let has_it =
            |report: &Report| (since..=state.generation).contains(&report.accepted_generation);
        if state.heard(audience).all(|(_, report)| report.is_some_and(has_it)) {
            return Rollout::Accepted;
        }
        state.rejection(audience).map_or(Rollout::Pending, Rollout::Rejected)
    }

    /// Why a node does not run the latest snapshot, if one has said so.
    pub fn rejection(&self) -> Option<String> {
        lock(&self.state).rejection(Audience::All)
    }

    /// Names a link that a realm lacks, if a worker has said so.
    pub fn missing_link(&self, realm: &str, audience: Audience<'_>) -> Option<String> {
        let state = lock(&self.state);
        let mut heard = state.heard(audience);
        heard.find_map(|(node, report)| match report?.missing_links.get(realm) {
            Some(peer) => Some(format!("{node} has no link to {peer}")),
            None => report?.more_links_missing.then(|| format!("{node} lacks many links")),
        })
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use crosstie_crds::compile::Name;
    use crosstie_crds::snapshot::Snapshot;
    use crosstie_proto::control::NodeReport;
    use kube::core::ObjectMeta;

    use super::*;
    use crate::fleet::{Fleet, Member};

    fn revision(uid: &str) -> Revision {
        Revision::of(&ObjectMeta { uid: Some(uid.into()), ..ObjectMeta::default() })
    }

    /// The nodes `a` and `b`, whose groups and pods have their names.
    fn cluster(generations: &[(u64, &[&str])]) -> Arc<Cluster> {
        let name = Name { namespace: "default".into(), name: "main".into() };
        let cluster = Fleet::default().admit("uid", name);
        let member = |name: &str| Member {
            name: name.into(),
            role: NodeRole::Worker { group: name.into() },
            pod: Some(name.into()),
        };
        cluster.muster(vec![member("a"), member("b")], |_| true);
        for (generation, contents) in generations {
            let contents = contents.iter().map(|uid| revision(uid)).collect();
            cluster.publish(*generation, &Snapshot::default(), contents).unwrap();
        }
        cluster
    }

    fn report(pod: &str, accepted_generation: u64, rejected: Option<u64>) -> NodeReport {
        let report = Report {
            accepted_generation,
            rejection: rejected.map(|_| "port in use".into()).unwrap_or_default(),
            rejected_generation: rejected.unwrap_or(0),
            ..Report::default()
        };
        NodeReport { pod_uid: pod.into(), public_key: String::new(), report: Some(report) }
    }

    #[test]
    fn a_resource_is_accepted_once_every_node_that_it_concerns_has_it() {
        let cluster = cluster(&[(1, &["r"])]);
        cluster.report(report("a", 1, None));
        cluster.report(report("an earlier pod of b", 1, None));
        assert_eq!(cluster.rollout(&revision("r"), Audience::Group("a")), Rollout::Accepted);
        assert_eq!(cluster.rollout(&revision("r"), Audience::All), Rollout::Pending);
        cluster.report(report("b", 1, None));
        assert_eq!(cluster.rollout(&revision("r"), Audience::All), Rollout::Accepted);
    }

    #[test]
    fn a_rejection_falls_only_on_what_is_not_yet_in_force() {
        let cluster = cluster(&[(1, &["old"]), (2, &["old", "new"])]);
        cluster.report(report("a", 1, Some(2)));
        assert_eq!(cluster.rollout(&revision("old"), Audience::Group("a")), Rollout::Accepted);
        let why = "a keeps its previous configuration: port in use";
        assert_eq!(cluster.rollout(&revision("new"), Audience::All), Rollout::Rejected(why.into()));
    }

    #[test]
    fn refusing_a_lagging_replicas_snapshot_is_no_rejection() {
        let cluster = cluster(&[(2, &[]), (1, &[])]);
        cluster.report(report("a", 2, Some(1)));
        assert_eq!(cluster.rejection(), None);
    }

    #[test]
    fn a_worker_that_is_ahead_of_a_restored_api_raises_the_next_generation() {
        let cluster = cluster(&[(3, &["r"])]);
        cluster.report(report("a", 9, None));
        let rollout = cluster.rollout(&revision("r"), Audience::Group("a"));
        assert_eq!((cluster.floor(), rollout), (9, Rollout::Pending));
    }
}
