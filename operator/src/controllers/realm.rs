//! The ApplicationRealm controller. It only reports: a realm reaches workers in its cluster's snapshot.

use std::sync::Arc;

use crosstie_crds::compile::Kind;
use crosstie_crds::resources::ApplicationRealm;
use kube::ResourceExt;

use super::readiness::Subject;
use super::{Context, Controller, status};
use crate::error::Error;
use crate::fleet::Audience;
use crate::plan::Plan;

impl Controller for ApplicationRealm {
    fn begin<'a>(plan: &'a Plan, _: &Context) -> &'a [Arc<Self>] {
        &plan.inputs.realms
    }

    async fn reconcile(&self, plan: &Plan, context: &Context) -> Result<(), Error> {
        let group = self.spec.placement.as_ref().map_or("", |placement| &placement.worker_group);
        let subject = Subject {
            metadata: &self.metadata,
            status: self.status.as_ref(),
            verdict: plan.verdict(Kind::ApplicationRealm, &self.metadata),
            audience: Audience::Group(group),
        };
        let name = self.spec.name.clone().unwrap_or_else(|| self.name_any());
        let readiness = subject.in_force(context).and_then(|()| subject.linked(&name, context));
        status::report(self, &subject, readiness, context).await
    }
}
