//! One FederationDomain: the way to it, and how it stands.

use std::error::Error;
use std::sync::Mutex;
use std::time::Duration;

use crosstie_crds::snapshot::{self, FederationDomain};
use crosstie_federation::store::{Following, Progress, Store, StoreError};
use crosstie_federation::{Bounds, DomainId, SyntaxError, Terms};
use crosstie_host::lock;
use crosstie_proto::artifacts::federation_client::FederationClient;
use crosstie_proto::connect::{Address, Keepalive, Login, Settings, Tls};
use tonic::transport::Channel;

use crate::domain::kind_of;

const CONNECT_TIME: Duration = Duration::from_secs(10);
const PING_EVERY: Duration = Duration::from_secs(15);
const CONNECTION: Settings = Settings {
    connect_timeout: CONNECT_TIME,
    handshake_timeout: Some(CONNECT_TIME),
    keepalive: Some(Keepalive { interval: PING_EVERY, timeout: PING_EVERY }),
    stream_window_bytes: Some(2 << 20),
    // Room for every transfer's window, so that readers that stall hold up no others.
    connection_window_bytes: Some(256 << 20),
    max_frame_bytes: Some(1 << 20),
    ..Settings::DEFAULT
};
/// The largest outline, and a piece.
const MAX_MESSAGE_BYTES: usize = 9 << 20;

/// The reasons of a FederationDomain's `Ready` condition.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Reason {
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

/// A FederationDomain's `Ready` condition.
#[derive(Clone)]
pub(crate) struct Condition {
    pub(crate) reason: Reason,
    pub(crate) message: String,
}

impl Reason {
    pub(crate) fn with(self, message: impl ToString) -> Condition {
        Condition { reason: self, message: message.to_string() }
    }
}

/// How a peer stands.
#[derive(Clone)]
pub(crate) struct Standing {
    pub(crate) condition: Condition,
    /// Absent until the copy of its log is in the view.
    pub(crate) progress: Option<Progress>,
}

pub(crate) struct FederationPeer {
    pub(crate) settings: FederationDomain,
    /// Absent if its terms cannot be read.
    pub(crate) id: Option<DomainId>,
    link: Result<(FederationClient<Channel>, Login), String>,
    standing: Mutex<Standing>,
}

impl FederationPeer {
    /// Puts the copy of its log in the view. If the store fails, it is for the caller to try again.
    pub(crate) fn start(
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
        let (condition, progress, outcome) = match started {
            Err(error) => (Reason::InvalidSpec.with(error), None, Ok(())),
            Ok(Err(error @ StoreError::Ingest(_))) => {
                (Reason::InvalidSpec.with(error), None, Ok(()))
            }
            Ok(Err(error)) => (Reason::StoreFailed.with(&error), None, Err(error)),
            Ok(Ok(progress)) => match &link {
                Err(why) => (Reason::InvalidSpec.with(why), Some(progress), Ok(())),
                Ok(_) => (Reason::Progressing.with("asking the peer"), Some(progress), Ok(())),
            },
        };
        let standing = Standing { condition, progress };
        (Self { settings, id, link, standing: Mutex::new(standing) }, outcome)
    }

    pub(crate) fn client(&self) -> Result<FederationClient<Channel>, String> {
        self.link.as_ref().map(|(client, _)| client.clone()).map_err(String::clone)
    }

    pub(crate) fn request<T>(&self, message: T) -> tonic::Request<T> {
        match &self.link {
            Ok((_, login)) => login.request(message),
            Err(_) => tonic::Request::new(message),
        }
    }

    pub(crate) fn standing(&self) -> Standing {
        lock(&self.standing).clone()
    }

    /// Returns whether the reason has changed. Without new progress, the last is kept.
    pub(crate) fn set_standing(&self, condition: Condition, progress: Option<Progress>) -> bool {
        let mut standing = lock(&self.standing);
        let has_changed = standing.condition.reason != condition.reason;
        standing.condition = condition;
        if progress.is_some() {
            standing.progress = progress;
        }
        has_changed
    }

    pub(crate) fn is_started(&self) -> bool {
        lock(&self.standing).progress.is_some()
    }

    pub(crate) fn is_ready(&self) -> bool {
        lock(&self.standing).condition.reason == Reason::Synced
    }

    /// The length of the copy of its log.
    pub(crate) fn copied(&self) -> u64 {
        lock(&self.standing).progress.as_ref().map_or(0, |progress| progress.head.logseq)
    }

    /// Why nothing may be taken from it, if it is not the domain that was admitted.
    pub(crate) fn objection(&self) -> Option<String> {
        let is_admitted =
            lock(&self.standing).progress.as_ref().is_some_and(|p| p.admission.decision.admits());
        (!is_admitted).then(|| "it is not admitted".into())
    }
}

fn following(settings: &FederationDomain) -> Result<Following, SyntaxError> {
    let mut terms = Terms::new(settings.root_key.parse()?, settings.policy_hash.parse()?);
    let filter = &mut terms.filter;
    let desired = &settings.filter;
    filter.kinds = desired.kinds.iter().map(kind_of).collect();
    filter.denied_keys =
        desired.denied_keys.iter().map(|key| key.parse()).collect::<Result<_, _>>()?;
    filter.max_bytes = desired.max_bytes;
    filter.relayed = desired.relayed;
    terms.bounds = Bounds::new(settings.bounds.snapshot, settings.bounds.log_prefix);
    let mut following = Following::new(terms);
    following.max_records = settings.max_records.into();
    following.reset = settings.reset.into();
    Ok(following)
}

fn link(peer: &snapshot::Peer) -> Result<(FederationClient<Channel>, Login), Box<dyn Error>> {
    let tls = Tls::trusting(peer.authorities.as_deref());
    let endpoint = match Address::parse(&peer.url)?.endpoint(&CONNECTION, &tls) {
        Err(_) if peer.authorities.is_none() => {
            return Err("this worker trusts no certificate authority; give `caBundle`".into());
        }
        endpoint => endpoint?,
    };
    let authorization = peer.authorization.as_ref().map(snapshot::Secret::expose);
    let login = Login::new(peer.tenant.as_deref(), authorization)?;
    let client = FederationClient::new(endpoint.connect_lazy());
    Ok((client.max_decoding_message_size(MAX_MESSAGE_BYTES), login))
}
