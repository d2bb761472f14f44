//! Who may call which method.

use crosstie_host::grpc::{Access, status_of};
use crosstie_identity::Scope;
use tonic::Status;

/// Each of the first four includes those before it.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Right {
    Read,
    Write,
    Publish,
    Administer,
    Follow,
}

impl Right {
    pub(crate) fn needed_for(path: &str) -> Result<Self, Status> {
        Ok(match path.strip_prefix("/crosstie.artifacts.v1.").unwrap_or_default() {
            "Artifacts/Get" | "Artifacts/List" | "Artifacts/Describe" => Self::Read,
            "Artifacts/Put" | "Artifacts/Remove" => Self::Write,
            "Artifacts/Publish" | "Artifacts/Retract" | "Artifacts/Seal" => Self::Publish,
            "Artifacts/Verify" | "Artifacts/Export" | "Artifacts/Import" => Self::Administer,
            "Federation/Pull" | "Federation/Fetch" => Self::Follow,
            _ => return Err(Status::unimplemented("there is no such method")),
        })
    }

    pub(crate) fn check(self, access: &Access) -> Result<(), Status> {
        // The worker that has the client checks it, under settings that may be newer than these.
        if access.caller().is_none() {
            return Ok(());
        }
        let settings = access.tenant().settings();
        let off = || Status::failed_precondition("the Tenant has no `spec.artifacts`");
        let spec = &settings.artifacts.as_ref().ok_or_else(off)?.own;
        let ranks = [&spec.readers, &spec.writers, &spec.publishers, &spec.administrators];
        let lists = match self {
            Self::Read => &ranks[..],
            Self::Write => &ranks[1..],
            Self::Publish => &ranks[2..],
            Self::Administer => &ranks[3..],
            Self::Follow => &[&spec.partners][..],
        };
        access
            .require(lists.iter().copied().flatten(), self.field(), self.scope())
            .map_err(status_of)
    }

    fn field(self) -> &'static str {
        match self {
            Self::Read => "the Tenant's `artifacts.readers`",
            Self::Write => "the Tenant's `artifacts.writers`",
            Self::Publish => "the Tenant's `artifacts.publishers`",
            Self::Administer => "the Tenant's `artifacts.administrators`",
            Self::Follow => "the Tenant's `artifacts.partners`",
        }
    }

    fn scope(self) -> Scope {
        match self {
            Self::Read | Self::Follow => Scope::ArtifactRead,
            Self::Write | Self::Publish | Self::Administer => Scope::ArtifactWrite,
        }
    }
}
