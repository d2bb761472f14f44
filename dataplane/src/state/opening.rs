//! Makes a service at its home: from its snapshot, from another worker's mirror, or empty.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use crosstie_proto::state::ListRequest;
use crosstie_router::Refusal;
use crosstie_shm::variables::Update;
use crosstie_state::wire;
use futures_util::future::join_all;

use super::custody::Custody;
use super::generation::Generation;
use super::peers::{self, Link};
use super::rules::Rules;
use super::service::Service;
use super::shelf::Shelf;
use super::{blocking, keeper, refusals};
use crate::worker::Peer;

/// How long the other workers have to offer their copies.
const OFFER_TIME: Duration = Duration::from_secs(2);

pub(super) async fn open(
    shelf: &Arc<Shelf>,
    peers: &[Peer],
    name: &str,
    create: bool,
) -> Result<Arc<Service>, Refusal> {
    let ask = async |peer: &Peer| {
        let link = Link::new(peer, shelf.tenant.name());
        let request = link.request(ListRequest { service: name.into(), prefix: String::new() });
        peers::answer(OFFER_TIME, link.rpc().list(request)).await.ok()
    };
    let offers = join_all(peers.iter().map(ask)).await.into_iter().flatten();
    let newest = offers.max_by_key(|offer| offer.revision).map(wire::take_update);
    let (shelf, name) = (shelf.clone(), name.to_owned());
    blocking(move || build(&shelf, &name, newest, create)).await?
}

fn build(
    shelf: &Shelf,
    name: &str,
    offer: Option<Update>,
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
        if let Some(offer) = offer.filter(|offer| offer.revision > saved) {
            tracing::info!(
                tenant = tenant.name(),
                service = name,
                "taking a service's variables from a mirror"
            );
            fresh.variables.overwrite(&fresh.segment, &offer)?;
        }
        fresh.restart()
    };
    let generation = fill().map_err(refusals::of_segment)?;
    claim.restore(generation.segment.size());
    (custody.bytes, custody.claim, custody.archive) = (rules.bytes, Some(claim), archive.cloned());

    let service = Service::new(name, tenant, &shelf.tally, generation, custody, false);
    // Its first sound copy. It is saved with the next, so that a full disk does not keep it from being read.
    service.custody.blocking_lock().checkpoint(&service, false)?;
    service.persistent.store(is_saved || rules.persistent, Ordering::Relaxed);
    keeper::start(&service)
        .map_err(|error| refusals::limit(format!("cannot start a thread: {error}")))?;
    Ok(service)
}
