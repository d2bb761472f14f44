//! Changing a realm's configuration under its sessions.

use alloc::vec::Vec;

use crosstie_wamp::reason as standard;

use crate::features::Feature;
use crate::{Ending, Realm, RealmConfig, Refusal};

impl Realm {
    /// Changes the configuration while sessions go on. Subscriptions and registrations that are
    /// no longer allowed are revoked, and only sessions whose role or way in has gone are ended.
    pub fn configure(&mut self, config: RealmConfig) {
        let mut roles = Vec::new();
        for key in self.open_sessions().map(|(key, _)| key).collect::<Vec<_>>() {
            let (session, name) = (&self.sessions[key], self.origin(key).authrole);
            let admitted = &*session.authmethod != crate::joining::ANONYMOUS
                || session.features.has(Feature::DynamicProvider)
                || config.anonymous_role.as_deref() == Some(name);
            match config.role_named(name).filter(|_| admitted) {
                None if session.is_client() => {
                    let refusal =
                        Refusal::new(standard::NO_SUCH_ROLE, "the session's role was taken away");
                    self.end(key, Ending::Dismissed, Some(refusal));
                }
                role => roles.push((key, role.unwrap_or(usize::MAX))),
            }
        }
        self.settle();

        self.config = config;
        roles.iter().for_each(|(key, role)| self.sessions[*key].role = *role);
        for (key, _) in roles {
            if self.sessions[key].is_client() {
                self.revoke_forbidden_subscriptions(key);
                self.revoke_forbidden_registrations(key);
            }
        }
        self.configure_history();
        self.trim_retained();
        self.settle();
    }
}
