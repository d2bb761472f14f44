//! How the domains stand: for clients, for the operator and for Prometheus.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use crosstie_federation::store::Summary;
use crosstie_proto::artifacts::{self as proto, DescribeResponse};
use crosstie_proto::control::{DomainReport, MAX_DOMAIN_MESSAGE_BYTES, MAX_DOMAINS};
use tonic::Status;

use super::Artifacts;
use super::domain::Domain;
use super::keeper::{Keeper, State};
use super::peer::{Peer, Reason};
use crate::worker::lock;
use crate::worker::metrics::family;

pub(super) fn describe(domain: &Domain) -> Result<DescribeResponse, Status> {
    let own = domain.current()?;
    let mut peers: Vec<_> = domain.peers().iter().map(|peer| status(peer)).collect();
    peers.sort_by(|a, b| a.name.cmp(&b.name));
    Ok(DescribeResponse {
        tenant: domain.tenant.name().into(),
        domain_id: domain.store.domain().to_string(),
        root_key: own.manifest.root_key().to_string(),
        policy_hash: own.manifest.policy_hash().to_string(),
        manifest_version: own.manifest.version(),
        snapshot: own.published.snapshot,
        log_prefix: own.published.logseq,
        records: own.records,
        published_records: own.published_records,
        stored_bytes: own.stored_bytes,
        cached_bytes: own.cached_bytes,
        view_digest: own.digest.to_string(),
        peers,
    })
}

fn status(peer: &Peer) -> proto::Peer {
    let ((reason, message), progress) = peer.standing();
    let mut status = proto::Peer {
        name: peer.settings.name.clone(),
        domain_id: peer.id.map(|id| id.to_string()).unwrap_or_default(),
        ready: reason == Reason::Synced,
        reason: format!("{reason:?}"),
        message,
        ..Default::default()
    };
    if let Some(now) = progress {
        (status.decision, status.decision_epoch) =
            (now.admission.decision.to_string(), now.admission.epoch);
        (status.snapshot, status.log_prefix, status.lag) = (now.snapshot, now.log_prefix, now.lag);
        (status.records, status.denied) = (now.tally.records, now.tally.denied);
        status.view_digest = now.tally.digest.to_string();
    }
    status
}

/// Of the tenant's FederationDomains, those whose present settings have been acted on.
fn statuses(keeper: &Keeper) -> Vec<proto::Peer> {
    let Some(wanted) = keeper.wanted.borrow().clone() else { return Vec::new() };
    let wanted = &wanted.settings.domains;
    match keeper.state.borrow().clone() {
        State::Open(domain) => {
            let peers = domain.peers().into_iter().filter(|peer| wanted.contains(&peer.settings));
            peers.map(|peer| status(&peer)).collect()
        }
        State::Failed(failure) => {
            let (reason, message) =
                (format!("{:?}", Reason::StoreFailed), failure.message().into());
            let failed = proto::Peer { reason, message, ..Default::default() };
            wanted
                .iter()
                .map(|each| proto::Peer { name: each.name.clone(), ..failed.clone() })
                .collect()
        }
        State::Off | State::Opening => Vec::new(),
    }
}

/// A name, its help text, and where its value is.
type Metric<T> = (&'static str, &'static str, fn(&T) -> u64);

const OWN: [Metric<(Arc<Domain>, Summary)>; 6] = [
    ("artifact_records", "The tenant's own records.", |(_, own)| own.records),
    ("artifact_published_records", "Those that are published.", |(_, own)| own.published_records),
    ("artifact_stored_bytes", "Bytes of its own artifacts.", |(_, own)| own.stored_bytes),
    ("artifact_cached_bytes", "Bytes of its cache.", |(_, own)| own.cached_bytes),
    ("artifact_fetched_bytes_total", "Bytes fetched from peers.", |(d, _)| {
        d.fetched_bytes.load(Relaxed)
    }),
    ("artifact_integrity_errors_total", "Times that bytes did not match their key.", |(d, _)| {
        d.integrity_errors.load(Relaxed)
    }),
];

const FOREIGN: [Metric<proto::Peer>; 4] = [
    ("federation_ready", "Whether a FederationDomain is up to date.", |peer| peer.ready.into()),
    ("federation_lag", "Entries of its log that have yet to be copied.", |peer| peer.lag),
    ("federation_records", "Its records in the view.", |peer| peer.records),
    ("federation_denied_records", "Its records that a filter denies.", |peer| peer.denied),
];

impl Artifacts {
    /// By each FederationDomain's `namespace/name`.
    pub(crate) fn reports(&self) -> HashMap<String, DomainReport> {
        let keepers = lock(&self.keepers).clone();
        let all = keepers.iter().flat_map(|(tenant, keeper)| {
            let namespace = tenant.split('/').next().unwrap_or_default();
            statuses(keeper).into_iter().map(move |mut peer| {
                peer.message.truncate(peer.message.floor_char_boundary(MAX_DOMAIN_MESSAGE_BYTES));
                let report = DomainReport {
                    domain_id: peer.domain_id,
                    ready: peer.ready,
                    reason: peer.reason,
                    message: peer.message,
                    decision: peer.decision,
                    decision_epoch: peer.decision_epoch,
                    snapshot: peer.snapshot,
                    log_prefix: peer.log_prefix,
                    lag: peer.lag,
                    records: peer.records,
                    denied: peer.denied,
                    view_digest: peer.view_digest,
                };
                (format!("{namespace}/{}", peer.name), report)
            })
        });
        all.take(MAX_DOMAINS).collect()
    }

    pub(crate) fn metrics(&self, text: &mut String) {
        let (mut stores, mut own, mut foreign) = (Vec::new(), Vec::new(), Vec::new());
        for (tenant, keeper) in lock(&self.keepers).clone() {
            let (labels, state) =
                (format!("{{tenant=\"{tenant}\"}}"), keeper.state.borrow().clone());
            if !matches!(state, State::Off) {
                stores.push((labels.clone(), u64::from(matches!(state, State::Open(_)))));
            }
            if let State::Open(domain) = state {
                own.extend(domain.current().map(|summary| (labels, (domain, summary))));
            }
            let labelled = |peer: proto::Peer| {
                (format!("{{tenant=\"{tenant}\",domain=\"{}\"}}", peer.name), peer)
            };
            foreign.extend(statuses(&keeper).into_iter().map(labelled));
        }
        let help = "Whether the tenant's artifact store is open.";
        family(
            text,
            "artifact_store_open",
            help,
            stores.iter().map(|(labels, open)| (&**labels, *open)),
        );
        for (name, help, value) in OWN {
            family(text, name, help, own.iter().map(|(labels, each)| (&**labels, value(each))));
        }
        for (name, help, value) in FOREIGN {
            family(text, name, help, foreign.iter().map(|(labels, each)| (&**labels, value(each))));
        }
    }
}
