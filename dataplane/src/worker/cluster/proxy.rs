//! The proxy: it ends TLS, authenticates a client's HELLO, and then only copies bytes to and from a
//! worker that has the realm. That worker does the framing, the pings and the limits, just as for
//! a client of its own.

use std::io;
use std::sync::atomic::Ordering;
use std::time::Duration;

use crosstie_crds::snapshot::{self, NodeRole};
use crosstie_router::Refusal;
use crosstie_wamp::{Serializer, reason};
use futures_util::future::join_all;
use tokio::io::{AsyncWriteExt, copy_bidirectional};
use tokio::time::timeout_at;

use super::Cluster;
use super::errand::{Client, Errand};
use super::greeting::Greeting;
use super::tls::Channel;
use crate::worker::accept::{Stream, Visitor};
use crate::worker::shard::Protocol;

/// How long a refused client has to read why.
const LINGER: Duration = Duration::from_secs(2);

impl Cluster {
    pub(in crate::worker) async fn forward(
        &self,
        visitor: &Visitor,
        mut stream: Stream,
        read: &[u8],
        serializer: Serializer,
        protocol: Protocol,
    ) -> io::Result<()> {
        let mut greeting = Greeting::new(visitor, serializer, protocol, read);
        let open = async {
            let (client, group) = greeting.authenticate(&mut stream).await?;
            self.find_worker(client, group).await
        };
        let late =
            |_| Refusal::new(reason::TIMEOUT, "no session was opened within the handshake time");
        match timeout_at(visitor.deadline(), open).await.map_err(late).flatten() {
            Err(refusal) => tokio::time::timeout(LINGER, greeting.refuse(stream, &refusal)).await?,
            Ok(mut worker) => {
                worker.stream.write_all(&greeting.into_replay()).await?;
                worker.stream.flush().await?;

                copy_bidirectional(&mut stream, &mut worker.stream).await.map(drop)
            }
        }
    }

    /// Tries each worker of the realm's group, starting with another for each client.
    async fn find_worker(&self, client: Client, group: String) -> Result<Channel, Refusal> {
        let role = NodeRole::Worker { group };
        let mut workers: Vec<snapshot::Node> =
            self.others.borrow().values().filter(|node| node.role == role).cloned().collect();
        let turn = self.turn.fetch_add(1, Ordering::Relaxed).checked_rem(workers.len());
        workers.rotate_left(turn.unwrap_or(0));
        for worker in workers {
            match self
                .dial(&worker, &client.proxy_realm, Errand::Client(client.clone().into()))
                .await
            {
                Ok(channel) => return Ok(channel),
                Err(error) => {
                    tracing::debug!(worker = worker.name, %error, "a worker did not take a client")
                }
            }
        }
        Err(Refusal::new(reason::UNAVAILABLE, "no worker of the realm is available"))
    }

    /// Asks every worker to wind down the sessions that came through this proxy.
    pub(in crate::worker) async fn retire_clients(&self, grace: Duration) {
        let others = self.others.borrow().clone();
        let errand = Errand::Retire { grace_ms: grace.as_millis() as u64 };
        let workers = others.values().filter(|node| node.role != NodeRole::Proxy);
        join_all(workers.map(|worker| self.dial(worker, "", errand.clone()))).await;
    }
}
