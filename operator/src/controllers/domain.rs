//! The FederationDomain controller. It only reports what the tenant's home worker says.

use std::sync::Arc;

use crosstie_crds::compile::{Kind, Name};
use crosstie_crds::resources::{AdmissionStatus, DomainStatus, FederationDomain, ViewStatus};
use crosstie_proto::control::DomainReport;
use serde_json::json;

use super::readiness::{Readiness, Subject, reconciling, stalled, valid};
use super::{Context, Controller, status};
use crate::error::Error;
use crate::fleet::{Audience, Home};
use crate::plan::Plan;

/// The reasons that pass by themselves, or when the peer's owner acts.
const PASSING: [&str; 6] =
    ["Progressing", "Syncing", "AwaitingBounds", "Unreachable", "Refused", "StoreFailed"];
/// Those after which somebody must decide whether to trust the peer.
const STOPS: [&str; 9] = [
    "KeyChanged",
    "PolicyChanged",
    "ManifestInvalid",
    "LogGap",
    "LogRewound",
    "LogForked",
    "LogInvalid",
    "LimitReached",
    "InvalidSpec",
];

impl Controller for FederationDomain {
    fn begin<'a>(plan: &'a Plan, _: &Context) -> &'a [Arc<Self>] {
        &plan.inputs.domains
    }

    async fn reconcile(&self, plan: &Plan, context: &Context) -> Result<(), Error> {
        let before = self.status.clone().unwrap_or_default();
        let subject = Subject {
            metadata: &self.metadata,
            status: Some(&before.summary),
            verdict: plan.verdict(Kind::FederationDomain, &self.metadata),
            audience: Audience::Group(""),
        };
        let name = Name::of(&self.metadata).to_string();
        let cluster = subject.verdict.cluster.as_ref().and_then(|name| context.fleet.named(name));
        let home = cluster.map_or(Home::Silent, |cluster| cluster.domain(&name));
        let is_current = before.summary.observed_generation == self.metadata.generation;
        let mut after = before.clone();
        let readiness = match home {
            // What was heard stays so while the operator restarts, or the worker opens its store.
            Home::Silent
                if is_current && before.view.is_some() && valid(subject.verdict).is_ok() =>
            {
                return Ok(());
            }
            Home::Silent => reconciling("Progressing", "waiting for the home worker's report"),
            Home::Absent => reconciling("WorkersUnavailable", "the home worker has no pod"),
            Home::Said(report) => {
                (after.admission, after.view) = facts(&report).unzip();
                verdict(&report)
            }
        };
        let readiness = subject.in_force(context).and(readiness);
        after.summary = status::summarise(&subject, &readiness, false);
        if after != before {
            status::write(self, patch(&after), context).await?;
            status::announce(self, subject.status, &after.summary, context).await;
        }
        Ok(())
    }
}

fn verdict(report: &DomainReport) -> Readiness {
    let among = |reasons: &[&'static str]| reasons.iter().copied().find(|r| *r == report.reason);
    match (among(&STOPS), among(&PASSING)) {
        _ if report.ready => Ok(()),
        (Some(reason), _) => stalled(reason, &report.message),
        (None, reason) => reconciling(reason.unwrap_or("Progressing"), &report.message),
    }
}

fn facts(report: &DomainReport) -> Option<(AdmissionStatus, ViewStatus)> {
    // The API keeps integers that JSON can hold, and a peer chooses its own lag.
    let bounded = |count: u64| count.min(1 << 53);
    let (mut admission, mut view) = (AdmissionStatus::default(), ViewStatus::default());
    admission.domain_id = report.domain_id.clone();
    admission.decision = report.decision.clone();
    admission.epoch = bounded(report.decision_epoch);
    (view.snapshot, view.log_prefix, view.lag) =
        (report.snapshot, report.log_prefix, bounded(report.lag));
    (view.records, view.denied) = (report.records, report.denied);
    view.digest = report.view_digest.clone();
    (!report.decision.is_empty()).then_some((admission, view))
}

/// A merge removes only what it sets to null.
fn patch(status: &DomainStatus) -> serde_json::Value {
    let mut patch = json!(status.summary);
    (patch["admission"], patch["view"]) = (json!(status.admission), json!(status.view));
    patch
}
