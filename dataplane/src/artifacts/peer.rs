//! One FederationDomain: the way to it, and how it stands.

use std::error::Error;
use std::sync::Mutex;
use std::time::Duration;

use crosstie_crds::snapshot::{self, FederationDomain};
use crosstie_federation::store::{Following, Progress, Store, StoreError};
use crosstie_federation::{Bounds, DomainId, SyntaxError, Terms};
use crosstie_proto::artifacts::federation_client::FederationClient;
use tonic::metadata::{AsciiMetadataValue, MetadataMap};
use tonic::transport::{Certificate, Channel, ClientTlsConfig, Endpoint};

use super::domain::kind_of;
use crate::worker::lock;

const CONNECT_TIME: Duration = Duration::from_secs(10);
const PING_EVERY: Duration = Duration::from_secs(15);
const STREAM_WINDOW: u32 = 2 << 20;
/// Room for every transfer's window, so that readers that stall hold up no others.
const CONNECTION_WINDOW: u32 = 256 << 20;
/// The largest outline, and a piece.
const MAX_MESSAGE_BYTES: usize = 9 << 20;

/// The reasons of a FederationDomain's `Ready` condition.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Reason {
    Synced,
    Progressing,
    Syncing,
    AwaitingBounds,
    Unreachable,
    Refused,
    StoreFailed,
    InvalidSpec,
    LimitReached,
    KeyChanged,
    PolicyChanged,
    ManifestInvalid,
    LogGap,
    LogRewound,
    LogForked,
    LogInvalid,
}

pub(super) type Condition = (Reason, String);

pub(super) struct Peer {
    pub(super) settings: FederationDomain,
    /// Absent if its terms cannot be read.
    pub(super) id: Option<DomainId>,
    link: Result<(FederationClient<Channel>, MetadataMap), String>,
    standing: Mutex<(Condition, Option<Progress>)>,
}

impl Peer {
    /// Puts the copy of its log in the view. If the store fails, it is for the caller to try again.
    pub(super) fn start(
        settings: FederationDomain,
        store: &Store,
    ) -> (Self, Result<(), StoreError>) {
        let link = match &settings.peer {
            Some(peer) => link(peer).map_err(|error| format!("its `peer` cannot be used: {error}")),
            None => Err("its `peer` has a problem, which its status shows".into()),
        };
        let following = following(&settings);
        let id = following.as_ref().ok().map(|following| following.terms.root_key.domain());
        let started = following.map(|following| store.progress(store.follow(&following)?));
        let (standing, outcome) = match (started, &link) {
            (Err(error), _) => (((Reason::InvalidSpec, error.to_string()), None), Ok(())),
            (Ok(Err(error @ StoreError::Ingest(_))), _) => {
                (((Reason::InvalidSpec, error.to_string()), None), Ok(()))
            }
            (Ok(Err(error)), _) => (((Reason::StoreFailed, error.to_string()), None), Err(error)),
            (Ok(Ok(progress)), Err(why)) => {
                (((Reason::InvalidSpec, why.clone()), Some(progress)), Ok(()))
            }
            (Ok(Ok(progress)), Ok(_)) => {
                (((Reason::Progressing, "asking the peer".into()), Some(progress)), Ok(()))
            }
        };
        (Self { settings, id, link, standing: Mutex::new(standing) }, outcome)
    }

    pub(super) fn client(&self) -> Result<FederationClient<Channel>, String> {
        self.link.as_ref().map(|(client, _)| client.clone()).map_err(String::clone)
    }

    pub(super) fn request<T>(&self, message: T) -> tonic::Request<T> {
        let metadata = self.link.as_ref().map(|(_, metadata)| metadata.clone());
        tonic::Request::from_parts(metadata.unwrap_or_default(), Default::default(), message)
    }

    pub(super) fn standing(&self) -> (Condition, Option<Progress>) {
        lock(&self.standing).clone()
    }

    /// True if the reason is another than before.
    pub(super) fn set_standing(&self, condition: Condition, progress: Option<Progress>) -> bool {
        let mut standing = lock(&self.standing);
        standing.1 = progress.or(standing.1.take());
        std::mem::replace(&mut standing.0, condition).0 != standing.0.0
    }

    pub(super) fn is_started(&self) -> bool {
        lock(&self.standing).1.is_some()
    }

    pub(super) fn is_ready(&self) -> bool {
        lock(&self.standing).0.0 == Reason::Synced
    }

    /// The length of the copy of its log.
    pub(super) fn copied(&self) -> u64 {
        lock(&self.standing).1.as_ref().map_or(0, |progress| progress.head.logseq)
    }

    /// Why nothing may be taken from it, if it is not the domain that was admitted.
    pub(super) fn stop(&self) -> Option<String> {
        let is_admitted =
            lock(&self.standing).1.as_ref().is_some_and(|p| p.admission.decision.admits());
        (!is_admitted).then(|| "it is not admitted".into())
    }
}

fn following(settings: &FederationDomain) -> Result<Following, SyntaxError> {
    let mut terms = Terms::new(settings.root_key.parse()?, settings.policy_hash.parse()?);
    let (filter, wanted) = (&mut terms.filter, &settings.filter);
    filter.kinds = wanted.kinds.iter().map(kind_of).collect();
    filter.denied_keys =
        wanted.denied_keys.iter().map(|key| key.parse()).collect::<Result<_, _>>()?;
    (filter.max_bytes, filter.relayed) = (wanted.max_bytes, wanted.relayed);
    terms.bounds = Bounds::new(settings.bounds.snapshot, settings.bounds.log_prefix);
    let mut following = Following::new(terms);
    (following.max_records, following.reset) = (settings.max_records.into(), settings.reset.into());
    Ok(following)
}

fn link(peer: &snapshot::Peer) -> Result<(FederationClient<Channel>, MetadataMap), Box<dyn Error>> {
    let mut endpoint = Endpoint::from_shared(peer.url.clone())?
        .connect_timeout(CONNECT_TIME)
        .http2_keep_alive_interval(PING_EVERY)
        .keep_alive_timeout(PING_EVERY)
        .initial_stream_window_size(STREAM_WINDOW)
        .initial_connection_window_size(CONNECTION_WINDOW)
        .max_frame_size(1 << 20);
    if peer.url.starts_with("https:") {
        let tls = ClientTlsConfig::new().timeout(CONNECT_TIME);
        endpoint = match &peer.authorities {
            Some(pem) => endpoint.tls_config(tls.ca_certificate(Certificate::from_pem(pem)))?,
            None => (endpoint.tls_config(tls.with_native_roots()))
                .map_err(|_| "this worker trusts no certificate authority; give `caBundle`")?,
        };
    }
    let mut metadata = MetadataMap::new();
    if let Some(tenant) = &peer.tenant {
        metadata.insert("crosstie-tenant", tenant.parse()?);
    }
    if let Some(authorization) = &peer.authorization {
        let mut value: AsciiMetadataValue = authorization.expose().parse()?;
        value.set_sensitive(true);
        metadata.insert("authorization", value);
    }
    let client = FederationClient::new(endpoint.connect_lazy());
    Ok((client.max_decoding_message_size(MAX_MESSAGE_BYTES), metadata))
}
