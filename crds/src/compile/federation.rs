//! A Tenant's artifacts, and its FederationDomains.
//!
//! A fault in how a peer is reached stops it being followed, but leaves it in the snapshot. Were it
//! withdrawn, the worker would delete its copy of the log, which is what detects a fork.

use std::collections::BTreeMap;
use std::net::IpAddr;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;

use super::endpoints::{self, Url};
use super::reference::{Fault, not_found};
use super::{Inputs, Kind, Name, Reason, Verdict, as_set, oldest_first, place, secrets};
use crate::resources::{
    ArtifactsSpec, FederationDomainSpec, PeerCredential, PeerSpec, RouterCluster,
    RouterClusterSpec, Tenant,
};
use crate::snapshot::{Artifacts, FederationDomain, Peer, Secret, Snapshot};

const MAX_DOMAINS: usize = 64;
const TENANT: &str = "spec.tenantRef.name";

pub(super) fn secret_names(inputs: &Inputs) -> impl Iterator<Item = Name> {
    inputs.domains.iter().filter_map(|domain| {
        let source = &domain.spec.peer.credential.as_ref()?.secret_key_ref;
        Some(Name::of(&domain.metadata).sibling(&source.name))
    })
}

/// Its roles need not be any realm's: a partner has no business in one.
pub(super) fn artifacts(spec: &ArtifactsSpec) -> Artifacts {
    let mut own = spec.clone();
    let ArtifactsSpec { readers, writers, publishers, administrators, partners, .. } = &mut own;
    for roles in [readers, writers, publishers, administrators, partners] {
        *roles = as_set(roles);
    }
    own.policy.scope = as_set(&own.policy.scope);
    Artifacts { own, domains: Vec::new() }
}

/// Adds each FederationDomain to its tenant, which must be in the snapshot already.
pub(super) fn compile(
    inputs: &Inputs,
    clusters: &BTreeMap<Name, &RouterCluster>,
    snapshots: &mut BTreeMap<Name, Snapshot>,
    verdicts: &mut BTreeMap<(Kind, Name), Verdict>,
) {
    let tenants: BTreeMap<_, &Tenant> = oldest_first(&inputs.tenants).into_iter().collect();
    for (name, domain) in oldest_first(&inputs.domains) {
        let verdict = verdicts.entry((Kind::FederationDomain, name.clone())).or_default();
        let (spec, owner) = (&domain.spec, name.sibling(&domain.spec.tenant_ref.name));
        let is_sound = check_pins(spec, verdict);
        let Some(tenant) = tenants.get(&owner) else {
            let message = not_found(Kind::Tenant, &owner, tenants.keys());
            verdict.report(Reason::ReferenceNotFound, TENANT, message);
            continue;
        };
        let Some((at, cluster)) = place(&owner, tenant, clusters, snapshots, TENANT, verdict)
        else {
            continue;
        };
        let peer = peer(&name, &spec.peer, &cluster.spec, inputs, verdict);
        let (mut served, owner) =
            (snapshots.get_mut(&at).into_iter().flat_map(|s| &mut s.tenants), owner.to_string());
        match served.find(|tenant| tenant.name == owner).map(|tenant| &mut tenant.artifacts) {
            Some(Some(artifacts)) if is_sound => add(artifacts, name.name, spec, peer, verdict),
            Some(None) => {
                let message = format!("Tenant `{}` has no `spec.artifacts`", spec.tenant_ref.name);
                verdict.report(Reason::ReferenceNotFound, TENANT, message);
            }
            _ => {}
        }
    }
}

fn add(
    artifacts: &mut Artifacts,
    name: String,
    spec: &FederationDomainSpec,
    peer: Option<Peer>,
    verdict: &mut Verdict,
) {
    let domains = &mut artifacts.domains;
    if let Some(older) = domains.iter().find(|older| older.root_key == spec.root_key) {
        let message = format!("FederationDomain `{}` already has this key", older.name);
        return verdict.report(Reason::Conflict, "spec.rootKey", message);
    }
    if domains.len() == MAX_DOMAINS {
        let message = format!("the tenant already has {MAX_DOMAINS} FederationDomains");
        return verdict.report(Reason::Conflict, TENANT, message);
    }
    let mut filter = spec.filter.clone().unwrap_or_default();
    (filter.kinds, filter.denied_keys) = (as_set(&filter.kinds), as_set(&filter.denied_keys));
    let at = domains.partition_point(|other| other.name < name);
    let domain = FederationDomain {
        name,
        peer,
        root_key: spec.root_key.clone(),
        policy_hash: spec.policy_hash.clone(),
        filter,
        fetch: spec.fetch,
        bounds: spec.bounds.unwrap_or_default(),
        max_records: spec.max_records,
        reset: spec.reset,
    };
    domains.insert(at, domain);
}

