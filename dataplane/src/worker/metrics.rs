//! The worker's metrics, in Prometheus's text format. Labels name only what resources declare.

use std::fmt::Write;

use crosstie_router::{Counters, Usage};
use hyper::header::HeaderValue;

use super::Shared;
use super::status::Quota;

pub(super) const CONTENT_TYPE: HeaderValue =
    HeaderValue::from_static("text/plain; version=0.0.4; charset=utf-8");

/// A name, its help text, and where its value is.
type Metric<T, V> = (&'static str, &'static str, fn(&T) -> V);

const COUNTERS: [Metric<Counters, u64>; 16] = [
    ("sessions_joined_total", "Sessions that joined.", |c| c.sessions_joined),
    ("calls_total", "Calls that reached a callee.", |c| c.calls),
    ("publications_total", "Publications accepted.", |c| c.publications),
    ("events_total", "Events queued for subscribers.", |c| c.events),
    ("events_dropped_total", "Events lost to a full queue, a size limit or a serializer.", |c| {
        c.events_dropped
    }),
    ("callee_queue_full_total", "Calls refused because the callee's queue was full.", |c| {
        c.callee_queue_full
    }),
    ("caller_queue_full_total", "Calls cancelled because the caller's queue was full.", |c| {
        c.caller_queue_full
    }),
    ("calls_timed_out_total", "Calls that timed out.", |c| c.calls_timed_out),
    ("not_authorized_total", "Requests that the session's role does not allow.", |c| {
        c.not_authorized
    }),
    ("limit_exceeded_total", "Requests refused because a pool was full.", |c| c.limit_exceeded),
    ("slow_consumers_total", "Sessions ended because they did not read.", |c| c.slow_consumers),
    ("protocol_violations_total", "Sessions ended because they broke the protocol.", |c| {
        c.protocol_violations
    }),
    ("retained_evicted_total", "Retained events lost to the size limit.", |c| c.retained_evicted),
    ("link_events_total", "Events sent to other workers, once for each.", |c| c.link_events),
    ("link_events_lost_total", "Events that a replay could not make up for.", |c| {
        c.link_events_lost
    }),
    ("links_lost_total", "Links that were up and went down.", |c| c.links_lost),
];

const GAUGES: [Metric<Usage, usize>; 7] = [
    ("sessions", "Sessions.", |u| u.sessions),
    ("subscriptions", "Subscriptions, once for each subscriber.", |u| u.subscriptions),
    ("registrations", "Registrations, once for each callee.", |u| u.registrations),
    ("pending_calls", "Calls that wait for their result.", |u| u.pending_calls),
    ("operation_bytes", "Bytes kept for pending calls.", |u| u.operation_bytes),
    ("observations", "Shared payloads that a subscriber has yet to flush.", |u| u.observations),
    ("retained_bytes", "Bytes of retained events.", |u| u.retained_bytes),
];

pub(super) fn render(shared: &Shared) -> String {
    let realms: Vec<_> = (shared.realms.all().iter())
        .map(|(name, served)| {
            let labels = format!(
                "{{realm=\"{}\",tenant=\"{}\"}}",
                escape(name),
                escape(&served.settings.tenant)
            );
            served.realm.peek(|realm| (labels, realm.counters(), realm.usage()))
        })
        .collect();
    let mut text = String::new();
    let open = shared.connections.open() as u64;
    family(&mut text, "connections", "Open connections.", [("", open)]);
    let refused = shared.connections.refused();
    family(
        &mut text,
        "connections_refused_total",
        "Connections refused at the limit.",
        [("", refused)],
    );
    let missing = super::cluster::missing_links(shared).len() as u64;
    family(&mut text, "links_missing", "Links to other workers that are not up.", [("", missing)]);
    for (name, help, value) in COUNTERS {
        family(
            &mut text,
            name,
            help,
            realms.iter().map(|(labels, counters, _)| (&**labels, value(counters))),
        );
    }
    for (name, help, value) in GAUGES {
        family(
            &mut text,
            name,
            help,
            realms.iter().map(|(labels, _, usage)| (&**labels, value(usage) as u64)),
        );
    }
    tenants(shared, &mut text);
    shared.services.metrics(&mut text);
    text
}

