//! How the domains stand: for clients, for the operator and for Prometheus.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use crosstie_federation::store::Summary;
use crosstie_host::lock;
use crosstie_host::metrics::{Definition, Metrics};
use crosstie_proto::artifacts::{self as proto, DescribeResponse};
use crosstie_proto::control::{DomainReport, MAX_DOMAIN_MESSAGE_BYTES, MAX_DOMAINS};
use tonic::Status;

use crate::ArtifactService;
use crate::domain::Domain;
use crate::peer::{Condition, FederationPeer, Reason, Standing};
use crate::supervisor::{State, StoreSupervisor};

pub(crate) fn describe(domain: &Domain) -> Result<DescribeResponse, Status> {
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

fn status(peer: &FederationPeer) -> proto::Peer {
    let Standing { condition: Condition { reason, message }, progress } = peer.standing();
    let mut status = proto::Peer {
        name: peer.settings.name.clone(),
        domain_id: peer.id.map(|id| id.to_string()).unwrap_or_default(),
        ready: reason == Reason::Synced,
        reason: format!("{reason:?}"),
        message,
        ..Default::default()
    };
    if let Some(now) = progress {
        status.decision = now.admission.decision.to_string();
        status.decision_epoch = now.admission.epoch;
        status.snapshot = now.snapshot;
        status.log_prefix = now.log_prefix;
        status.lag = now.lag;
        status.records = now.tally.records;
        status.denied = now.tally.denied;
        status.view_digest = now.tally.digest.to_string();
    }
    status
}

/// Of the tenant's FederationDomains, those whose present settings have been acted on.
fn statuses(supervisor: &StoreSupervisor) -> Vec<proto::Peer> {
    let Some(desired) = supervisor.desired.borrow().clone() else { return Vec::new() };
    let desired = &desired.settings.domains;
    match supervisor.state.borrow().clone() {
        State::Open(domain) => {
            let peers = domain.peers().into_iter().filter(|peer| desired.contains(&peer.settings));
            peers.map(|peer| status(&peer)).collect()
        }
        State::Failed(failure) => {
            let reason = format!("{:?}", Reason::StoreFailed);
            let message = failure.message().into();
            let failed = proto::Peer { reason, message, ..Default::default() };
            desired
                .iter()
                .map(|each| proto::Peer { name: each.name.clone(), ..failed.clone() })
                .collect()
        }
        State::Off | State::Opening => Vec::new(),
    }
}

/// A store that is open, and its figures at one moment.
struct OpenStore {
    domain: Arc<Domain>,
    summary: Summary,
}

const STORE_METRICS: &[Definition<OpenStore>] = &[
    Definition {
        name: "crosstie_artifact_records",
        help: "The tenant's own records.",
        read: |store| store.summary.records,
    },
    Definition {
        name: "crosstie_artifact_published_records",
        help: "Those that are published.",
        read: |store| store.summary.published_records,
    },
    Definition {
        name: "crosstie_artifact_stored_bytes",
        help: "Bytes of its own artifacts.",
        read: |store| store.summary.stored_bytes,
    },
    Definition {
        name: "crosstie_artifact_cached_bytes",
        help: "Bytes of its cache.",
        read: |store| store.summary.cached_bytes,
    },
    Definition {
        name: "crosstie_artifact_fetched_bytes_total",
        help: "Bytes fetched from peers.",
        read: |store| store.domain.fetched_bytes.load(Relaxed),
    },
    Definition {
        name: "crosstie_artifact_integrity_errors_total",
        help: "Times that bytes did not match their key.",
        read: |store| store.domain.integrity_errors.load(Relaxed),
    },
];

const PEER_METRICS: &[Definition<proto::Peer>] = &[
    Definition {
        name: "crosstie_federation_ready",
        help: "Whether a FederationDomain is up to date.",
        read: |peer| peer.ready.into(),
    },
    Definition {
        name: "crosstie_federation_lag",
        help: "Entries of its log that have yet to be copied.",
        read: |peer| peer.lag,
    },
    Definition {
        name: "crosstie_federation_records",
        help: "Its records in the view.",
        read: |peer| peer.records,
    },
    Definition {
        name: "crosstie_federation_denied_records",
        help: "Its records that a filter denies.",
        read: |peer| peer.denied,
    },
];

impl ArtifactService {
    /// By each FederationDomain's `namespace/name`.
    pub(crate) fn domain_reports(&self) -> HashMap<String, DomainReport> {
        let supervisors = lock(&self.supervisors).clone();
        let all = supervisors.iter().flat_map(|(tenant, supervisor)| {
            let namespace = tenant.split('/').next().unwrap_or_default();
            statuses(supervisor).into_iter().map(move |mut peer| {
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

    pub(crate) fn add_metrics(&self, metrics: &mut Metrics) {
        let mut is_open = Vec::new();
        let mut stores = Vec::new();
        let mut peers = Vec::new();
        let supervisors = lock(&self.supervisors).clone();
        for (tenant, supervisor) in supervisors {
            let labels = vec![("tenant", tenant)];
            for peer in statuses(&supervisor) {
                peers.push(([&labels[..], &[("domain", peer.name.clone())]].concat(), peer));
            }
            let state = supervisor.state.borrow().clone();
            if !matches!(state, State::Off) {
                is_open.push((labels.clone(), u64::from(matches!(state, State::Open(_)))));
            }
            if let State::Open(domain) = state
                && let Ok(summary) = domain.current()
            {
                stores.push((labels, OpenStore { domain, summary }));
            }
        }
        let help = "Whether the tenant's artifact store is open.";
        metrics.add("crosstie_artifact_store_open", help, is_open);
        metrics.add_all(STORE_METRICS, &stores);
        metrics.add_all(PEER_METRICS, &peers);
    }
}
