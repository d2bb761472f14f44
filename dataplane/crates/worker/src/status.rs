//! What a cluster says of itself at `/status` on an admin port, as JSON.

#![expect(missing_docs, reason = "a field that its name explains has no comment")]

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

/// Every node, as seen from one.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Status {
    /// Sorted by name.
    pub nodes: Vec<Node>,
}

/// A worker or a proxy.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
#[non_exhaustive]
pub struct Node {
    pub name: String,
    /// A worker's group, which is empty for the cluster's own. A proxy has none.
    pub group: Option<String>,
    /// Absent if it was not heard from. A proxy is heard only at its own admin port.
    pub version: Option<String>,
    /// Why it is not as it should be.
    pub problems: Vec<String>,
    pub links: Vec<Link>,
    pub realms: Vec<Realm>,
    /// Up to 200.
    pub sessions: Vec<Session>,
    /// Up to 20.
    pub busiest: Vec<Pace>,
    pub quotas: Vec<Quota>,
    /// The metrics of the services beside routing.
    pub services: Vec<Figure>,
}

/// The links to one other worker, one for each realm.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Link {
    pub peer: String,
    pub up: usize,
    pub down: usize,
}

/// One worker's part of a realm.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Realm {
    pub name: String,
    pub tenant: String,
    pub sessions: usize,
    pub subscriptions: usize,
    pub registrations: usize,
    pub calls_in_flight: usize,
    pub calls_per_second: u64,
    pub events_per_second: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Session {
    pub realm: String,
    pub id: u64,
    pub authid: String,
    pub role: String,
    pub method: String,
    pub peer: Option<String>,
}

/// The calls of a registration, or the events of a subscription, in the last whole second.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Pace {
    pub realm: String,
    /// `procedure` or `topic`.
    pub kind: String,
    pub uri: String,
    pub per_second: u64,
}

/// What a tenant uses of one worker.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Quota {
    pub tenant: String,
    /// As the Tenant's field is named.
    pub name: String,
    /// The rate of messages has none.
    pub used: Option<u64>,
    pub limit: Option<u64>,
}

/// One sample of a metric.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Figure {
    pub name: String,
    pub help: String,
    pub labels: BTreeMap<String, String>,
    pub value: f64,
}
