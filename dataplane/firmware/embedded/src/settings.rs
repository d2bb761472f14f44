//! What `crosstie-configure` makes of the manifests: constant data, which stays in flash.

use crosstie::auth::{self, Principals};
use crosstie::router::{self, Exhausted, RealmConfig, Rule};
pub use crosstie::router::{Action, Disclose, SlowSubscriber, TimeoutUnit};
pub use crosstie::wamp::Match;
use crosstie::wamp::Pattern;

use crate::Sizes;

/// One realm, and who may join it. The fields are those of the resources.
#[expect(missing_docs, reason = "the resources define each field")]
pub struct Settings {
    pub realm: &'static str,
    pub anonymous_role: Option<&'static str>,
    pub roles: &'static [Role],
    pub principals: &'static [Principal],
    pub strict_request_ids: bool,
    pub call_timeout_unit: TimeoutUnit,
    pub slow_subscriber: SlowSubscriber,
    pub max_sessions: usize,
    pub max_subscriptions: usize,
    pub max_registrations: usize,
    pub max_pending_calls: usize,
    pub max_call_seconds: u32,
    pub max_connections: usize,
    pub max_message_bytes: usize,
    pub max_nesting: u8,
    pub max_queue_bytes: usize,
    pub handshake_timeout_seconds: u32,
}

/// A role's name, and its permissions.
pub struct Role(pub &'static str, pub &'static [Permission]);

/// A pattern, how it matches, what it allows, and when the sender is disclosed.
pub struct Permission(pub &'static str, pub Match, pub &'static [Action], pub Disclose);

/// Someone who may log in.
pub struct Principal {
    /// The `authid`.
    pub name: &'static str,
    /// The `authrole`.
    pub role: &'static str,
    /// The SHA-256 digest of its ticket.
    pub ticket_digest: Option<[u8; 32]>,
    /// Its Ed25519 keys.
    pub public_keys: &'static [[u8; 32]],
}

/// Who a device is.
pub struct Identity {
    /// The `authid` of its own session, and what its procedures and topics begin with.
    pub name: &'static str,
    /// The role of its own session.
    pub role: &'static str,
    /// The realm that it joins on another router.
    pub uplink: Option<Uplink>,
}

/// How a device joins a realm on another router.
pub struct Uplink {
    /// The realm's name.
    pub realm: &'static str,
    /// An `authid` and its ticket. Without them the device joins anonymously.
    pub login: Option<(&'static str, &'static str)>,
}

impl Settings {
    /// `sizes`, lowered to the manifests' limits.
    pub(crate) fn bound(&self, sizes: Sizes) -> Sizes {
        Sizes {
            connections: sizes.connections.min(self.max_connections),
            message_bytes: sizes.message_bytes.min(self.max_message_bytes),
            nesting: sizes.nesting.min(self.max_nesting),
            queue_bytes: sizes.queue_bytes.min(self.max_queue_bytes),
            subscriptions: sizes.subscriptions.min(self.max_subscriptions),
            registrations: sizes.registrations.min(self.max_registrations),
            pending_calls: sizes.pending_calls.min(self.max_pending_calls),
        }
    }

    pub(crate) fn realm_config(&self, sizes: &Sizes) -> Result<RealmConfig, Exhausted> {
        let mut config = RealmConfig::new(self.realm);
        config.roles.try_reserve_exact(self.roles.len())?;
        for Role(name, permissions) in self.roles {
            let mut role = router::Role::new(*name);
            for Permission(uri, policy, actions, disclose) in *permissions {
                let pattern = Pattern::new(uri, *policy).expect("compiled patterns are valid");
                role.permit(pattern, Rule::allow(actions.iter().copied()).disclose(*disclose))?;
            }
            config.roles.push(role);
        }
        config.anonymous_role = self.anonymous_role.map(Into::into);
        config.strict_request_ids = self.strict_request_ids;
        config.call_timeout_unit = self.call_timeout_unit;
        config.slow_subscriber = self.slow_subscriber;
        let limits = &mut config.limits;
        limits.sessions = self.max_sessions;
        limits.subscriptions = sizes.subscriptions;
        limits.registrations = sizes.registrations;
        limits.pending_calls = sizes.pending_calls;
        limits.operation_bytes = sizes.queue_bytes;
        limits.queue_bytes = sizes.queue_bytes;
        limits.call_ms = u64::from(self.max_call_seconds) * 1000;
        // One thread writes each queue as soon as it can, in one piece.
        (limits.burst_bytes, limits.observations) = (0, 0);
        Ok(config)
    }

    pub(crate) fn principals(&self) -> Principals {
        Principals::new(self.principals.iter().map(|each| {
            let mut principal = auth::Principal::new(each.name, each.role);
            if let Some(digest) = each.ticket_digest {
                principal.set_ticket_digest(digest);
            }
            each.public_keys.iter().for_each(|key| principal.add_public_key(*key));
            principal
        }))
    }
}
