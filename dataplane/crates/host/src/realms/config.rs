//! From a snapshot's realm to the router's configuration.

use std::error::Error;

use crosstie_crds::snapshot;
use crosstie_router::{
    Action, Disclose, HistoryConfig, RealmConfig, Role, Rule, SlowSubscriber, TimeoutUnit,
};
use crosstie_wamp::{Match, Pattern, Serializer, UriError};

pub(super) fn realm_config(
    realm: &snapshot::Realm,
    connections: &snapshot::ConnectionLimits,
) -> Result<RealmConfig, Box<dyn Error>> {
    let mut config = RealmConfig::new(&realm.name);
    config.roles = realm.roles.iter().map(role).collect::<Result<_, _>>()?;
    let mut router_role = Role::new(snapshot::ROUTER_ROLE);
    router_role.permit(
        pattern("", snapshot::Match::Prefix)?,
        Rule::allow([Action::Call, Action::Publish]),
    )?;
    config.roles.push(router_role);
    config.anonymous_role.clone_from(&realm.anonymous_role);
    config.strict_request_ids = realm.strict_request_ids;
    config.call_timeout_unit = match realm.call_timeout_unit {
        snapshot::TimeoutUnit::Milliseconds => TimeoutUnit::Milliseconds,
        snapshot::TimeoutUnit::Seconds => TimeoutUnit::Seconds,
    };
    config.slow_subscriber = match realm.slow_subscriber {
        snapshot::SlowSubscriber::Disconnect => SlowSubscriber::Disconnect,
        snapshot::SlowSubscriber::DropOldest => SlowSubscriber::DropOldest,
    };
    for history in &realm.event_history {
        let events = history.max_events as usize;
        let bytes = history.max_bytes as usize;
        config.history.push(HistoryConfig::new(
            pattern(&history.uri, history.r#match)?,
            events,
            bytes,
        ));
    }
    let limits = &mut config.limits;
    limits.sessions = realm.limits.max_sessions as usize;
    limits.subscriptions = realm.limits.max_subscriptions as usize;
    limits.registrations = realm.limits.max_registrations as usize;
    limits.pending_calls = realm.limits.max_pending_calls as usize;
    limits.retained_bytes = realm.limits.max_retained_bytes as usize;
    limits.call_ms = u64::from(realm.limits.max_call_seconds) * 1000;
    // The budget counts their bytes, and a payload that could not be shared would be copied.
    limits.observations = usize::MAX;
    limits.queue_bytes = connections.max_queue_bytes as usize;
    Ok(config)
}

fn role(role: &snapshot::Role) -> Result<Role, Box<dyn Error>> {
    if role.authorizer.is_some() {
        return Ok(Role::delegated(&role.name));
    }
    let mut compiled = Role::new(&role.name);
    for permission in &role.permissions {
        let actions = permission.allow.iter().map(|action| match action {
            snapshot::Action::Call => Action::Call,
            snapshot::Action::Register => Action::Register,
            snapshot::Action::Publish => Action::Publish,
            snapshot::Action::Subscribe => Action::Subscribe,
        });
        let rule = Rule::allow(actions).disclose(match permission.disclose {
            snapshot::Disclose::OnRequest => Disclose::OnRequest,
            snapshot::Disclose::Always => Disclose::Always,
            snapshot::Disclose::Never => Disclose::Never,
        });
        compiled.permit(pattern(&permission.uri, permission.r#match)?, rule)?;
    }
    Ok(compiled)
}

fn pattern(uri: &str, policy: snapshot::Match) -> Result<Pattern<'_>, UriError> {
    Pattern::new(
        uri,
        match policy {
            snapshot::Match::Exact => Match::Exact,
            snapshot::Match::Prefix => Match::Prefix,
            snapshot::Match::Wildcard => Match::Wildcard,
        },
    )
}

/// The codec for a serializer that a snapshot names.
pub fn serializer(serializer: snapshot::Serializer) -> Serializer {
    match serializer {
        snapshot::Serializer::Json => Serializer::Json,
        snapshot::Serializer::Msgpack => Serializer::MessagePack,
        snapshot::Serializer::Cbor => Serializer::Cbor,
    }
}
