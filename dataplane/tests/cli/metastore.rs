//! The metastore's conformance suite, through workers.

#[path = "../../crates/metastore/tests/metastore/conformance.rs"]
mod conformance;
#[path = "../../crates/metastore/tests/metastore/server.rs"]
#[expect(dead_code, reason = "the metastore's own tests use the rest")]
mod zookeeper;

use crosstie_metastore::{Connection, Metastore};

use crate::server::{Server, signal};

/// The gRPC port is the server's spare one.
fn serving(cluster: &str, simulation: &str) -> Server {
    let mut server = Server::new(&[]);
    let grpc =
        format!("  transports:\n    - {{name: grpc, type: GRPC, port: {}}}", server.port + 3);
    let simulation = format!("  simulation: {{writers: [anonymous], {simulation}}}\n  auth:");
    server.write(&[("  replicas: 1", cluster), ("  transports:", &grpc), ("  auth:", &simulation)]);
    server.start(&["--data-dir", "data"]);
    server
}

fn store(port: u16) -> Metastore {
    Metastore::remote(&Connection::new(&format!("http://127.0.0.1:{port}")).unwrap())
}

#[tokio::test]
async fn the_embedded_store_conforms_through_a_worker_that_is_killed() {
    let mut server = serving("  replicas: 1", "");
    let store = store(server.port + 3);
    let restart = async || {
        signal("KILL", &server.pid());
        server.exit();
        server.start(&["--data-dir", "data"]);
    };
    conformance::check(&store, restart).await;
}

#[tokio::test]
async fn the_embedded_store_conforms_through_a_worker_that_is_not_the_home() {
    let server = serving("  replicas: 2", "");
    conformance::check(&store(server.port + 103), async || {}).await;
    assert_eq!(store(server.port + 3).get_key("keys/a-b").await, Ok(Some(4)));
}

#[tokio::test]
async fn zookeeper_conforms_through_a_worker_and_holds_the_tenant_under_its_name() {
    let mut zookeeper = zookeeper::Server::start();
    let address = zookeeper.address.clone();
    let cluster = format!("  replicas: 1\n  tenantEndpoints: ['{address}']");
    let server = serving(&cluster, &format!("zookeeper: {{servers: ['{address}']}}"));
    conformance::check(&store(server.port + 3), async || zookeeper.restart()).await;
    let direct = Metastore::zookeeper(&[address], "/crosstie/default/demo").unwrap();
    assert_eq!(direct.get_key("keys/a-b").await, Ok(Some(4)));
}
