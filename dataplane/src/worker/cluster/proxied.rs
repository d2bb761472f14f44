//! The sessions that a worker has through proxies.

use std::collections::HashMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};

use crosstie_identity::Grant;
use crosstie_router::SessionKey;

use super::errand::Client;
use crate::worker::lock;
use crate::worker::realms::{Served, SharedRealm};

type Session = (Arc<SharedRealm>, SessionKey);

/// Which proxy each of them came through, for when that proxy shuts down.
#[derive(Default)]
pub(super) struct Register {
    sessions: Mutex<HashMap<u64, (Arc<str>, Session)>>,
    last: AtomicU64,
}

impl Register {
    pub(super) fn sessions_of(&self, proxy: &str) -> Vec<Session> {
        let sessions = lock(&self.sessions);
        sessions
            .values()
            .filter(|(via, _)| &**via == proxy)
            .map(|(_, session)| session.clone())
            .collect()
    }
}

/// A proxy's word for the client on one connection. It holds for one session.
pub(in crate::worker) struct Vouched {
    register: Arc<Register>,
    number: u64,
    proxy: Arc<str>,
    served: Served,
    /// It is taken by the one session.
    grant: Option<Grant>,
    pub(in crate::worker) trace: Option<crate::worker::traces::Seed>,
}

impl Vouched {
    pub(super) fn new(
        register: Arc<Register>,
        proxy: String,
        served: Served,
        client: Client,
    ) -> Self {
        let number = register.last.fetch_add(1, Ordering::Relaxed);
        let Client {
            proxy_terms,
            proxy_authid,
            proxy_authrole,
            proxy_authmethod,
            proxy_trace: trace,
            ..
        } = client;
        let grant = Some(Grant::on(proxy_terms, proxy_authid, proxy_authrole, proxy_authmethod));
        Self { register, number, proxy: proxy.into(), served, grant, trace }
    }

    /// The grounds for a session in the realm that the client names, if that is the one.
    pub(in crate::worker) fn admission(&mut self, realm: &str) -> Option<(Served, Grant)> {
        let grant = self.grant.take().filter(|_| realm == self.served.settings.name)?;
        Some((self.served.clone(), grant))
    }

    pub(in crate::worker) fn joined(&self, session: SessionKey) {
        let session = (self.served.realm.clone(), session);
        lock(&self.register.sessions).insert(self.number, (self.proxy.clone(), session));
    }
}

impl Drop for Vouched {
    fn drop(&mut self) {
        lock(&self.register.sessions).remove(&self.number);
    }
}
