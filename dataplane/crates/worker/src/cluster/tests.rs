//! What each kind of node may ask of a worker, and what a key stands for.

use std::net::Ipv4Addr;

use crosstie_crds::manifest::{Manifests, Source};
use crosstie_crds::snapshot::{self, NodeRole};

use super::request::{Client, Purpose, Transport};
use super::versions::{Offer, SPOKEN};
use super::{Cluster, Node, NodeKey};
use crate::{Options, Worker};

const TENANT: &str = "default/demo";

fn node(name: &str, role: NodeRole) -> Node {
    Node::new(name, NodeKey::generate().unwrap(), role, (Ipv4Addr::LOCALHOST, 0).into())
}

fn worker_in(group: &str) -> NodeRole {
    NodeRole::Worker { group: group.into() }
}

fn listed(node: &Node, address: String) -> snapshot::Node {
    snapshot::Node::new(node.name.clone(), node.role.clone(), address, node.key.public_key())
}

/// A worker of the quickstart's realm whose snapshot lists `others`, and how they find it.
async fn host(others: &[&Node]) -> (Worker, snapshot::Node) {
    let quickstart =
        Source::new("quickstart", include_str!("../../../../../examples/quickstart.yaml"));
    let compiled = Manifests::parse(&[quickstart]).unwrap().compile().unwrap();
    let mut snapshot = (*compiled.snapshots.into_values().next().unwrap()).clone();
    snapshot.transports.clear();
    snapshot.nodes = others.iter().map(|other| listed(other, String::new())).collect();
    let own = node("host", worker_in(""));
    let options = Options { admin_port: 0, node: Some(own.clone()), ..Options::default() };
    let worker = Worker::start(options, Vec::new()).await.unwrap();
    worker.apply(&snapshot).await.unwrap();
    let entry = listed(&own, worker.cluster_address().unwrap().to_string());
    (worker, entry)
}

fn link() -> Purpose {
    Purpose::Link { versions: Offer::of(SPOKEN), tenant: TENANT.into() }
}

fn client() -> Purpose {
    Purpose::Client(Box::new(Client {
        proxy_realm: "realm1".into(),
        proxy_tenant: TENANT.into(),
        proxy_authid: "someone".into(),
        proxy_authrole: "anonymous".into(),
        proxy_authmethod: "anonymous".into(),
        proxy_terms: crosstie_identity::Grant::new(
            "",
            "",
            "",
            crosstie_identity::Origin::Anonymous,
        )
        .terms,
        proxy_trace: None,
        proxy_peer: None,
        proxy_transport: Transport::WebSocket {
            serializer: "json".into(),
            batched: false,
            extensions: None,
        },
    }))
}

/// Empty if the errand is accepted.
async fn refusal(dialer: &Node, host: &snapshot::Node, purpose: Purpose) -> String {
    let dialled = Cluster::new(dialer.clone()).unwrap().dial(host, "realm1", purpose).await;
    dialled.err().map(|error| error.to_string()).unwrap_or_default()
}

#[tokio::test]
async fn only_a_worker_of_the_same_group_may_link() {
    let peer = node("a", worker_in(""));
    let outsider = node("b", worker_in("other"));
    let proxy = node("c", NodeRole::Proxy);
    let (_worker, host) = host(&[&peer, &outsider, &proxy]).await;
    assert_eq!(refusal(&peer, &host, link()).await, "");
    for other in [&outsider, &proxy] {
        assert!(refusal(other, &host, link()).await.contains("role does not allow"));
    }
    let other_tenant =
        Purpose::Link { versions: Offer::of(SPOKEN), tenant: "default/other".into() };
    assert!(refusal(&peer, &host, other_tenant).await.contains("no_such_realm"));
    let other_version = Purpose::Link { versions: Offer::of(0..=0), tenant: TENANT.into() };
    assert!(refusal(&peer, &host, other_version).await.contains("version"));
}

#[tokio::test]
async fn a_worker_that_also_speaks_later_versions_may_link() {
    let peer = node("a", worker_in(""));
    let (_worker, host) = host(&[&peer]).await;
    let later = Purpose::Link { versions: Offer::of(1..=99), tenant: TENANT.into() };
    assert_eq!(refusal(&peer, &host, later).await, "");
}

#[tokio::test]
async fn only_a_proxy_may_open_a_session_in_anothers_name() {
    let worker = node("a", worker_in("other"));
    let proxy = node("b", NodeRole::Proxy);
    let (_worker, host) = host(&[&worker, &proxy]).await;
    assert_eq!(refusal(&proxy, &host, client()).await, "");
    assert!(refusal(&worker, &host, client()).await.contains("role does not allow"));
    assert!(
        refusal(&worker, &host, Purpose::Retire { grace_ms: 0 })
            .await
            .contains("role does not allow")
    );
}

#[tokio::test]
async fn a_key_stands_for_its_own_node_and_no_other() {
    let first = node("a", worker_in(""));
    let second = node("b", worker_in(""));
    let (_worker, host) = host(&[&first, &second]).await;
    let posing = Node { name: second.name.clone(), ..first.clone() };
    assert!(refusal(&posing, &host, link()).await.contains("belongs to another node"));
    assert!(
        refusal(&node("a", worker_in("")), &host, link())
            .await
            .contains("not one of the cluster's")
    );
    let impostor = listed(&second, host.address.clone());
    assert!(refusal(&first, &impostor, link()).await.contains("has another key"));
}
