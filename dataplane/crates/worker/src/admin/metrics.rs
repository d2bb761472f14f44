//! The metrics of the worker itself, of its realms and of its tenants.

use std::sync::Arc;

use crosstie_host::Host;
use crosstie_host::budget::{self, Eviction, Pool};
use crosstie_host::tenants::{QuotaUsage, Tenant};
use crosstie_metrics::{Definition, Metrics};
use crosstie_router::{Counters, Usage};

use crate::{WorkerState, cluster};

const REALM_COUNTERS: &[Definition<Counters>] = &[
    Definition {
        name: "crosstie_sessions_joined_total",
        help: "Sessions that joined.",
        read: |counters| counters.sessions_joined,
    },
    Definition {
        name: "crosstie_calls_total",
        help: "Calls that reached a callee.",
        read: |counters| counters.calls,
    },
    Definition {
        name: "crosstie_publications_total",
        help: "Publications accepted.",
        read: |counters| counters.publications,
    },
    Definition {
        name: "crosstie_events_total",
        help: "Events queued for subscribers.",
        read: |counters| counters.events,
    },
    Definition {
        name: "crosstie_events_dropped_total",
        help: "Events lost to a full queue, a size limit or a serializer.",
        read: |counters| counters.events_dropped,
    },
    Definition {
        name: "crosstie_callee_queue_full_total",
        help: "Calls refused because the callee's queue was full.",
        read: |counters| counters.callee_queue_full,
    },
    Definition {
        name: "crosstie_caller_queue_full_total",
        help: "Calls cancelled because the caller's queue was full.",
        read: |counters| counters.caller_queue_full,
    },
    Definition {
        name: "crosstie_calls_timed_out_total",
        help: "Calls that timed out.",
        read: |counters| counters.calls_timed_out,
    },
    Definition {
        name: "crosstie_not_authorized_total",
        help: "Requests that the session's role does not allow.",
        read: |counters| counters.not_authorized,
    },
    Definition {
        name: "crosstie_limit_exceeded_total",
        help: "Requests refused because a pool was full.",
        read: |counters| counters.limit_exceeded,
    },
    Definition {
        name: "crosstie_slow_consumers_total",
        help: "Sessions ended because they did not read.",
        read: |counters| counters.slow_consumers,
    },
    Definition {
        name: "crosstie_protocol_violations_total",
        help: "Sessions ended because they broke the protocol.",
        read: |counters| counters.protocol_violations,
    },
    Definition {
        name: "crosstie_payloads_rejected_total",
        help: "Requests that failed because their payload had a bad value.",
        read: |counters| counters.payloads_rejected,
    },
    Definition {
        name: "crosstie_retained_evicted_total",
        help: "Retained events lost to the size limit.",
        read: |counters| counters.retained_evicted,
    },
    Definition {
        name: "crosstie_link_events_total",
        help: "Events sent to other workers, once for each.",
        read: |counters| counters.link_events,
    },
    Definition {
        name: "crosstie_link_events_lost_total",
        help: "Events that a replay could not make up for.",
        read: |counters| counters.link_events_lost,
    },
    Definition {
        name: "crosstie_links_lost_total",
        help: "Links that were up and went down.",
        read: |counters| counters.links_lost,
    },
];

const REALM_GAUGES: &[Definition<Usage>] = &[
    Definition {
        name: "crosstie_sessions",
        help: "Sessions.",
        read: |usage| usage.sessions as u64,
    },
    Definition {
        name: "crosstie_subscriptions",
        help: "Subscriptions, once for each subscriber.",
        read: |usage| usage.subscriptions as u64,
    },
    Definition {
        name: "crosstie_registrations",
        help: "Registrations, once for each callee.",
        read: |usage| usage.registrations as u64,
    },
    Definition {
        name: "crosstie_pending_calls",
        help: "Calls that wait for their result.",
        read: |usage| usage.pending_calls as u64,
    },
    Definition {
        name: "crosstie_operation_bytes",
        help: "Bytes kept for pending calls.",
        read: |usage| usage.operation_bytes as u64,
    },
    Definition {
        name: "crosstie_observations",
        help: "Shared payloads that a subscriber has yet to flush.",
        read: |usage| usage.observations as u64,
    },
    Definition {
        name: "crosstie_retained_bytes",
        help: "Bytes of retained events.",
        read: |usage| usage.retained_bytes as u64,
    },
];

