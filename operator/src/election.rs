//! Which replica of the operator writes: the one that holds a Lease.
//!
//! This is the protocol of Kubernetes' own controllers. The API server decides, by refusing an
//! update of a Lease that has changed, and each replica times the Lease on its own clock. It only
//! saves wasted work: what must not be written twice is itself written on such a condition.

use std::net::IpAddr;
use std::time::Duration;

use k8s_openapi::api::coordination::v1::Lease;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::MicroTime;
use k8s_openapi::jiff::Timestamp;
use kube::api::PostParams;
use kube::{Api, Client};
use tokio::sync::watch;
use tokio::time::{Instant, sleep, timeout};

use crate::error::{Error, in_time};

/// How long the others wait for a renewal.
const DURATION: Duration = Duration::from_secs(15);
/// How long the leader acts without one, which is over before they take the Lease.
const ACTS_FOR: Duration = Duration::from_secs(10);
const RENEW_EVERY: Duration = Duration::from_secs(3);
const LOOK_EVERY: Duration = Duration::from_secs(1);
const ATTEMPT_TIME: Duration = Duration::from_secs(4);

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Leader {
    Unknown,
    Here,
    At(IpAddr),
}

pub struct Election {
    api: Api<Lease>,
    lease: String,
    /// `POD_ADDRESS`, so that the others know where to relay reports.
    identity: String,
    leader: watch::Sender<Leader>,
}

/// The last renewal that this replica saw, and when it first did.
type Seen = Option<(Option<MicroTime>, Instant)>;

impl Election {
    /// The Lease is in the operator's own namespace.
    pub fn new(client: Client, lease: String, pod: &str, address: IpAddr) -> Self {
        let (api, leader) = (Api::default_namespaced(client), watch::Sender::new(Leader::Unknown));
        Self { api, lease, identity: format!("{pod}_{address}"), leader }
    }

    pub fn leader(&self) -> watch::Receiver<Leader> {
        self.leader.subscribe()
    }

    pub async fn run(&self) {
        let (mut seen, mut settled) = (None, Instant::now());
        loop {
            let started = Instant::now();
            let attempt = timeout(ATTEMPT_TIME, self.contend(&mut seen)).await;
            match attempt.unwrap_or(Err(Error::Timeout)) {
                Ok(leader) => {
                    settled = started;
                    self.announce(leader);
                }
                Err(error) => {
                    if !error.is_outdated() {
                        tracing::warn!(%error, "cannot read or renew the Lease");
                    }
                    if settled.elapsed() + LOOK_EVERY + ATTEMPT_TIME > ACTS_FOR {
                        self.announce(Leader::Unknown);
                    }
                }
            }
            let renewed = settled == started && *self.leader.borrow() == Leader::Here;
            sleep(if renewed { RENEW_EVERY } else { LOOK_EVERY }).await;
        }
    }

    async fn contend(&self, seen: &mut Seen) -> Result<Leader, Error> {
        let found = self.api.get_opt(&self.lease).await?;
        let exists = found.is_some();
        let mut lease = found.unwrap_or_default();
        let spec = lease.spec.get_or_insert_default();
        seen.take_if(|(renewal, _)| *renewal != spec.renew_time);
        let (_, since) = seen.get_or_insert_with(|| (spec.renew_time.clone(), Instant::now()));
        let now = MicroTime(Timestamp::now());
        match spec.holder_identity.as_deref().unwrap_or_default() {
            holder if holder == self.identity => {}
            holder if !holder.is_empty() && since.elapsed() < DURATION => {
                let address = holder.rsplit('_').next().and_then(|address| address.parse().ok());
                return Ok(address.map_or(Leader::Unknown, Leader::At));
            }
            _ => {
                spec.holder_identity = Some(self.identity.clone());
                spec.acquire_time = Some(now.clone());
                spec.lease_transitions = Some(spec.lease_transitions.map_or(0, |n| n + 1));
            }
        }
        spec.renew_time = Some(now);
        spec.lease_duration_seconds = Some(DURATION.as_secs() as i32);
        lease.metadata.name = Some(self.lease.clone());
        match exists {
            true => self.api.replace(&self.lease, &PostParams::default(), &lease).await?,
            false => self.api.create(&PostParams::default(), &lease).await?,
        };
        Ok(Leader::Here)
    }

    fn announce(&self, leader: Leader) {
        if self.leader.send_if_modified(|known| std::mem::replace(known, leader) != leader) {
            tracing::info!(?leader, "the leader changed");
        }
    }

    /// Spares the next leader the wait.
    pub async fn resign(&self) -> Result<(), Error> {
        let Some(mut lease) = in_time(self.api.get_opt(&self.lease)).await? else { return Ok(()) };
        let holder = &mut lease.spec.get_or_insert_default().holder_identity;
        if holder.take_if(|holder| *holder == self.identity).is_some() {
            in_time(self.api.replace(&self.lease, &PostParams::default(), &lease)).await?;
        }
        Ok(())
    }
}