fn check_pins(spec: &FederationDomainSpec, verdict: &mut Verdict) -> bool {
    let tagged = |text: &str, tag: &str| {
        let is_hex = |hex: &str| hex.bytes().all(|c| matches!(c, b'0'..=b'9' | b'a'..=b'f'));
        match text.strip_prefix(tag).filter(|digits| digits.len() == 64 && is_hex(digits)) {
            Some(_) => Ok(()),
            None => Err(format!("must be `{tag}` and 64 lower-case hex digits")),
        }
    };
    verdict.check("spec.rootKey", tagged(&spec.root_key, "ed25519:"));
    verdict.check("spec.policyHash", tagged(&spec.policy_hash, "sha256:"));
    for (index, key) in spec.filter.iter().flat_map(|filter| &filter.denied_keys).enumerate() {
        verdict.check(format!("spec.filter.deniedKeys[{index}]"), tagged(key, "blake3:"));
    }
    verdict.problems.is_empty()
}

fn peer(
    resource: &Name,
    spec: &PeerSpec,
    cluster: &RouterClusterSpec,
    inputs: &Inputs,
    verdict: &mut Verdict,
) -> Option<Peer> {
    let earlier_problems = verdict.problems.len();
    let url = verdict.usable("spec.peer.url", Some(url(&spec.url, cluster)));
    let credential = spec.credential.as_ref().map(|spec| authorization(resource, spec, inputs));
    let authorization = verdict.usable("spec.peer.credential", credential);
    if spec.tenant.as_ref().is_some_and(|name| !name.bytes().all(|c| c.is_ascii_graphic())) {
        verdict.invalid("spec.peer.tenant", "must be a Tenant's name, or `namespace/name`");
    }
    if let Some(pem) = &spec.ca_bundle {
        let certificates = CertificateDer::pem_slice_iter(pem.as_bytes()).map_while(Result::ok);
        if rustls::RootCertStore::empty().add_parsable_certificates(certificates).0 == 0 {
            verdict.invalid("spec.peer.caBundle", "has no certificate in PEM");
        } else if spec.url.starts_with("http:") {
            verdict.invalid("spec.peer.caBundle", "is given, but the URL is not https");
        }
    }
    let (tenant, authorities) = (spec.tenant.clone(), spec.ca_bundle.clone());
    let url = url.filter(|_| verdict.problems.len() == earlier_problems)?;
    Some(Peer { url, tenant, authorities, authorization })
}

fn url(text: &str, cluster: &RouterClusterSpec) -> Result<String, Fault> {
    let invalid = |cause: &str| (Reason::InvalidSpec, cause.to_owned());
    let Url { scheme, has_user, host, port, rest } = Url::parse(text).map_err(invalid)?;
    if has_user || !["", "/"].contains(&rest) {
        return Err(invalid("must be only `https://host:port`, with no user, path or query"));
    }
    let is_loopback = host == "localhost" || host.parse().is_ok_and(|ip: IpAddr| ip.is_loopback());
    let port = match scheme {
        "https" => port.unwrap_or(443),
        "http" if is_loopback => port.unwrap_or(80),
        _ => return Err(invalid("must begin with https://, unless its host is loopback")),
    };
    endpoints::check(cluster, host, port)?;
    Ok(match host.contains(':') {
        true => format!("{scheme}://[{host}]:{port}"),
        false => format!("{scheme}://{host}:{port}"),
    })
}

fn authorization(resource: &Name, spec: &PeerCredential, inputs: &Inputs) -> Result<Secret, Fault> {
    let secret = secrets::line(inputs, resource, &spec.secret_key_ref)?;
    Ok(Secret::new(match &spec.authid {
        Some(authid) => format!("Basic {}", STANDARD.encode(format!("{authid}:{secret}"))),
        None if secret.bytes().all(|c| c.is_ascii_graphic()) => format!("Bearer {secret}"),
        None => {
            let cause = "a bearer token must be ASCII without spaces; a ticket needs `authid`";
            return Err(secrets::unusable(&resource.sibling(&spec.secret_key_ref.name), cause));
        }
    }))
}
