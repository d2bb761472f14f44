//! Feature announcement: what this build offers, and what each client says that it supports.

use crosstie_wamp::{Dict, Scratch, View, Writer};

// Constants rather than `cfg` attributes: every combination is type-checked at once, and the
// linker drops what is switched off.
pub(crate) const ADVANCED_RPC: bool = cfg!(feature = "advanced-rpc");
pub(crate) const MESH: bool = cfg!(feature = "mesh");
pub(crate) const META: bool = cfg!(feature = "meta");
pub(crate) const RETENTION: bool = cfg!(feature = "retention");

/// Whether memory is counted and long work is cut into slices, for a host that many tenants share.
/// A microcontroller has one realm and a fixed heap, and no flash to spare for this.
pub(crate) const SHARED_HOST: bool = META && !cfg!(target_os = "none");

const BROKER: [(&str, bool); 12] = [
    ("event_history", META),
    ("event_retention", RETENTION),
    ("pattern_based_subscription", true),
    ("payload_encryption_cryptobox", true),
    ("payload_passthru_mode", true),
    ("payload_transparency", true),
    ("publisher_exclusion", true),
    ("publisher_identification", true),
    ("session_meta_api", META),
    ("subscriber_blackwhite_listing", true),
    ("subscription_meta_api", META),
    ("subscription_revocation", true),
];

const DEALER: [(&str, bool); 15] = [
    ("call_canceling", ADVANCED_RPC),
    ("call_reroute", ADVANCED_RPC),
    ("call_timeout", ADVANCED_RPC),
    ("caller_identification", true),
    ("pattern_based_registration", ADVANCED_RPC),
    ("payload_encryption_cryptobox", true),
    ("payload_passthru_mode", true),
    ("payload_transparency", true),
    ("progressive_call_invocations", ADVANCED_RPC),
    ("progressive_call_results", ADVANCED_RPC),
    ("registration_meta_api", META),
    ("registration_revocation", true),
    ("session_meta_api", META),
    ("shared_registration", ADVANCED_RPC),
    ("testament_meta_api", META),
];

/// Writes the `roles` of WELCOME.
pub(crate) fn write_router_roles(roles: &mut Writer<'_>, with_features: bool) {
    for (role, features) in [("broker", &BROKER[..]), ("dealer", &DEALER[..])] {
        roles.key(role).dict(|role| {
            role.key("features").dict(|dict| {
                for (name, _) in features.iter().filter(|(_, on)| *on && with_features) {
                    dict.key(name).bool(true);
                }
            });
        });
    }
}

/// A client feature that changes what the router sends or accepts.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Feature {
    CalleeCanceling,
    CalleePassthru,
    CalleeProgressiveInvocations,
    CalleeReroute,
    CalleeRevocation,
    CallerPassthru,
    PublisherPassthru,
    SubscriberRevocation,
    /// Not announced, but it travels to other workers with what is.
    DynamicProvider,
}

const CLIENT: [(&str, &str, Feature); 8] = [
    ("callee", "call_canceling", Feature::CalleeCanceling),
    ("callee", "payload_passthru_mode", Feature::CalleePassthru),
    ("callee", "progressive_call_invocations", Feature::CalleeProgressiveInvocations),
    ("callee", "call_reroute", Feature::CalleeReroute),
    ("callee", "registration_revocation", Feature::CalleeRevocation),
    ("caller", "payload_passthru_mode", Feature::CallerPassthru),
    ("publisher", "payload_passthru_mode", Feature::PublisherPassthru),
    ("subscriber", "subscription_revocation", Feature::SubscriberRevocation),
];

/// The features that one client announced.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Features(pub(crate) u16);

impl Features {
    /// A link passes everything on; the workers at its ends know their own clients.
    pub(crate) const ALL: Self = Self(u16::MAX);
    pub(crate) fn read(roles: &Dict<'_>, scratch: &Scratch) -> Self {
        let announced = |role: &str, name: &str| {
            let features = roles.get(role, scratch)?.as_dict()?.get("features", scratch)?;
            features.as_dict()?.get(name, scratch).and_then(View::as_bool)
        };
        let on = CLIENT.iter().filter(|(role, name, _)| announced(role, name) == Some(true));
        let mut bits = on.fold(0, |bits, (.., feature)| bits | 1 << *feature as u16);
        // Autobahn for Python, the one client with this feature, also announces revocation, but
        // closes its connection when a subscription is revoked.
        if announced("subscriber", "payload_encryption_cryptobox") == Some(true) {
            bits &= !(1 << Feature::SubscriberRevocation as u16);
        }
        Self(bits)
    }

    #[inline]
    pub(crate) const fn has(self, feature: Feature) -> bool {
        self.0 & 1 << feature as u16 != 0
    }
}
