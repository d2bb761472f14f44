//! Gathering the status of this node, and of the others.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use crosstie_crds::snapshot::{NodeRole, Snapshot};
use crosstie_proto::peer::node_client::NodeClient;
use crosstie_proto::peer::{StatusReply, StatusRequest, node_server};
use crosstie_router::{Action, LinkState, Realm};
use futures_util::future::join_all;
use tokio::time::timeout;

use crate::worker::status::{self, Figure, Link, Node, Pace, Session, Status};
use crate::worker::{Peer, Shared, lock, metrics};

/// Looking at every subscription holds a realm's lock, so viewers share each look for this long.
const FRESH_FOR: Duration = Duration::from_millis(500);
const PEER_TIME: Duration = Duration::from_secs(3);
const MAX_REPLY_BYTES: usize = 32 << 20;
const MAX_SESSIONS: usize = 200;
const MAX_BUSIEST: usize = 20;

/// What the status needs beyond the realms and tenants.
#[derive(Default)]
pub(in crate::worker) struct Board {
    roles: Mutex<Vec<(String, NodeRole)>>,
    password_sha256: Mutex<Option<[u8; 32]>>,
    problem: Mutex<Option<String>>,
    latest: Mutex<Option<(Instant, Node)>>,
}

impl Board {
    pub(in crate::worker) fn follow(&self, snapshot: &Snapshot) {
        *lock(&self.roles) =
            snapshot.nodes.iter().map(|node| (node.name.clone(), node.role.clone())).collect();
        let password = snapshot.console_password_sha256.as_ref();
        *lock(&self.password_sha256) =
            password.and_then(|hex| crosstie_auth::from_hex(hex.expose()));
    }

    pub(in crate::worker) fn set_problem(&self, problem: Option<String>) {
        *lock(&self.problem) = problem;
    }

    pub(super) fn password_sha256(&self) -> Option<[u8; 32]> {
        *lock(&self.password_sha256)
    }
}

impl Shared {
    pub(super) async fn survey(&self) -> Status {
        let heard = join_all(self.workers().into_iter().map(ask))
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
        latest.get_or_insert_with(|| (Instant::now(), self.look())).1.clone()
    }

    fn look(&self) -> Node {
        let mut services = String::new();
        self.services.metrics(&mut services);
        let mut node = Node {
            name: self.node_name().into(),
            group: (!self.is_proxy()).then(String::new),
            version: Some(env!("CARGO_PKG_VERSION").into()),
            quotas: metrics::quotas(self),
            services: figures(&services),
            ..Node::default()
        };
        let mut links = BTreeMap::<String, Link>::new();
        for served in self.realms.all().values().filter(|_| !self.is_proxy()) {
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
        node.problems.extend((!self.is_ready()).then(|| "it is starting or shutting down".into()));
        let refused = lock(&self.board.problem).clone();
        node.problems
            .extend(refused.map(|why| format!("the latest configuration is not in force: {why}")));
        node
    }
}

fn add_realm(node: &mut Node, realm: &Realm, tenant: &str) {
    let (name, usage) = (&realm.config().name, realm.usage());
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

/// Reads back the services' metrics, so that each needs only one way to report. Their labels are
/// the names of resources, which have no quote or comma.
fn figures(metrics: &str) -> Vec<Figure> {
    let (mut help, mut figures) = ("", Vec::new());
    for line in metrics.lines() {
        if let Some((_, text)) = line.strip_prefix("# HELP ").and_then(|rest| rest.split_once(' '))
        {
            help = text;
        } else if let Some((series, value)) =
            line.rsplit_once(' ').filter(|_| !line.starts_with('#'))
        {
            let (name, labels) =
                series.trim_end_matches('}').split_once('{').unwrap_or((series, ""));
            let labels = labels.split(',').filter_map(|label| label.split_once('='));
            let labels =
                labels.map(|(name, value)| (name.into(), value.trim_matches('"').into())).collect();
            figures.extend(value.parse().map(|value| Figure {
                name: name.into(),
                help: help.into(),
                labels,
                value,
            }));
        }
    }
    figures
}

async fn ask(Peer { name, channel, .. }: Peer) -> Node {
    let mut client = NodeClient::new(channel).max_decoding_message_size(MAX_REPLY_BYTES);
    let reply = timeout(PEER_TIME, client.status(StatusRequest {})).await.ok().and_then(Result::ok);
    let node = reply.and_then(|reply| serde_json::from_str(&reply.get_ref().json).ok());
    node.unwrap_or_else(|| Node {
        name,
        problems: vec!["it does not answer".into()],
        ..Node::default()
    })
}

/// The other end.
pub(in crate::worker) struct PeerService(pub(in crate::worker) Arc<Shared>);

#[tonic::async_trait]
impl node_server::Node for PeerService {
    async fn status(
        &self,
        _: tonic::Request<StatusRequest>,
    ) -> Result<tonic::Response<StatusReply>, tonic::Status> {
        Ok(StatusReply { json: serde_json::json!(self.0.own_status()).to_string() }.into())
    }
}
