//! The sessions that a worker has through proxies.

use std::collections::HashMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};

use crosstie_router::{Admission, SessionKey};

use super::errand::Client;
use crate::worker::lock;
use crate::worker::realms::SharedRealm;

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
    realm: Arc<SharedRealm>,
    client: Client,
    used: bool,
}

impl Vouched {
    pub(super) fn new(
        register: Arc<Register>,
        proxy: String,
        realm: Arc<SharedRealm>,
        client: Client,
    ) -> Self {
        let number = register.last.fetch_add(1, Ordering::Relaxed);
        Self { register, number, proxy: proxy.into(), realm, client, used: false }
    }

    /// The grounds for a session in the realm that the client names, if that is the one.
    pub(in crate::worker) fn admission(
        &self,
        realm: &str,
    ) -> Option<(Arc<SharedRealm>, Admission<'_>)> {
        let Client {
            proxy_realm,
            proxy_authid: authid,
            proxy_authrole: role,
            proxy_authmethod: method,
            ..
        } = &self.client;
        (realm == proxy_realm && !self.used)
            .then(|| (self.realm.clone(), Admission::Authenticated { authid, role, method }))
    }

    pub(in crate::worker) fn joined(&mut self, session: SessionKey) {
        self.used = true;
        lock(&self.register.sessions)
            .insert(self.number, (self.proxy.clone(), (self.realm.clone(), session)));
    }
}

impl Drop for Vouched {
    fn drop(&mut self) {
        lock(&self.register.sessions).remove(&self.number);
    }
}
