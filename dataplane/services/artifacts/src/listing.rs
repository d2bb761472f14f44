//! A page of a tenant's view.

use crosstie_federation::{Entry, Key, Kind, Standing, Visibility};
use crosstie_proto::artifacts::{self as proto, ListResponse, entry};

use crate::domain::Domain;

/// With a key's few hundred at most, this keeps a page within the 4 MiB that clients take.
const MAX_ENTRIES: usize = 4000;

pub(crate) fn page(domain: &Domain, after: Option<Key>, max_keys: usize) -> ListResponse {
    let mut found = Vec::<Entry>::new();
    let mut keys = 0;
    let mut next = String::new();
    domain.store.view(|view| {
        for entry in view.entries(after) {
            let last = found.last().map(|last| last.record.key);
            if last != Some(entry.record.key) {
                if let Some(last) = last.filter(|_| keys == max_keys || found.len() >= MAX_ENTRIES)
                {
                    next = last.to_string();
                    break;
                }
                keys += 1;
            }
            // An artifact that is published is shown once, by its published record.
            let twin =
                |old: &Entry| (old.domain, old.record.kind) == (entry.domain, entry.record.kind);
            let mut same_key =
                found.iter_mut().rev().take_while(|old| old.record.key == entry.record.key);
            match same_key.find(|old| twin(old)) {
                Some(internal) => *internal = entry,
                None => found.push(entry),
            }
        }
    });
    let peers = domain.peers();
    let entries = found.into_iter().map(|Entry { domain, record, standing, .. }| {
        let peer = peers.iter().find(|peer| peer.id == Some(domain));
        let (standing, denial) = match standing {
            Standing::Live => (entry::Standing::Live, String::new()),
            Standing::Denied(denial) => (entry::Standing::Denied, denial.to_string()),
            _ => (entry::Standing::Rejected, String::new()),
        };
        let kind = match record.kind {
            Kind::Per => proto::Kind::Per,
            Kind::TgkEdge => proto::Kind::TgkEdge,
            _ => proto::Kind::Artifact,
        };
        proto::Entry {
            key: record.key.to_string(),
            kind: kind.into(),
            size: record.size,
            domain_id: domain.to_string(),
            peer: peer.map(|peer| peer.settings.name.clone()).unwrap_or_default(),
            published: record.visibility == Visibility::Published,
            logseq: record.logseq,
            snapshot: record.snapshot,
            source_domain_id: record.source.map(|id| id.to_string()).unwrap_or_default(),
            standing: standing.into(),
            denial,
        }
    });
    ListResponse { entries: entries.collect(), next }
}
