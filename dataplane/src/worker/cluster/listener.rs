//! The cluster port: what a worker does for each kind of node that dials it.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use crosstie_crds::snapshot::NodeRole;
use crosstie_router::{Record, Refusal};
use crosstie_wamp::{Serializer, reason};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tokio::time::timeout;
use tokio_rustls::TlsStream;

use super::Cluster;
use super::cryptosign::{Caller, OPENING_TIME, not_authorized};
use super::errand::{Client, Errand};
use super::proxied::Vouched;
use super::tls::Channel;
use crate::worker::accept::{RETRY_AFTER, tune_tcp};
use crate::worker::realms::{Served, SharedRealm};
use crate::worker::shard::{Arrival, Protocol, Purpose};
use crate::worker::{Shared, clock, shutdown};

/// Connections that have not yet shown who they are.
const MAX_OPENING: usize = 1024;
const MAX_GRACE: Duration = Duration::from_secs(3600);

pub(super) async fn serve(listener: TcpListener, cluster: Arc<Cluster>, shared: Arc<Shared>) {
    let room = Arc::new(Semaphore::new(MAX_OPENING));
    while let Ok(permit) = room.clone().acquire_owned().await {
        let Ok((socket, address)) = listener.accept().await else {
            tokio::time::sleep(RETRY_AFTER).await;
            continue;
        };
        let (cluster, shared) = (cluster.clone(), shared.clone());
        tokio::spawn(async move {
            let opened = timeout(OPENING_TIME, cluster.receive(socket, &shared)).await;
            drop(permit);
            if let Err(error) = opened.unwrap_or_else(|late| Err(late.into())) {
                tracing::debug!(%address, %error, "refused a connection to the cluster port");
            }
        });
    }
}

impl Cluster {
    async fn receive(&self, socket: TcpStream, shared: &Arc<Shared>) -> io::Result<()> {
        tune_tcp(&socket, Duration::from_secs(shared.limits().idle_timeout_seconds.into()))?;
        let mut channel = self.tls.accept(socket).await?;
        let Caller { node, realm, errand } = self.identify(&mut channel).await?;
        match errand {
            Errand::Link { version, tenant } if self.is_peer(&node) => {
                let found = match version {
                    Record::VERSION => find(shared, &realm, &tenant),
                    _ => Err(Refusal::new(
                        reason::FEATURE_NOT_SUPPORTED,
                        "this version of links is not spoken",
                    )),
                };
                let realm = match found {
                    Ok(served) => served.realm,
                    Err(refusal) => return channel.refuse(&refusal).await,
                };
                channel.welcome("rlink").await?;
                start_link(channel, realm, node.name, shared)
            }
            Errand::Client(client) if node.role == NodeRole::Proxy => {
                self.adopt(channel, node.name, *client, shared).await
            }
            Errand::Retire { grace_ms } if node.role == NodeRole::Proxy => {
                let grace = Duration::from_millis(grace_ms).min(MAX_GRACE);
                tokio::spawn(shutdown::retire(self.proxied.sessions_of(&node.name), grace));
                channel.welcome("proxy").await
            }
            Errand::Services => {
                channel.welcome("rlink").await?;
                self.serve_peer(channel, node, shared.clone());
                Ok(())
            }
            _ => channel.refuse(&not_authorized("this node's role does not allow that")).await,
        }
    }

    async fn adopt(
        &self,
        mut channel: Channel,
        proxy: String,
        client: Client,
        shared: &Shared,
    ) -> io::Result<()> {
        let limits = shared.limits();
        let admit = || {
            if !shared.is_ready() {
                return Err(Refusal::shutdown());
            }
            let realm = find(shared, &client.proxy_realm, &client.proxy_tenant)?;
            let permit = shared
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
        channel.welcome("proxy").await?;
        let deadline =
            clock::now().monotonic_ms + u64::from(limits.handshake_timeout_seconds) * 1000;
        let peer = client.proxy_peer;
        let vouched = Some(Box::new(Vouched::new(self.proxied.clone(), proxy, realm, client)));
        let (socket, tls) = detach(channel)?;
        let purpose = Purpose::Client { deadline, permit, vouched };
        shared.shards.adopt(Arrival {
            socket,
            tls,
            unread: Vec::new(),
            serializer,
            protocol,
            peer,
            purpose,
        });
        Ok(())
    }
}

/// While a name passes from one tenant to another, two nodes may mean different realms by it.
fn find(shared: &Shared, name: &str, tenant: &str) -> Result<Served, Refusal> {
    let realms = shared.realms.all();
    let served = realms.get(name).filter(|served| served.settings.tenant == tenant);
    let missing = || Refusal::new(reason::NO_SUCH_REALM, "this worker does not have the realm");
    served.cloned().ok_or_else(missing)
}

pub(super) fn start_link(
    channel: Channel,
    realm: Arc<SharedRealm>,
    peer: String,
    shared: &Shared,
) -> io::Result<()> {
    let address = channel.stream.get_ref().0.peer_addr().ok();
    let (socket, tls) = detach(channel)?;
    shared.shards.adopt(Arrival {
        socket,
        tls,
        unread: Vec::new(),
        serializer: Serializer::Cbor,
        protocol: Protocol::Link,
        peer: address,
        purpose: Purpose::Link { realm, peer },
    });
    Ok(())
}

fn detach(channel: Channel) -> io::Result<(std::os::fd::OwnedFd, Option<Box<rustls::Connection>>)> {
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
