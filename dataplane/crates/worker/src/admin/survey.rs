//! Gathering the status of this node, and of the others.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use crosstie_crds::snapshot::{NodeRole, Snapshot};
use crosstie_host::tenants::QuotaUsage;
use crosstie_host::{PeerWorker, lock};
use crosstie_metrics::Metrics;
use crosstie_proto::peer::node_client::NodeClient;
use crosstie_proto::peer::{StatusReply, StatusRequest, node_server};
use crosstie_router::{Action, LinkState, Realm};
use futures_util::future::join_all;
use tokio::time::timeout;

use crate::WorkerState;
use crate::status::{self, Figure, Link, Node, Pace, Quota, Session, Status};

/// Looking at every subscription holds a realm's lock, so viewers share each look for this long.
const FRESH_FOR: Duration = Duration::from_millis(500);
const PEER_TIME: Duration = Duration::from_secs(3);
const MAX_REPLY_BYTES: usize = 32 << 20;
const MAX_SESSIONS: usize = 200;
const MAX_BUSIEST: usize = 20;

/// What the status needs beyond the realms and tenants.
#[derive(Default)]
pub(crate) struct StatusBoard {
    roles: Mutex<Vec<(String, NodeRole)>>,
    password_sha256: Mutex<Option<[u8; 32]>>,
    problem: Mutex<Option<String>>,
    latest: Mutex<Option<(Instant, Node)>>,
}

impl StatusBoard {
    pub(crate) fn follow(&self, snapshot: &Snapshot) {
        *lock(&self.roles) =
            snapshot.nodes.iter().map(|node| (node.name.clone(), node.role.clone())).collect();
        let password = snapshot.console_password_sha256.as_ref();
        *lock(&self.password_sha256) =
            password.and_then(|hex| crosstie_auth::from_hex(hex.expose()));
    }

    pub(crate) fn set_problem(&self, problem: Option<String>) {
        *lock(&self.problem) = problem;
    }

    pub(super) fn password_sha256(&self) -> Option<[u8; 32]> {
        *lock(&self.password_sha256)
    }
}

impl WorkerState {
    pub(super) async fn survey(&self) -> Status {
        let heard = join_all(self.host.workers().into_iter().map(ask))
            .await
            .into_iter()
            .chain([self.own_status()]);
        let mut nodes: BTreeMap<_, _> = heard.map(|node| (node.name.clone(), node)).collect();
        for (name, role) in lock(&self.board.roles).iter() {
            let node = nodes
                .entry(name.clone())
                .or_insert_with(|| Node { name: name.clone(), ..Node::default() });
            node.group = match role {
                NodeRole::Worker { group } => Some(group.clone()),
                NodeRole::Proxy => None,
            };
        }
        Status { nodes: nodes.into_values().collect() }
    }

    fn own_status(&self) -> Node {
        let mut latest = lock(&self.board.latest);
        latest.take_if(|(taken, _)| taken.elapsed() > FRESH_FOR);
        latest.get_or_insert_with(|| (Instant::now(), self.read_status())).1.clone()
    }

    fn read_status(&self) -> Node {
        let host = &self.host;
        let services = host.services.report();
        let mut node = Node {
            name: host.node_name().into(),
            group: (!host.is_proxy()).then(String::new),
            version: Some(env!("CARGO_PKG_VERSION").into()),
            quotas: host.quota_usage().into_iter().map(quota).collect(),
            services: figures(&services.metrics),
            ..Node::default()
        };
        let mut links = BTreeMap::<String, Link>::new();
        for served in host.realms.all().values().filter(|_| !host.is_proxy()) {
            served.realm.with(|realm| {
                add_realm(&mut node, realm, &served.settings.tenant);
                for (peer, state) in realm.peers() {
                    let link = links
                        .entry(peer.into())
                        .or_insert_with(|| Link { peer: peer.into(), ..Link::default() });
                    *if state == LinkState::Up { &mut link.up } else { &mut link.down } += 1;
                }
            });
        }
        node.links = links.into_values().collect();
        let down = node.links.iter().filter(|link| link.down > 0);
        node.problems = down
            .map(|Link { peer, down, .. }| {
                format!("its link to {peer} is down, for {down} of its realms")
            })
            .collect();
        node.problems.extend((!host.is_ready()).then(|| "it is starting or shutting down".into()));
        let refused = lock(&self.board.problem).clone();
        node.problems
            .extend(refused.map(|why| format!("the latest configuration is not in force: {why}")));
        node.problems.extend(services.problems);
        node
    }
}

