//! The last good certificate of each transport, which stands in while its Secret is unusable.
//!
//! The operator keeps them in a Secret, so that all its replicas compile the same snapshot, also
//! after a restart.

use std::collections::BTreeMap;

use super::{Inputs, Name, secrets};
use crate::snapshot::{Snapshot, Tls};

/// The Secret that holds a cluster's last good certificates.
pub fn last_tls_name(cluster: &Name) -> Name {
    cluster.sibling(&format!("{}-last-tls", cluster.name))
}

/// What that Secret should hold while this snapshot is in force.
pub fn last_tls_data(snapshot: &Snapshot) -> BTreeMap<String, String> {
    let encrypted = snapshot.transports.iter().filter_map(|t| Some((&t.name, t.tls.as_ref()?)));
    let entries = encrypted.flat_map(|(name, tls)| {
        [
            (format!("{name}.crt"), tls.certificate.clone()),
            (format!("{name}.key"), tls.key.expose().to_owned()),
        ]
    });
    entries.collect()
}

pub(super) fn last_good(inputs: &Inputs, cluster: &Name, transport: &str) -> Option<Tls> {
    secrets::tls(inputs, &last_tls_name(cluster), transport).ok()
}
