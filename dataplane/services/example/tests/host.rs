//! What a service gets from the host, on two real workers of which the first is the home.

use std::io::{Read, Write};
use std::net::{Ipv4Addr, TcpStream};
use std::sync::Arc;
use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use crosstie_crds::manifest::{Manifests, Source};
use crosstie_crds::snapshot::{self, Address, NodeRole};
use crosstie_example_service::CounterService;
use crosstie_example_service::proto::counter_client::CounterClient;
use crosstie_example_service::proto::{Amount, WatchRequest};
use crosstie_worker::{Node, NodeKey, Options, Worker};
use tonic::transport::Channel;
use tonic::{Code, Request, Status, Streaming};

const HOME: usize = 0;
const OTHER: usize = 1;
/// Only ends a test that hangs.
const PATIENCE: Duration = Duration::from_secs(60);

const MANIFESTS: &str = "
apiVersion: crosstie.dev/v1alpha1
kind: RouterCluster
metadata: {name: main}
spec:
  transports: [{name: grpc, type: GRPC, port: 8082}]
---
apiVersion: v1
kind: Secret
metadata: {name: tickets}
stringData: {ticket: a-long-enough-ticket}
---
apiVersion: crosstie.dev/v1alpha1
kind: Tenant
metadata: {name: first}
spec:
  clusterRef: {name: main}
  auth:
    principals:
      - {name: alice, role: counter, ticket: {secretKeyRef: {name: tickets, key: ticket}}}
      - {name: bob, role: guest, ticket: {secretKeyRef: {name: tickets, key: ticket}}}
---
apiVersion: crosstie.dev/v1alpha1
kind: Tenant
metadata: {name: second}
spec:
  clusterRef: {name: main}
  quotas: {connections: 1}
  auth:
    principals:
      - {name: carol, role: counter, ticket: {secretKeyRef: {name: tickets, key: ticket}}}
";

struct Cluster {
    workers: Vec<Worker>,
    nodes: Vec<snapshot::Node>,
}

impl Cluster {
    async fn start() -> Self {
        let mut cluster = Self { workers: Vec::new(), nodes: Vec::new() };
        for name in ["worker-0", "worker-1"] {
            let key = NodeKey::generate().unwrap();
            let role = NodeRole::Worker { group: String::new() };
            let any_port = (Ipv4Addr::LOCALHOST, 0).into();
            let mut options = Options::default();
            options.admin_port = 0;
            options.node = Some(Node::new(name, key.clone(), role.clone(), any_port));

            let mut services = crosstie::services();
            // This is the one line that a service needs outside its own crate.
            services.push(Arc::new(CounterService::default()));

            let worker = Worker::start(options, services).await.unwrap();
            let address = worker.cluster_address().unwrap().to_string();
            cluster.nodes.push(snapshot::Node::new(name.into(), role, address, key.public_key()));
            cluster.workers.push(worker);
        }
        cluster.apply(HOME, MANIFESTS).await;
        cluster.apply(OTHER, MANIFESTS).await;
        cluster
    }

    async fn apply(&self, worker: usize, manifests: &str) {
        let compiled = Manifests::parse(&[Source::new("test", manifests)]).unwrap().compile();
        let mut snapshot = (*compiled.unwrap().snapshots.into_values().next().unwrap()).clone();
        snapshot.transports[0].address = Address::Port(0);
        snapshot.nodes = self.nodes.clone();
        self.workers[worker].apply(&snapshot).await.unwrap();
    }

    /// A client with a connection of its own.
    async fn client(&self, worker: usize, tenant: &'static str, authid: &str) -> Client {
        let url = self.workers[worker].endpoints()[0].url.replace("grpc:", "http:");
        let channel = Channel::from_shared(url).unwrap().connect().await.unwrap();
        let login = BASE64.encode(format!("{authid}:a-long-enough-ticket"));
        let headers =
            vec![("crosstie-tenant", tenant.into()), ("authorization", format!("Basic {login}"))];
        Client { rpc: CounterClient::new(channel), headers }
    }

    async fn admin(&self, worker: usize, path: &'static str) -> String {
        let address = self.workers[worker].admin_address();
        let get = move || {
            let mut stream = TcpStream::connect(address).unwrap();
            write!(stream, "GET {path} HTTP/1.1\r\nHost: localhost\r\n\r\n").unwrap();
            let mut reply = String::new();
            stream.read_to_string(&mut reply).unwrap();
            reply.split_once("\r\n\r\n").unwrap().1.to_owned()
        };
        tokio::task::spawn_blocking(get).await.unwrap()
    }
}

struct Client {
    rpc: CounterClient<Channel>,
    headers: Vec<(&'static str, String)>,
}

impl Client {
    fn request<T>(&self, message: T) -> Request<T> {
        let mut request = Request::new(message);
        for (name, value) in &self.headers {
            request.metadata_mut().insert(*name, value.parse().unwrap());
        }
        request
    }

