//! Finds settings that no client can use, for want of something in another resource.
//!
//! They are remarks and not errors: the missing transport or realm may be added later.

use super::{Diagnostic, Fault, Manifests};
use crate::compile::{Compiled, Kind, Name};
use crate::resources::TenantSpec;
use crate::snapshot::{Snapshot, TransportType};
use crate::spelling::suggest;

impl Manifests {
    /// For `check`. `compiled` must come from these manifests.
    #[doc(hidden)]
    pub fn unreachable(&self, compiled: &Compiled) -> Vec<Diagnostic> {
        let snapshot_of = |resource: &(Kind, Name)| {
            compiled.snapshots.get(compiled.verdicts.get(resource)?.cluster.as_ref()?)
        };
        let mut remarks = Vec::new();
        for realm in self.inputs.realms.iter().filter(|realm| !realm.spec.http_bridges.is_empty()) {
            let resource = (Kind::ApplicationRealm, Name::of(&realm.metadata));
            let Some(snapshot) = snapshot_of(&resource) else { continue };
            if !snapshot.transports.iter().any(|transport| transport.http_bridge) {
                let cause = "cannot be reached: no transport has `httpBridge: true`";
                remarks.push(self.places[&resource].at("spec.httpBridges", cause));
            }
        }
        for tenant in &self.inputs.tenants {
            let resource = (Kind::Tenant, Name::of(&tenant.metadata));
            let Some(snapshot) = snapshot_of(&resource) else { continue };
            let faults = missing_transports(&tenant.spec, snapshot)
                .into_iter()
                .chain(missing_names(&resource.1, &tenant.spec, snapshot));
            remarks.extend(faults.map(|(field, cause)| self.places[&resource].at(&field, cause)));
        }
        remarks
    }
}

fn missing_transports(tenant: &TenantSpec, snapshot: &Snapshot) -> Vec<Fault> {
    let mut faults = Vec::new();
    if !snapshot.transports.iter().any(|transport| transport.kind == TransportType::Grpc) {
        for (field, is_set) in [
            ("spec.artifacts", tenant.artifacts.is_some()),
            ("spec.simulation", tenant.simulation.is_some()),
        ] {
            if is_set {
                faults.push((field.into(), "cannot be reached: no transport has type GRPC".into()));
            }
        }
    }
    let mut principals = tenant.auth.iter().flat_map(|auth| &auth.principals);
    if !snapshot.transports.iter().any(|transport| transport.client_certificates)
        && let Some(index) = principals.position(|principal| principal.certificate.is_some())
    {
        let cause = "cannot be used: no transport has `tls.clientCertificates: true`";
        faults.push((format!("spec.auth.principals[{index}].certificate"), cause.into()));
    }
    faults
}

fn missing_names(name: &Name, tenant: &TenantSpec, snapshot: &Snapshot) -> Vec<Fault> {
    let name = name.to_string();
    let realms = || snapshot.realms.iter().filter(|realm| realm.tenant == name);
    let mut faults = Vec::new();
    let authenticator = tenant.auth.as_ref().and_then(|auth| auth.authenticator.as_ref());
    if let Some(wanted) = authenticator.and_then(|authenticator| authenticator.realm.as_ref())
        && !realms().any(|realm| realm.name == *wanted)
    {
        let hint = suggest(wanted, realms().map(|realm| &*realm.name));
        let cause = format!("this tenant has no realm `{wanted}`{hint}");
        faults.push(("spec.auth.authenticator.realm".into(), cause));
    }
    // A tenant without realms may give its principals any role.
    let Some(artifacts) = tenant.artifacts.as_ref().filter(|_| realms().next().is_some()) else {
        return faults;
    };
    let roles = || realms().flat_map(|realm| &realm.roles).map(|role| &*role.name);
    for (field, listed) in [
        ("readers", &artifacts.readers),
        ("writers", &artifacts.writers),
        ("publishers", &artifacts.publishers),
        ("administrators", &artifacts.administrators),
        ("partners", &artifacts.partners),
    ] {
        for (index, role) in listed.iter().enumerate() {
            if !roles().any(|known| known == role) {
                let hint = suggest(role, roles());
                let cause = format!("no realm of this tenant has the role `{role}`{hint}");
                faults.push((format!("spec.artifacts.{field}[{index}]"), cause));
            }
        }
    }
    faults
}
