//! The cluster port: what a worker does for each kind of node that dials it.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use crosstie_crds::snapshot::NodeRole;
use crosstie_host::budget::Seat;
use crosstie_host::clock;
use crosstie_host::realms::{ServedRealm, SharedRealm};
use crosstie_router::Refusal;
use crosstie_wamp::{Serializer, reason};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tokio::time::timeout;
use tokio_rustls::TlsStream;

use super::Cluster;
use super::handshake::{Dialer, OPENING_TIME, not_authorized};
use super::proxied::ProxiedClient;
use super::request::{Client, Purpose};
use super::tls::NodeChannel;
use super::versions;
use crate::accept::{RETRY_AFTER, tune_tcp};
use crate::shard::{Arrival, Protocol, Role};
use crate::{WorkerState, shutdown};

/// Connections that have not yet shown who they are.
const MAX_OPENING: usize = 256;
const MAX_GRACE: Duration = Duration::from_secs(3600);

pub(super) async fn serve(listener: TcpListener, cluster: Arc<Cluster>, worker: Arc<WorkerState>) {
    let room = Arc::new(Semaphore::new(worker.connections.descriptors.side_room(MAX_OPENING)));
    while let Ok(permit) = room.clone().acquire_owned().await {
        let Ok((socket, address)) = listener.accept().await else {
            tokio::time::sleep(RETRY_AFTER).await;
            continue;
        };
        let cluster = cluster.clone();
        let worker = worker.clone();
        tokio::spawn(async move {
            let opened = timeout(OPENING_TIME, cluster.receive(socket, &worker)).await;
            drop(permit);
            if let Err(error) = opened.unwrap_or_else(|late| Err(late.into())) {
                tracing::debug!(%address, %error, "refused a connection to the cluster port");
            }
        });
    }
}

impl Cluster {
    async fn receive(&self, socket: TcpStream, worker: &Arc<WorkerState>) -> io::Result<()> {
        tune_tcp(&socket, Duration::from_secs(worker.host.limits().idle_timeout_seconds.into()))?;
        let mut channel = self.tls.accept(socket).await?;
        let Dialer { node, realm, purpose } = self.identify(&mut channel).await?;
        match purpose {
            Purpose::Link { versions: offer, tenant } if self.is_peer(&node) => {
                let version = match offer.choose(versions::SPOKEN) {
                    Ok(version) => version,
                    Err(refusal) => return channel.refuse(&refusal).await,
                };
                let served = match find(worker, &realm, &tenant) {
                    Ok(served) => served,
                    Err(refusal) => return channel.refuse(&refusal).await,
                };
                channel.welcome("rlink", Some(version)).await?;
                start_link(channel, served.realm, node.name, worker)
            }
            Purpose::Client(client) if node.role == NodeRole::Proxy => {
                self.adopt(channel, node.name, *client, worker).await
            }
            Purpose::Retire { grace_ms } if node.role == NodeRole::Proxy => {
                let grace = Duration::from_millis(grace_ms).min(MAX_GRACE);
                tokio::spawn(shutdown::retire(self.proxied.sessions_of(&node.name), grace));
                channel.welcome("proxy", None).await
            }
            Purpose::Services => {
                channel.welcome("rlink", None).await?;
                self.serve_peer(channel, node, worker.clone());
                Ok(())
            }
            _ => channel.refuse(&not_authorized("this node's role does not allow that")).await,
        }
    }

    async fn adopt(
        &self,
        mut channel: NodeChannel,
        proxy: String,
        client: Client,
        worker: &WorkerState,
    ) -> io::Result<()> {
        let limits = worker.host.limits();
        let admit = || {
            worker.host.check_ready()?;
            let realm = find(worker, &client.proxy_realm, &client.proxy_tenant)?;
            let permit = worker
                .connections
                .enter(limits.max_connections as usize)
                .filter(|permit| permit.is_admitted());
            let full = || {
                Refusal::new(
                    crosstie_router::reason::LIMIT_EXCEEDED,
                    "the worker has reached its connection limit",
                )
            };
            let transport = client
                .proxy_transport
                .resume()
                .ok_or(Refusal::violation("the serializer is unknown"))?;
            Ok((realm, permit.ok_or_else(full)?, transport))
        };
        let (realm, permit, (serializer, protocol)) = match admit() {
            Ok(admitted) => admitted,
            Err(refusal) => return channel.refuse(&refusal).await,
        };
        channel.welcome("proxy", None).await?;
        let deadline =
            clock::now().monotonic_ms + u64::from(limits.handshake_timeout_seconds) * 1000;
        let peer = client.proxy_peer;
        let proxied =
            Some(Box::new(ProxiedClient::new(self.proxied.clone(), proxy, realm, client)));
        let (socket, tls) = detach(channel)?;
        let role = Role::Client { deadline, permit, proxied };
        let seat = Seat::new(worker.host.budget.strangers(), clock::now().monotonic_ms);
        worker.shards.adopt(Arrival {
            seat,
            socket,
            tls,
            unread: Vec::new(),
            serializer,
            protocol,
            peer,
            role,
        });
        Ok(())
    }
}

/// While a name passes from one tenant to another, two nodes may mean different realms by it.
fn find(worker: &WorkerState, name: &str, tenant: &str) -> Result<ServedRealm, Refusal> {
    let realms = worker.host.realms.all();
    let served = realms.get(name).filter(|served| served.settings.tenant == tenant);
    let missing = || Refusal::new(reason::NO_SUCH_REALM, "this worker does not have the realm");
    served.cloned().ok_or_else(missing)
}

pub(super) fn start_link(
    channel: NodeChannel,
    realm: Arc<SharedRealm>,
    peer: String,
    worker: &WorkerState,
) -> io::Result<()> {
    let address = channel.stream.get_ref().0.peer_addr().ok();
    let (socket, tls) = detach(channel)?;
    worker.shards.adopt(Arrival {
        seat: Seat::new(realm.share(), clock::now().monotonic_ms),
        socket,
        tls,
        unread: Vec::new(),
        serializer: Serializer::Cbor,
        protocol: Protocol::Link,
        peer: address,
        role: Role::Link { realm, peer },
    });
    Ok(())
}

fn detach(
    channel: NodeChannel,
) -> io::Result<(std::os::fd::OwnedFd, Option<Box<rustls::Connection>>)> {
    let (socket, tls): (TcpStream, rustls::Connection) = match channel.stream {
        TlsStream::Client(stream) => {
            let (socket, tls) = stream.into_inner();
            (socket, tls.into())
        }
        TlsStream::Server(stream) => {
            let (socket, tls) = stream.into_inner();
            (socket, tls.into())
        }
    };
    Ok((socket.into_std()?.into(), Some(tls.into())))
}
