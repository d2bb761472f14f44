//! The Tenant controller. It makes up credentials and reports. A tenant reaches workers in its
//! cluster's snapshot.

use std::sync::Arc;

use crosstie_crds::compile::Kind;
use crosstie_crds::resources::Tenant;

use super::readiness::Subject;
use super::{Context, Controller, credentials, status};
use crate::error::Error;
use crate::fleet::Audience;
use crate::plan::Plan;

impl Controller for Tenant {
    fn begin<'a>(plan: &'a Plan, _: &Context) -> &'a [Arc<Self>] {
        &plan.inputs.tenants
    }

    async fn reconcile(&self, plan: &Plan, context: &Context) -> Result<(), Error> {
        let subject = Subject {
            metadata: &self.metadata,
            status: self.status.as_ref(),
            verdict: plan.verdict(Kind::Tenant, &self.metadata),
            audience: Audience::All,
        };
        status::report(self, &subject, subject.in_force(context), context).await?;
        credentials::make_missing(self, plan, context).await
    }
}
