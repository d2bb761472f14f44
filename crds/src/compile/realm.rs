//! An ApplicationRealm's name, roles and history.

use std::collections::{BTreeMap, BTreeSet};

use super::{Inputs, Name, Reason, Verdict, as_set, bridge, reference, syntax};
use crate::resources::{ApplicationRealm, EventHistorySpec, RoleSpec};
use crate::snapshot::{EventHistory, Match, Permission, ROUTER_ROLE, Realm, RealmLimits, Role};

/// What older realms of a cluster have taken. An invalid realm keeps its claims, so that a slip in
/// it does not hand its clients to another tenant.
#[derive(Default)]
pub(super) struct Claims {
    names: BTreeMap<String, Name>,
    pub(super) bridge_paths: BTreeMap<String, Name>,
}

pub(super) fn compile(
    resource: &Name,
    realm: &ApplicationRealm,
    anonymous_role: Option<&str>,
    inputs: &Inputs,
    claims: &mut Claims,
    verdict: &mut Verdict,
) -> Option<Realm> {
    let spec = &realm.spec;
    let (name, field) = match &spec.name {
        Some(name) => (name, "spec.name"),
        None => (&resource.name, "metadata.name"),
    };
    verdict.check(field, syntax::uri(name, Match::Exact));
    let holder = claims.names.entry(name.clone()).or_insert_with(|| resource.clone());
    if holder != resource {
        let message = format!("ApplicationRealm `{holder}` already has the realm name `{name}`");
        verdict.report(Reason::Conflict, field, message);
        return None;
    }
    let roles = roles(&spec.roles, verdict);
    let event_history = event_history(&spec.event_history, verdict);
    let valid = verdict.problems.is_empty();
    let http_bridges = bridge::compile(resource, spec, inputs, claims, verdict);
    valid.then(|| Realm {
        name: name.clone(),
        tenant: reference::owner(resource, realm).to_string(),
        group: spec.placement.as_ref().map(|p| p.worker_group.clone()).unwrap_or_default(),
        anonymous_role: anonymous_role
            .filter(|name| roles.iter().any(|role| role.name == *name))
            .map(str::to_owned),
        roles,
        strict_request_ids: spec.strict_request_ids,
        call_timeout_unit: spec.call_timeout_unit,
        slow_subscriber: spec.slow_subscriber,
        event_history,
        http_bridges,
        limits: RealmLimits {
            max_sessions: spec.limits.max_sessions,
            max_subscriptions: spec.limits.max_subscriptions,
            max_registrations: spec.limits.max_registrations,
            max_pending_calls: spec.limits.max_pending_calls,
            max_retained_bytes: spec.limits.max_retained_bytes,
            max_call_seconds: spec.limits.max_call_seconds,
        },
    })
}

fn roles(specs: &[RoleSpec], verdict: &mut Verdict) -> Vec<Role> {
    let mut roles = BTreeMap::new();
    for (index, spec) in specs.iter().enumerate() {
        let at = format!("spec.roles[{index}]");
        let patterns = spec.permissions.iter().map(|p| (&*p.uri, p.r#match));
        check_patterns(patterns, &format!("{at}.permissions"), verdict);
        let permissions = spec.permissions.iter().map(|spec| Permission {
            uri: spec.uri.clone(),
            r#match: spec.r#match,
            allow: as_set(&spec.allow),
            disclose: spec.disclose,
        });
        let mut permissions: Vec<_> = permissions.collect();
        permissions.sort_by(|a, b| (&a.uri, a.r#match).cmp(&(&b.uri, b.r#match)));
        if spec.name == ROUTER_ROLE {
            verdict.invalid(format!("{at}.name"), "this role is the router's own");
        }
        if let Some(authorizer) = &spec.authorizer {
            let uri = syntax::uri(&authorizer.procedure, Match::Exact);
            verdict.check(format!("{at}.authorizer.procedure"), uri);
            if !permissions.is_empty() {
                verdict.invalid(&at, "set `permissions` or `authorizer`, not both");
            }
        }
        let role =
            Role { name: spec.name.clone(), permissions, authorizer: spec.authorizer.clone() };
        if roles.insert(&spec.name, role).is_some() {
            verdict.invalid(format!("{at}.name"), format!("another role is named `{}`", spec.name));
        }
    }
    roles.into_values().collect()
}

fn event_history(specs: &[EventHistorySpec], verdict: &mut Verdict) -> Vec<EventHistory> {
    check_patterns(specs.iter().map(|h| (&*h.uri, h.r#match)), "spec.eventHistory", verdict);
    let history = specs.iter().map(|spec| EventHistory {
        uri: spec.uri.clone(),
        r#match: spec.r#match,
        max_events: spec.max_events,
        max_bytes: spec.max_bytes,
    });
    let mut history: Vec<_> = history.collect();
    history.sort_by(|a, b| (&a.uri, a.r#match).cmp(&(&b.uri, b.r#match)));
    history
}

fn check_patterns<'a>(
    patterns: impl Iterator<Item = (&'a str, Match)>,
    list: &str,
    verdict: &mut Verdict,
) {
    let mut seen = BTreeSet::new();
    for (index, (uri, policy)) in patterns.enumerate() {
        let rule = match seen.insert((uri, policy)) {
            true => syntax::uri(uri, policy),
            false => Err(format!("an earlier entry has the same `uri` ({uri:?}) and `match`")),
        };
        if let Err(message) = rule {
            verdict.invalid(format!("{list}[{index}].uri"), message);
        }
    }
}
