//! Whether a resource is Ready, and if not, whether waiting will help.

use crosstie_crds::compile::{Reason, Verdict};
use crosstie_crds::resources::{RouterCluster, Status};
use crosstie_crds::snapshot::NodeRole;
use kube::ResourceExt;
use kube::core::ObjectMeta;

use super::{Context, status};
use crate::cache::find;
use crate::fleet::{Audience, Rollout};
use crate::plan::Revision;
use crate::workload::Set;

const PAUSED: &str = "crosstie.dev/paused";
const MAX_PROBLEMS_SHOWN: usize = 10;

/// `Ok` when the resource is Ready.
pub type Readiness = Result<(), NotReady>;

pub struct NotReady {
    pub reason: &'static str,
    pub message: String,
    /// Somebody must change something first. GitOps tools stop waiting, and report a failure.
    pub stalled: bool,
}

pub fn reconciling(reason: &'static str, message: impl Into<String>) -> Readiness {
    Err(NotReady { reason, message: message.into(), stalled: false })
}

pub fn stalled(reason: &'static str, message: impl Into<String>) -> Readiness {
    Err(NotReady { reason, message: message.into(), stalled: true })
}

pub fn is_paused(cluster: &RouterCluster) -> bool {
    cluster.annotations().get(PAUSED).is_some_and(|value| value == "true")
}

pub fn paused() -> Readiness {
    stalled("Paused", format!("the RouterCluster has the annotation {PAUSED}"))
}

pub fn valid(verdict: &Verdict) -> Readiness {
    // What is missing may be the next document of the same `kubectl apply`.
    let may_come =
        |reason| matches!(reason, Reason::ReferenceNotFound | Reason::ReferenceNotPermitted);
    let Some(worst) = verdict.problems.iter().min_by_key(|problem| may_come(problem.reason)) else {
        return Ok(());
    };
    let shown = verdict.problems.iter().take(MAX_PROBLEMS_SHOWN).map(ToString::to_string);
    let message = shown.collect::<Vec<_>>().join("\n");
    Err(NotReady { reason: worst.reason.as_str(), message, stalled: !may_come(worst.reason) })
}

/// A resource of any kind.
pub struct Subject<'a> {
    pub metadata: &'a ObjectMeta,
    pub status: Option<&'a Status>,
    pub verdict: &'a Verdict,
    pub audience: Audience<'a>,
}

impl Subject<'_> {
    /// The readiness of a tenant, or of a realm apart from its links.
    pub fn in_force(&self, context: &Context) -> Readiness {
        valid(self.verdict)
            .and_then(|()| self.served(context))
            .and_then(|()| self.accepted(context))
    }

    fn served(&self, context: &Context) -> Readiness {
        let cache = &context.cache;
        let serves = |cluster| {
            let found = find(&cache.clusters, cluster)?;
            let workers =
                |set: &Set| set.role != NodeRole::Proxy && self.audience.includes(&set.role);
            Set::all(&found).into_iter().filter(workers).find_map(|set| {
                let live = find(&cache.stateful_sets, &cluster.sibling(&set.name))?;
                live.status.as_ref()?.ready_replicas.filter(|ready| *ready > 0)
            })
        };
        match self.verdict.cluster.as_ref().and_then(serves) {
            Some(_) => Ok(()),
            None => reconciling("WorkersUnavailable", "none of its workers is serving"),
        }
    }

    pub fn accepted(&self, context: &Context) -> Readiness {
        // What was accepted stays so while the operator restarts or a new worker starts.
        let was_ready = status::ready(self.status).is_some_and(|ready| {
            ready.status == "True" && ready.observed_generation == self.metadata.generation
        });
        let (name, revision) = (self.verdict.cluster.as_ref(), Revision::of(self.metadata));
        let cluster = name.and_then(|name| context.fleet.named(name));
        let held = || name.and_then(|n| find(&context.cache.clusters, n)).filter(|c| is_paused(c));
        match cluster.map_or(Rollout::Pending, |c| c.rollout(&revision, self.audience)) {
            Rollout::Accepted => Ok(()),
            _ if was_ready => Ok(()),
            Rollout::Rejected(why) => stalled("Rejected", why),
            Rollout::Pending if held().is_some() => paused(),
            Rollout::Pending => reconciling("Progressing", "waiting for every worker to accept it"),
        }
    }

    pub fn linked(&self, realm: &str, context: &Context) -> Readiness {
        let cluster = self.verdict.cluster.as_ref().and_then(|name| context.fleet.named(name));
        let missing = cluster.and_then(|cluster| cluster.missing_link(realm, self.audience));
        missing.map_or(Ok(()), |link| reconciling("LinksDown", link))
    }
}
