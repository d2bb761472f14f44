//! Shared-memory services of a real `crosstie serve`, through the Rust client.

mod clients;
mod cluster;
mod faults;
mod lifetimes;
mod revocation;
mod threads;

use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::{Duration, Instant};

use crosstie_state::{Builder, Client, Error, ErrorKind, Service};

use crate::server::{Server, eventually, signal};

const PATIENCE: Duration = Duration::from_secs(30);
const TENANT: &str = "
  auth:
    anonymous: {role: anonymous}
    principals:
      - {name: ada, role: staff, ticket: {secretKeyRef: {name: tickets, key: ada}}}
      - {name: eve, role: staff, ticket: {secretKeyRef: {name: tickets, key: eve}}}
      - {name: bob, role: guest, ticket: {secretKeyRef: {name: tickets, key: bob}}}
  state:
    readers: [guest]
    writers: [anonymous, staff]
    serviceBytes: 1048576
    lingerSeconds: 0
    services:
      - {name: kept, persistent: true}
      - {name: private, readers: [], writers: [staff]}
";
const REST: &str = "
---
apiVersion: crosstie.dev/v1alpha1
kind: Tenant
metadata: {name: other}
spec:
  clusterRef: {name: main}
  auth: {anonymous: {role: anonymous}}
  state: {writers: [anonymous]}
---
apiVersion: v1
kind: Secret
metadata: {name: tickets}
stringData: {ada: ticket-of-ada-0123456789, eve: ticket-of-eve-0123456789, bob: ticket-of-bob-0123456789}
";

struct Fixture {
    server: Server,
    replicas: u16,
}

impl Fixture {
    fn start(edits: &[(&str, &str)]) -> Self {
        Self::cluster(1, edits)
    }

    fn cluster(replicas: u16, edits: &[(&str, &str)]) -> Self {
        let mut fixture = Self { server: Server::new(&[]), replicas };
        fixture.write(edits);
        fixture.resume();
        fixture
    }

    /// Writes the manifests above, after these replacements.
    fn write(&self, edits: &[(&str, &str)]) {
        let (port, replicas) = (self.server.port + 3, self.replicas);
        let text = format!(
            "apiVersion: crosstie.dev/v1alpha1\nkind: RouterCluster\nmetadata: {{name: main}}\n\
             spec: {{replicas: {replicas}, transports: [{{name: grpc, type: GRPC, port: {port}}}]}}\n---\n\
             apiVersion: crosstie.dev/v1alpha1\nkind: Tenant\nmetadata: {{name: demo}}\n\
             spec:\n  clusterRef: {{name: main}}{TENANT}{REST}"
        );
        let text = edits.iter().fold(text, |text, (from, to)| {
            assert!(text.contains(from), "the manifests have no `{from}`");
            text.replacen(from, to, 1)
        });
        std::fs::write(self.server.path("draft"), text).unwrap();
        std::fs::rename(self.server.path("draft"), self.server.path("app.yaml")).unwrap();
    }

    fn resume(&mut self) {
        self.server.start(&["--data-dir", "data"]);
        eventually(|| (0..self.replicas).all(|node| self.admin(node, "/readyz").contains(" 200 ")));
    }

    fn stop(&mut self, how: &str) {
        signal(how, &self.server.pid());
        self.server.exit();
    }

    fn admin(&self, node: u16, path: &str) -> String {
        let mut text = String::new();
        let _ = TcpStream::connect(("127.0.0.1", self.server.port + 2 + node * 100)).and_then(
            |mut socket| {
                write!(socket, "GET {path} HTTP/1.0\r\n\r\n")?;
                socket.read_to_string(&mut text)
            },
        );
        text
    }

    fn metric(&self, name: &str) -> u64 {
        let (text, series) = (
            self.admin(0, "/metrics"),
            format!("crosstie_state_{name}{{tenant=\"default/demo\"}} "),
        );
        text.lines().find_map(|line| line.strip_prefix(&series)?.parse().ok()).unwrap()
    }

    fn at(&self, node: u16) -> Builder {
        Client::builder(format!("http://127.0.0.1:{}", self.server.port + 3 + node * 100))
            .tenant("demo")
    }

    async fn client(&self) -> Client {
        self.at(0).connect().await.unwrap()
    }

    async fn login(&self, who: &str) -> Client {
        self.at(0).ticket(who, &format!("ticket-of-{who}-0123456789")).connect().await.unwrap()
    }

    async fn mapped(&self, service: &str) -> Service {
        let service = self.client().await.attach(service).await.unwrap();
        service.segment().unwrap();
        service
    }

    async fn remote(&self, service: &str) -> Service {
        self.at(0).network_only().connect().await.unwrap().attach(service).await.unwrap()
    }
}

async fn until(mut condition: impl AsyncFnMut() -> bool) {
    let start = Instant::now();
    while !condition().await {
        assert!(start.elapsed() < PATIENCE, "the condition never held");
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
}

async fn soon<T>(future: impl Future<Output = T>) -> T {
    tokio::time::timeout(PATIENCE, future).await.expect("it never came")
}

/// A variable as text, which is empty if it cannot be read or does not exist.
async fn text(service: &Service, name: &str) -> String {
    let found = service.get(name).await.ok().flatten();
    String::from_utf8(found.map(|variable| variable.value).unwrap_or_default()).unwrap()
}

#[track_caller]
fn assert_fails<T>(outcome: Result<T, Error>, kind: ErrorKind, cause: &str) {
    let Err(error) = outcome else { panic!("it succeeded") };
    assert!(error.kind() == kind && error.to_string().contains(cause), "{error:?}");
}
