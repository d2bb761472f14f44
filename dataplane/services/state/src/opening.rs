//! Makes a service at its home: from its snapshot, from another worker's mirror, or empty.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering;
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use crosstie_host::grpc::within;
use crosstie_host::tenants::Tenant;
use crosstie_host::{PeerWorker, lock};
use crosstie_proto::state::ListRequest;
use crosstie_router::Refusal;
use crosstie_shm::variables::Update;
use crosstie_state::wire;
use futures_util::future::join_all;
use tokio::sync::OnceCell;

use crate::generation::Generation;
use crate::registry::ServiceRegistry;
use crate::rules::Rules;
use crate::service::SharedService;
use crate::supervisor::SegmentSupervisor;
use crate::{peers, refusals};

/// How long the other workers have to offer their copies.
const OFFER_TIME: Duration = Duration::from_secs(2);

/// Another worker's mirror of a service.
pub(crate) struct MirrorCopy {
    variables: Update,
    persistent: bool,
}

type MirrorLookup = OnceCell<Option<Arc<MirrorCopy>>>;

/// The services that the other workers are being asked for. Requests for one name share an answer.
#[derive(Default)]
pub(crate) struct MirrorLookups(Mutex<BTreeMap<String, Weak<MirrorLookup>>>);

impl MirrorLookups {
    /// The newest of the mirrors that answer in time.
    pub(crate) async fn ask(
        &self,
        workers: &[PeerWorker],
        tenant: &Tenant,
        name: &str,
    ) -> Option<Arc<MirrorCopy>> {
        let ask = async |worker: &PeerWorker| {
            let request = ListRequest { service: name.into(), prefix: String::new() };
            within(OFFER_TIME, peers::client(worker.channel_for(tenant)).list(request)).await.ok()
        };
        let newest = || async {
            let offers = join_all(workers.iter().map(ask)).await.into_iter().flatten();
            let newest = offers.max_by_key(|offer| offer.revision)?;
            let persistent = newest.persistent;
            Some(Arc::new(MirrorCopy { variables: wire::take_update(newest), persistent }))
        };
        self.join(name).get_or_init(newest).await.clone()
    }

    fn join(&self, name: &str) -> Arc<MirrorLookup> {
        let mut open = lock(&self.0);
        open.retain(|_, each| each.upgrade().is_some_and(|each| !each.initialized()));
        let lookup: Arc<MirrorLookup> = open.get(name).and_then(Weak::upgrade).unwrap_or_default();
        open.insert(name.into(), Arc::downgrade(&lookup));
        lookup
    }
}

/// Makes the service. This blocks, since it may read a snapshot.
pub(crate) fn build(
    registry: &ServiceRegistry,
    name: &str,
    offer: Option<&MirrorCopy>,
    create: bool,
) -> Result<Arc<SharedService>, Refusal> {
    let tenant = &registry.tenant;
    let archive = registry.archive.as_ref();
    let rules = Rules::of(tenant, name)?;
    let is_saved = archive.is_some_and(|archive| archive.has(name));
    if !(create || is_saved || rules.persistent || offer.is_some()) {
        return Err(refusals::no_such_service(name));
    }
    // What is saved already is served whatever the limits have become.
    if !is_saved && registry.all().len() >= rules.max_services {
        return Err(refusals::limit(format!(
            "the tenant may have {} services",
            rules.max_services
        )));
    }
    let mut claim = tenant.quotas.claim(if is_saved { 0 } else { rules.bytes })?;
    let mut supervisor = SegmentSupervisor::new(&tenant.budget);
    supervisor.reservation.resize(rules.bytes)?;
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
    supervisor.bytes = rules.bytes;
    supervisor.claim = Some(claim);
    supervisor.archive = archive.cloned();

    let service = SharedService::new(name, registry, generation, supervisor, false);
    // Its first sound copy. It is saved with the next, so that a full disk does not keep it from being read.
    service.supervisor.blocking_lock().checkpoint(&service, false)?;
    let persistent = is_saved || rules.persistent || offer.is_some_and(|offer| offer.persistent);
    service.persistent.store(persistent, Ordering::Relaxed);
    if persistent {
        service.checkpoint_due.notify_one();
    }
    Ok(service)
}