/// What each tenant uses, beside its quotas.
pub(super) fn quotas(shared: &Shared) -> Vec<Quota> {
    let (tenants, realms) = (shared.tenants.all(), shared.realms.all());
    let mut pools = std::collections::HashMap::<&str, [u64; 4]>::new();
    for served in realms.values() {
        let own = served.realm.peek(|realm| {
            let (usage, queued) = (realm.usage(), realm.backlogs().map(|(_, bytes)| bytes).sum());
            [usage.subscriptions, usage.registrations, usage.pending_calls, queued]
        });
        let sums = pools.entry(&served.settings.tenant).or_default();
        sums.iter_mut().zip(own).for_each(|(sum, own)| *sum += own as u64);
    }
    let mut all = Vec::new();
    for (name, tenant) in tenants.iter() {
        let [subscriptions, registrations, calls, queued] =
            pools.remove(&**name).unwrap_or_default();
        let quotas = tenant.settings().quotas;
        let wide = |limit: Option<u32>| limit.map(u64::from);
        for (quota, used, limit) in [
            ("connections", Some(tenant.connections() as u64), wide(quotas.connections)),
            ("messagesPerSecond", None, wide(quotas.messages_per_second)),
            ("subscriptions", Some(subscriptions), wide(quotas.subscriptions)),
            ("registrations", Some(registrations), wide(quotas.registrations)),
            ("callsInFlight", Some(calls), wide(quotas.calls_in_flight)),
            ("queuedBytes", Some(queued), quotas.queued_bytes),
            ("storedBytes", Some(tenant.quotas.stored()), quotas.stored_bytes),
        ] {
            all.push(Quota { tenant: name.clone(), name: quota.into(), used, limit });
        }
    }
    all
}

fn tenants(shared: &Shared, text: &mut String) {
    let [mut used, mut limits, mut messages, mut refusals] = [const { Vec::new() }; 4];
    for quota in quotas(shared) {
        let labels = format!("{{tenant=\"{}\",quota=\"{}\"}}", escape(&quota.tenant), quota.name);
        used.extend(quota.used.map(|used| (labels.clone(), used)));
        limits.extend(quota.limit.map(|limit| (labels, limit)));
    }
    for (name, tenant) in shared.tenants.all().iter() {
        let labels = format!("{{tenant=\"{}\"}}", escape(name));
        messages.push((labels.clone(), tenant.quotas.messages()));
        refusals.push((labels, tenant.quotas.refusals()));
    }
    for (name, help, samples) in [
        ("tenant_usage", "What a tenant uses of this worker.", used),
        ("tenant_quota", "What it may use.", limits),
        ("tenant_messages_total", "Messages and requests from its clients.", messages),
        (
            "tenant_refusals_total",
            "Connections, requests and bytes refused by its quotas.",
            refusals,
        ),
    ] {
        family(text, name, help, samples.iter().map(|(labels, value)| (&**labels, *value)));
    }
}

/// Appends one metric. Each sample has its labels, in braces.
pub(crate) fn family<'a>(
    text: &mut String,
    name: &str,
    help: &str,
    samples: impl IntoIterator<Item = (&'a str, u64)>,
) {
    let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
    let _ = writeln!(text, "# HELP crosstie_{name} {help}\n# TYPE crosstie_{name} {kind}");
    for (labels, value) in samples {
        let _ = writeln!(text, "crosstie_{name}{labels} {value}");
    }
}

pub(crate) fn escape(label: &str) -> String {
    label.replace('\\', r"\\").replace('"', "\\\"").replace('\n', r"\n")
}
