//! Makes a service at its home: from its snapshot, from another worker's mirror, or empty.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering;
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use crosstie_proto::state::ListRequest;
use crosstie_router::Refusal;
use crosstie_shm::variables::Update;
use crosstie_state::wire;
use futures_util::future::join_all;
use tokio::sync::OnceCell;

use super::custody::Custody;
use super::generation::Generation;
use super::peers::{self, Link};
use super::rules::Rules;
use super::service::Service;
use super::shelf::Shelf;
use super::{keeper, refusals};
use crate::worker::{Peer, lock};

/// How long the other workers have to offer their copies.
const OFFER_TIME: Duration = Duration::from_secs(2);

/// Another worker's mirror of a service.
pub(super) struct Offer {
    variables: Update,
    persistent: bool,
}

type Inquiry = OnceCell<Option<Arc<Offer>>>;

/// The services that the other workers are being asked for. Requests for one name share an answer.
#[derive(Default)]
pub(super) struct Inquiries(Mutex<BTreeMap<String, Weak<Inquiry>>>);

impl Inquiries {
    /// The newest of the mirrors that answer in time.
    pub(super) async fn ask(&self, peers: &[Peer], tenant: &str, name: &str) -> Option<Arc<Offer>> {
        let ask = async |peer: &Peer| {
            let link = Link::new(peer, tenant);
            let request = link.request(ListRequest { service: name.into(), prefix: String::new() });
            peers::answer(OFFER_TIME, link.rpc().list(request)).await.ok()
        };
        let newest = || async {
            let offers = join_all(peers.iter().map(ask)).await.into_iter().flatten();
            let newest = offers.max_by_key(|offer| offer.revision)?;
            let persistent = newest.persistent;
            Some(Arc::new(Offer { variables: wire::take_update(newest), persistent }))
        };
        self.join(name).get_or_init(newest).await.clone()
    }

    fn join(&self, name: &str) -> Arc<Inquiry> {
        let mut open = lock(&self.0);
        open.retain(|_, each| each.upgrade().is_some_and(|each| !each.initialized()));
        let inquiry: Arc<Inquiry> = open.get(name).and_then(Weak::upgrade).unwrap_or_default();
        open.insert(name.into(), Arc::downgrade(&inquiry));
        inquiry
    }
}

/// It blocks.
pub(super) fn build(
    shelf: &Shelf,
    name: &str,
    offer: Option<&Offer>,
    create: bool,
) -> Result<Arc<Service>, Refusal> {
    let (tenant, archive) = (&shelf.tenant, shelf.archive.as_ref());
    let rules = Rules::of(tenant, name)?;
    let is_saved = archive.is_some_and(|archive| archive.has(name));
    if !(create || is_saved || rules.persistent || offer.is_some()) {
        return Err(refusals::no_such_service(name));
    }
    // What is saved already is served whatever the limits have become.
    if !is_saved && shelf.all().len() >= rules.max_services {
        return Err(refusals::limit(format!(
            "the tenant may have {} services",
            rules.max_services
        )));
    }
    let mut claim = tenant.quotas.claim(if is_saved { 0 } else { rules.bytes })?;
    let mut custody = Custody::default();
    custody.reservation.resize(rules.bytes)?;
    let unreadable =
        |error| refusals::unavailable(format!("cannot read the snapshot of `{name}`: {error}"));
    let image = archive.map_or(Ok(None), |archive| archive.load(name)).map_err(unreadable)?;

    let fill = || {
        let fresh = Generation::new(rules.bytes, image.as_ref())?;
        let saved = fresh.segment.read(|view| fresh.variables.revision(view))?;
        if let Some(offer) = offer.filter(|offer| offer.variables.revision > saved) {
            tracing::info!(
                tenant = tenant.name(),
                service = name,
                "taking a service's variables from a mirror"
            );
            fresh.variables.overwrite(&fresh.segment, &offer.variables)?;
        }
        fresh.restart()
    };
    let generation = fill().map_err(refusals::of_segment)?;
    claim.restore(generation.segment.size());
    (custody.bytes, custody.claim, custody.archive) = (rules.bytes, Some(claim), archive.cloned());

    let service = Service::new(name, tenant, &shelf.tally, generation, custody, false);
    // Its first sound copy. It is saved with the next, so that a full disk does not keep it from being read.
    service.custody.blocking_lock().checkpoint(&service, false)?;
    let persistent = is_saved || rules.persistent || offer.is_some_and(|offer| offer.persistent);
    service.persistent.store(persistent, Ordering::Relaxed);
    keeper::start(&service)
        .map_err(|error| refusals::limit(format!("cannot start a thread: {error}")))?;
    Ok(service)
}