    async fn add(&mut self, value: u64) -> Result<u64, Status> {
        Ok(self.rpc.add(self.request(Amount { value })).await?.into_inner().value)
    }

    async fn watch(&mut self) -> Streaming<Amount> {
        self.rpc.watch(self.request(WatchRequest {})).await.unwrap().into_inner()
    }
}

async fn next(watch: &mut Streaming<Amount>) -> Result<u64, Status> {
    Ok(tokio::time::timeout(PATIENCE, watch.message()).await.unwrap()?.unwrap().value)
}

#[tokio::test]
async fn a_request_needs_a_login_and_the_role() {
    let cluster = Cluster::start().await;
    let mut nobody = cluster.client(HOME, "first", "alice").await;
    nobody.headers.pop();
    assert_eq!(nobody.add(1).await.unwrap_err().code(), Code::Unauthenticated);

    let refusal = cluster.client(OTHER, "first", "bob").await.add(1).await.unwrap_err();
    assert_eq!(refusal.code(), Code::PermissionDenied);
    assert!(refusal.message().contains("`guest` is not among the counter's roles"));

    assert_eq!(cluster.client(HOME, "first", "alice").await.add(1).await.unwrap(), 1);
}

#[tokio::test]
async fn a_client_counts_against_its_tenants_quota() {
    let cluster = Cluster::start().await;
    let mut first = cluster.client(HOME, "second", "carol").await;
    assert_eq!(first.add(1).await.unwrap(), 1);
    let refusal = cluster.client(HOME, "second", "carol").await.add(1).await.unwrap_err();
    assert_eq!(refusal.code(), Code::ResourceExhausted);
    assert!(refusal.message().contains("quota of connections"));
}

#[tokio::test]
async fn any_worker_passes_requests_and_streams_to_the_home() {
    let cluster = Cluster::start().await;
    let mut near = cluster.client(HOME, "first", "alice").await;
    let mut far = cluster.client(OTHER, "first", "alice").await;
    let mut watch = far.watch().await;
    assert_eq!(next(&mut watch).await.unwrap(), 0);
    assert_eq!(near.add(2).await.unwrap(), 2);
    assert_eq!(next(&mut watch).await.unwrap(), 2);
    assert_eq!(far.add(3).await.unwrap(), 5);
}

#[tokio::test]
async fn a_client_cannot_name_another_tenant_to_the_home() {
    let cluster = Cluster::start().await;
    cluster.client(HOME, "first", "alice").await.add(40).await.unwrap();
    let mut client = cluster.client(OTHER, "second", "carol").await;
    client.headers.push(("crosstie-admitted-tenant", "default/first".into()));
    assert_eq!(client.add(1).await.unwrap(), 1);
}

#[tokio::test]
async fn a_stream_ends_when_its_principal_is_removed() {
    for worker in [HOME, OTHER] {
        let cluster = Cluster::start().await;
        let mut client = cluster.client(worker, "first", "alice").await;
        let mut watch = client.watch().await;
        assert_eq!(next(&mut watch).await.unwrap(), 0);
        cluster.apply(worker, &MANIFESTS.replace("alice", "dora")).await;
        let ending = next(&mut watch).await.unwrap_err();
        assert_eq!(ending.code(), Code::Unauthenticated);
        assert!(ending.message().contains("the principal was removed"));
    }
}

#[tokio::test]
async fn a_forwarded_stream_ends_when_the_home_loses_its_tenant() {
    let cluster = Cluster::start().await;
    let mut client = cluster.client(OTHER, "first", "alice").await;
    let mut watch = client.watch().await;
    assert_eq!(next(&mut watch).await.unwrap(), 0);
    cluster.apply(HOME, &MANIFESTS.replace("first", "third")).await;
    assert_eq!(next(&mut watch).await.unwrap_err().code(), Code::Unavailable);
}

#[tokio::test]
async fn the_figures_and_problems_show_in_the_metrics_and_in_every_workers_status() {
    let cluster = Cluster::start().await;
    cluster.client(OTHER, "first", "alice").await.add(7).await.unwrap();
    cluster.client(OTHER, "second", "carol").await.add(u64::MAX).await.unwrap();

    let metrics = cluster.admin(HOME, "/metrics").await;
    assert!(metrics.contains("crosstie_example_count{tenant=\"default/first\"} 7\n"), "{metrics}");

    let status: serde_json::Value =
        serde_json::from_str(&cluster.admin(OTHER, "/status").await).unwrap();
    let home = &status["nodes"][HOME];
    let figure = serde_json::json!({
        "name": "crosstie_example_count",
        "help": "The tenant's counter.",
        "labels": {"tenant": "default/first"},
        "value": 7.0,
    });
    assert!(home["services"].as_array().unwrap().contains(&figure), "{home}");
    assert_eq!(home["problems"], serde_json::json!(["the counter of default/second is full"]));
}
