//! What each tenant uses of this worker, beside its quotas.

use std::collections::HashMap;

use crate::Host;

/// One tenant's use of one quota.
pub struct QuotaUsage {
    /// The tenant's `namespace/name`.
    pub tenant: String,
    /// The quota, as the Tenant's field is named.
    pub quota: &'static str,
    /// What is in use. The rate of messages has no such figure.
    pub used: Option<u64>,
    /// The limit, if the tenant has one.
    pub limit: Option<u64>,
}

/// The sums over one tenant's realms.
#[derive(Default)]
struct RealmSums {
    subscriptions: u64,
    registrations: u64,
    calls: u64,
    queued_bytes: u64,
}

impl Host {
    /// Every quota of every tenant, limited or not. It takes each realm's lock in turn.
    pub fn quota_usage(&self) -> Vec<QuotaUsage> {
        let realms = self.realms.all();
        let mut sums = HashMap::<&str, RealmSums>::new();
        for served in realms.values() {
            let sums = sums.entry(&served.settings.tenant).or_default();
            served.realm.peek(|realm| {
                let usage = realm.usage();
                sums.subscriptions += usage.subscriptions as u64;
                sums.registrations += usage.registrations as u64;
                sums.calls += usage.pending_calls as u64;
                sums.queued_bytes += realm.backlogs().map(|(_, bytes)| bytes as u64).sum::<u64>();
            });
        }
        let mut all = Vec::new();
        for (name, tenant) in self.tenants.all().iter() {
            let sums = sums.remove(name.as_str()).unwrap_or_default();
            let limits = tenant.settings().quotas;
            let mut add = |quota, used, limit| {
                all.push(QuotaUsage { tenant: name.clone(), quota, used, limit })
            };
            let wide = |limit: Option<u32>| limit.map(u64::from);
            add("connections", Some(tenant.connections() as u64), wide(limits.connections));
            add("messagesPerSecond", None, wide(limits.messages_per_second));
            add("subscriptions", Some(sums.subscriptions), wide(limits.subscriptions));
            add("registrations", Some(sums.registrations), wide(limits.registrations));
            add("callsInFlight", Some(sums.calls), wide(limits.calls_in_flight));
            add("queuedBytes", Some(sums.queued_bytes), limits.queued_bytes);
            add("storedBytes", Some(tenant.quotas.stored()), limits.stored_bytes);
        }
        all
    }
}
