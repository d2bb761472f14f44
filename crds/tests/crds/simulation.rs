//! A Tenant's `simulation`.

use crosstie_crds::compile::compile;

use crate::{edit, errors, parse, snapshot};

fn with(simulation: &str) -> String {
    let text = edit("  auth:\n", &format!("  simulation: {{{simulation}}}\n  auth:\n"));
    text.replacen("  transports:", "  tenantEndpoints: ['*.zk:2181']\n  transports:", 1)
}

#[test]
fn the_order_of_servers_and_a_writer_among_the_readers_change_nothing() {
    assert_eq!(
        snapshot(with("writers: [anonymous], zookeeper: {servers: ['a.zk:2181', 'B.zk:2181']}")),
        snapshot(with(
            "writers: [anonymous], readers: [anonymous], zookeeper: {servers: ['b.zk:2181', 'a.zk:2181']}"
        )),
    );
}

#[test]
fn each_fault_names_its_field() {
    for (simulation, expected) in [
        ("writers: [anonymus]", "simulation.writers[0]: no realm"),
        ("zookeeper: {servers: [a.zk]}", "servers[0]: must be like"),
        ("zookeeper: {servers: ['other:1,a.zk:2181']}", "servers[0]: must be like"),
        ("zookeeper: {servers: ['a.zk:2181/chroot']}", "servers[0]: must be like"),
        ("zookeeper: {servers: ['a.zk:2181', 'a.zk:22']}", "servers[1]: the RouterCluster's"),
    ] {
        let found = errors(with(simulation));
        assert!(found.contains(expected), "{found}");
    }
}

#[test]
fn a_refused_server_switches_simulation_off_and_not_to_another_store() {
    let manifests = parse(with("writers: [anonymous], zookeeper: {servers: ['other:2181']}"));
    let snapshot = compile(manifests.inputs()).snapshots.into_values().next().unwrap();
    assert_eq!(snapshot.tenants[0].simulation, None);
}