fn add_realm(node: &mut Node, realm: &Realm, tenant: &str) {
    let name = &realm.config().name;
    let usage = realm.usage();
    let mut paces: Vec<_> = realm.paces().collect();
    let sum = |of| {
        paces.iter().filter(|(action, ..)| *action == of).map(|(.., count)| u64::from(*count)).sum()
    };
    node.realms.push(status::Realm {
        name: name.clone(),
        tenant: tenant.into(),
        sessions: usage.sessions,
        subscriptions: usage.subscriptions,
        registrations: usage.registrations,
        calls_in_flight: usage.pending_calls,
        calls_per_second: sum(Action::Call),
        events_per_second: sum(Action::Publish),
    });
    paces.sort_unstable_by_key(|(.., count)| Reverse(*count));
    node.busiest.extend(paces.into_iter().take(MAX_BUSIEST).map(|(action, uri, count)| Pace {
        realm: name.clone(),
        kind: if action == Action::Call { "procedure" } else { "topic" }.into(),
        uri: uri.into(),
        per_second: count.into(),
    }));
    node.busiest.sort_by_key(|pace| Reverse(pace.per_second));
    node.busiest.truncate(MAX_BUSIEST);
    let room = MAX_SESSIONS - node.sessions.len();
    node.sessions.extend(realm.summaries().take(room).map(|session| Session {
        realm: name.clone(),
        id: session.id.get(),
        authid: session.authid.into(),
        role: session.role.into(),
        method: session.method.into(),
        peer: session.peer.map(|peer| peer.to_string()),
    }));
}

fn quota(QuotaUsage { tenant, quota, used, limit }: QuotaUsage) -> Quota {
    Quota { tenant, name: quota.into(), used, limit }
}

fn figures(metrics: &Metrics) -> Vec<Figure> {
    let mut figures = Vec::new();
    for metric in metrics.iter() {
        figures.extend(metric.samples.iter().map(|sample| {
            Figure {
                name: metric.name.into(),
                help: metric.help.into(),
                labels: sample
                    .labels
                    .iter()
                    .map(|(name, value)| (name.to_string(), value.clone()))
                    .collect(),
                value: sample.value as f64,
            }
        }));
    }
    figures
}

async fn ask(PeerWorker { name, channel, .. }: PeerWorker) -> Node {
    let mut client = NodeClient::new(channel).max_decoding_message_size(MAX_REPLY_BYTES);
    let reply = timeout(PEER_TIME, client.status(StatusRequest {})).await.ok().and_then(Result::ok);
    let node = reply.and_then(|reply| serde_json::from_str(&reply.get_ref().json).ok());
    node.unwrap_or_else(|| Node {
        name,
        problems: vec!["it does not answer".into()],
        ..Node::default()
    })
}

/// Gives this worker's status to the node that is asking for the whole cluster's.
pub(crate) struct StatusService(pub(crate) Arc<WorkerState>);

#[tonic::async_trait]
impl node_server::Node for StatusService {
    async fn status(
        &self,
        _: tonic::Request<StatusRequest>,
    ) -> Result<tonic::Response<StatusReply>, tonic::Status> {
        Ok(StatusReply { json: serde_json::json!(self.0.own_status()).to_string() }.into())
    }
}
