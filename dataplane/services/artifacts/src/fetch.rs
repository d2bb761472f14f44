//! An artifact's bytes from a peer, none of which is believed until it has been checked.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use bytes::Bytes;
use crosstie_crds::resources::FetchPolicy;
use crosstie_federation::{DomainId, Entry, Outline};
use crosstie_host::grpc::describe_failure;
use crosstie_proto::artifacts::{FetchRequest, FetchResponse};
use tokio::time::timeout;
use tonic::{Code, Status, Streaming};

use crate::domain::Domain;
use crate::peer::FederationPeer;
use crate::{STALL, blocking};

pub(crate) struct Fetch {
    pub(crate) outline: Arc<Outline>,
    claim: Entry,
    peer: Arc<FederationPeer>,
    pieces: Streaming<FetchResponse>,
    last_piece: Bytes,
}

/// What went wrong with each domain that one reading has asked, the latest last.
#[derive(Default)]
pub(crate) struct Failures(Vec<(DomainId, Status)>);

impl Failures {
    pub(crate) fn note(&mut self, domain: DomainId, failure: Status) -> Status {
        self.0.retain(|(earlier, _)| *earlier != domain);
        self.0.push((domain, failure.clone()));
        failure
    }

    fn rule_out(&self, domain: DomainId) -> bool {
        self.0.iter().any(|(failed, how)| *failed == domain && how.code() != Code::Unavailable)
    }
}

/// Asks each domain that claims a key, until one proves that it has it.
pub(crate) async fn from_any(
    domain: &Arc<Domain>,
    claims: Vec<Entry>,
    skip: u64,
    failures: &mut Failures,
) -> Result<Fetch, Status> {
    let mut asked: Vec<_> =
        claims.into_iter().filter_map(|claim| Some((claim, domain.peer(claim.domain)?))).collect();
    asked.dedup_by_key(|(claim, _)| claim.domain);
    asked.retain(|(claim, _)| !failures.rule_out(claim.domain));
    asked.sort_by_key(|(claim, peer)| {
        (failures.0.iter().position(|(failed, _)| *failed == claim.domain), !peer.is_ready())
    });
    for (claim, peer) in asked {
        match Fetch::open(domain, claim, peer, skip).await {
            Ok(fetch) => return Ok(fetch),
            Err(failure) => drop(failures.note(claim.domain, failure)),
        }
    }
    // A failure that may pass matters most, since the caller can then try again.
    let telling =
        failures.0.iter().map(|(_, how)| how).min_by_key(|how| how.code() != Code::Unavailable);
    let changing = || Status::unavailable("FOUND_REMOTE_NO_BYTES: its domain is being changed");
    Err(telling.cloned().unwrap_or_else(changing))
}

impl Fetch {
    async fn open(
        domain: &Arc<Domain>,
        claim: Entry,
        peer: Arc<FederationPeer>,
        skip: u64,
    ) -> Result<Self, Status> {
        let refusal = |why: &str| no_bytes(Code::FailedPrecondition, &peer, why);
        if peer.settings.fetch == FetchPolicy::Never {
            return Err(refusal("its `fetch` is `Never`"));
        }
        if let Some(why) = peer.objection() {
            return Err(refusal(&why));
        }
        let mut client = peer.client().map_err(|why| refusal(&why))?;
        let key = claim.record.key;
        let opening = client.fetch(peer.request(FetchRequest { key: key.to_string(), skip }));
        let opened = timeout(STALL, opening).await.unwrap_or_else(|_| Err(silence()));
        let mut pieces = opened.map_err(|status| failure(&peer, &status))?.into_inner();
        let FetchResponse { piece: last_piece, outline } = receive(&mut pieces, &peer).await?;
        let piece = last_piece.clone();
        let proven = domain.read(move |domain| {
            let outline = Outline::verify(key, &outline, &piece).ok()?;
            domain.store.confirm(&outline);
            (outline.size() == claim.record.size).then(|| Arc::new(outline))
        });
        match proven.await {
            Some(outline) => Ok(Self { outline, claim, peer, pieces, last_piece }),
            None => Err(refute(domain, claim, &peer).await),
        }
    }

    pub(crate) fn origin(&self) -> DomainId {
        self.claim.domain
    }

    /// The piece with this index, which must be the next.
    pub(crate) async fn piece(
        &mut self,
        domain: &Arc<Domain>,
        index: u64,
    ) -> Result<Bytes, Status> {
        let piece = if index + 1 == self.outline.pieces() {
            self.last_piece.clone()
        } else {
            let piece = receive(&mut self.pieces, &self.peer).await?.piece;
            let outline = self.outline.clone();
            match blocking(move || outline.check(index, &piece).map(|()| piece)).await {
                Ok(piece) => piece,
                Err(_) => return Err(refute(domain, self.claim, &self.peer).await),
            }
        };
        domain.fetched_bytes.fetch_add(piece.len() as u64, Relaxed);
        Ok(piece)
    }
}

async fn receive(
    pieces: &mut Streaming<FetchResponse>,
    peer: &FederationPeer,
) -> Result<FetchResponse, Status> {
    let received = timeout(STALL, pieces.message()).await.unwrap_or_else(|_| Err(silence()));
    let received =
        received.and_then(|message| message.ok_or_else(|| Status::unavailable("it stopped early")));
    received.map_err(|status| failure(peer, &status))
}

async fn refute(domain: &Arc<Domain>, claim: Entry, peer: &FederationPeer) -> Status {
    let tenant = domain.tenant.name();
    let name = &peer.settings.name;
    let key = claim.record.key;
    tracing::warn!(tenant, domain = name, %key, "a peer's claim is false");
    domain.integrity_errors.fetch_add(1, Relaxed);
    domain.read(move |domain| domain.store.refute(&claim)).await;
    Status::data_loss(format!(
        "INTEGRITY_ERROR: FederationDomain `{name}` gave other bytes than it claimed"
    ))
}

fn silence() -> Status {
    Status::unavailable("it does not answer")
}

fn failure(peer: &FederationPeer, status: &Status) -> Status {
    match status.code() {
        Code::NotFound => {
            no_bytes(Code::FailedPrecondition, peer, "it no longer publishes this key")
        }
        Code::DataLoss => {
            let name = &peer.settings.name;
            Status::data_loss(format!("INTEGRITY_ERROR: the copy that `{name}` has is damaged"))
        }
        _ => no_bytes(Code::Unavailable, peer, &describe_failure(status)),
    }
}

fn no_bytes(code: Code, peer: &FederationPeer, why: &str) -> Status {
    let name = &peer.settings.name;
    Status::new(
        code,
        format!("FOUND_REMOTE_NO_BYTES: cannot fetch from FederationDomain `{name}`: {why}"),
    )
}