const TENANT_COUNTERS: &[Definition<Arc<Tenant>>] = &[
    Definition {
        name: "crosstie_tenant_messages_total",
        help: "Messages and requests from its clients.",
        read: |tenant| tenant.quotas.messages(),
    },
    Definition {
        name: "crosstie_tenant_refusals_total",
        help: "Connections, requests and bytes refused by its quotas.",
        read: |tenant| tenant.quotas.refusals(),
    },
];

/// All that `/metrics` shows, the services' figures among it.
pub(super) fn gather(worker: &WorkerState) -> Metrics {
    let WorkerState { host, connections, .. } = worker;
    let mut metrics = Metrics::default();
    metrics.add_single("crosstie_connections", "Open connections.", connections.open() as u64);
    metrics.add_single(
        "crosstie_connections_refused_total",
        "Connections refused at the limit.",
        connections.refused(),
    );
    metrics.add_single(
        "crosstie_links_missing",
        "Links to other workers that are not up.",
        cluster::missing_links(host).len() as u64,
    );
    add_realms(host, &mut metrics);
    add_tenants(host, &mut metrics);
    add_budget(host, &mut metrics);
    metrics.append(host.services.report().metrics);
    metrics
}

fn add_realms(host: &Host, metrics: &mut Metrics) {
    let mut counters = Vec::new();
    let mut usage = Vec::new();
    for (name, served) in host.realms.all().iter() {
        let labels = vec![("realm", name.clone()), ("tenant", served.settings.tenant.clone())];
        served.realm.peek(|realm| {
            counters.push((labels.clone(), realm.counters()));
            usage.push((labels, realm.usage()));
        });
    }
    metrics.add_all(REALM_COUNTERS, &counters);
    metrics.add_all(REALM_GAUGES, &usage);
}

fn add_tenants(host: &Host, metrics: &mut Metrics) {
    let quotas = host.quota_usage();
    let labels =
        |usage: &QuotaUsage| vec![("tenant", usage.tenant.clone()), ("quota", usage.quota.into())];
    let used = quotas.iter().filter_map(|usage| Some((labels(usage), usage.used?)));
    metrics.add("crosstie_tenant_usage", "What a tenant uses of this worker.", used);
    let limits = quotas.iter().filter_map(|usage| Some((labels(usage), usage.limit?)));
    metrics.add("crosstie_tenant_quota", "What it may use.", limits);

    let tenants = host.tenants.all();
    let tenants: Vec<_> =
        tenants.values().map(|tenant| (tenant.labels(), tenant.clone())).collect();
    metrics.add_all(TENANT_COUNTERS, &tenants);
}

fn add_budget(host: &Host, metrics: &mut Metrics) {
    let budget = &host.budget;
    let help = "The memory that the worker keeps within.";
    metrics.add_single("crosstie_memory_limit_bytes", help, budget.limit() as u64);
    let help = "The memory that the process holds, without its mapped program.";
    let resident = budget::resident_bytes().map(|bytes| (Vec::new(), bytes as u64));
    metrics.add("crosstie_memory_resident_bytes", help, resident);

    let tenants = host.tenants.all();
    let charges = tenants.values().flat_map(|tenant| {
        [Pool::Held, Pool::Queues, Pool::Input].map(|pool| {
            let labels = vec![("tenant", tenant.name().into()), ("pool", pool.name().into())];
            (labels, tenant.share.used(pool) as u64)
        })
    });
    metrics.add("crosstie_tenant_memory_bytes", "What a tenant is charged in each pool.", charges);
    let strangers = budget.strangers().used(Pool::Connections) as u64;
    let help = "Connections on which nobody has logged in yet.";
    metrics.add_single("crosstie_connections_before_login", help, strangers);
    let evictions =
        Eviction::ALL.map(|(cause, name)| (vec![("cause", name.into())], budget.evictions(cause)));
    metrics.add(
        "crosstie_evictions_total",
        "Connections ended to make room for others.",
        evictions,
    );
}
