//! The sessions that a worker has through proxies.

use std::collections::HashMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};

use crosstie_host::lock;
use crosstie_host::login::Admission;
use crosstie_host::realms::{ServedRealm, SharedRealm};
use crosstie_identity::Grant;
use crosstie_router::SessionKey;

use super::request::Client;

type Session = (Arc<SharedRealm>, SessionKey);

/// Which proxy each of them came through, for when that proxy shuts down.
#[derive(Default)]
pub(super) struct ProxiedSessions {
    sessions: Mutex<HashMap<u64, (Arc<str>, Session)>>,
    last: AtomicU64,
}

impl ProxiedSessions {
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
pub(crate) struct ProxiedClient {
    register: Arc<ProxiedSessions>,
    number: u64,
    proxy: Arc<str>,
    served: ServedRealm,
    /// It is taken by the one session.
    grant: Option<Grant>,
    pub(crate) trace: Option<crosstie_host::traces::Seed>,
}

impl ProxiedClient {
    pub(super) fn new(
        register: Arc<ProxiedSessions>,
        proxy: String,
        served: ServedRealm,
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
    pub(crate) fn admission(&mut self, realm: &str) -> Option<Admission> {
        let grant = self.grant.take().filter(|_| realm == self.served.settings.name)?;
        Some(Admission { served: self.served.clone(), grant, details: None })
    }

    pub(crate) fn joined(&self, session: SessionKey) {
        let session = (self.served.realm.clone(), session);
        lock(&self.register.sessions).insert(self.number, (self.proxy.clone(), session));
    }
}

impl Drop for ProxiedClient {
    fn drop(&mut self) {
        lock(&self.register.sessions).remove(&self.number);
    }
}
