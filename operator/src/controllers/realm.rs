//! The ApplicationRealm controller. It only reports: a realm reaches workers in its cluster's snapshot.

use std::sync::Arc;

use crosstie_crds::compile::Kind;
use crosstie_crds::resources::ApplicationRealm;

use super::{Context, Controller, status};
use crate::error::Error;
use crate::plan::Plan;

impl Controller for ApplicationRealm {
    fn begin<'a>(plan: &'a Plan, _: &Context) -> &'a [Arc<Self>] {
        &plan.inputs.realms
    }

    async fn reconcile(&self, plan: &Plan, context: &Context) -> Result<(), Error> {
        let verdict = plan.verdict(Kind::ApplicationRealm, &self.metadata);
        status::report(self, self.status.as_ref(), verdict, context).await
    }
}
