//! A role's permissions.
//!
//! Crossbar takes the entry whose URI is the longest start of the one in question. If that entry is
//! not a prefix, every longer URI is denied. Its wildcards then apply only to components in lower
//! case, so ours, which match any, may not add to what the other entries allow.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use super::part::Part;

const ACTIONS: [&str; 4] = ["call", "register", "publish", "subscribe"];

#[derive(Clone, Default)]
struct Rule {
    allow: Vec<&'static str>,
    discloses: bool,
}

pub(super) fn everything() -> Vec<Value> {
    vec![json!({"uri": "", "match": "prefix", "allow": ACTIONS})]
}

fn rule(entry: &Part<'_>) -> Rule {
    entry.pass_over(&["cache"]);
    let allow: Vec<_> =
        ACTIONS.into_iter().filter(|action| entry.get("allow").get(action).is_true()).collect();
    let senders = [("call", "caller"), ("publish", "publisher")];
    let wishes = senders
        .map(|(action, who)| (allow.contains(&action), entry.get("disclose").get(who).is_true()));
    let wishes: Vec<_> =
        wishes.iter().filter(|(may_send, _)| *may_send).map(|(_, wish)| *wish).collect();
    if wishes == [true, false] || wishes == [false, true] {
        entry
            .get("disclose")
            .leave("callers and publishers are disclosed alike, so both are on request");
    }
    if !entry.peek("validate").is_null() {
        entry.leave("payloads are not validated, so it denies");
        return Rule::default();
    }
    Rule { allow, discloses: !wishes.is_empty() && !wishes.contains(&false) }
}

/// The URI and match policy, of which older files write the latter with stars.
fn pattern(entry: &Part<'_>) -> Option<(String, String)> {
    let uri = entry.get("uri").value().as_str()?;
    Some(match (entry.get("match").text(), uri.matches('*').count()) {
        (Some(policy), _) => (uri.into(), policy),
        (None, 0) => (uri.into(), "exact".into()),
        (None, 1) if uri.ends_with('*') => (uri.replace('*', ""), "prefix".into()),
        (None, _) => (uri.replace('*', ""), "wildcard".into()),
    })
}

pub(super) fn read(list: &Part<'_>, has_meta_api: bool) -> Vec<Value> {
    let (mut prefixes, mut exact, mut wildcards) =
        (BTreeMap::new(), BTreeMap::new(), BTreeMap::new());
    for entry in list.items() {
        let is_plain = |uri: &str| {
            uri.len() <= 255
                && !uri.contains(|c: char| "*#".contains(c) || c.is_whitespace() || c.is_control())
        };
        let found = pattern(&entry)
            .filter(|(uri, _)| is_plain(uri) && (uri.contains("..") || !uri.starts_with('.')));
        let Some((uri, policy)) = found else {
            list.leave(
                "one entry's URI is not valid, and may have denied, so the role may do nothing",
            );
            return Vec::new();
        };
        let rule = rule(&entry);
        if uri.contains("..") {
            wildcards.insert(uri, (rule, entry));
            continue;
        }
        exact.remove(&uri);
        if policy == "prefix" {
            prefixes.insert(uri, rule);
            continue;
        }
        prefixes.insert(uri.clone(), Rule::default());
        if uri.is_empty() || uri.ends_with('.') || policy != "exact" {
            entry.leave("Crossbar matches it to no URI, but denies all that begin with it");
        } else {
            exact.insert(uri, rule);
        }
    }
    if !has_meta_api {
        prefixes.retain(|uri, _| !uri.starts_with("wamp."));
        exact.retain(|uri, _| !uri.starts_with("wamp."));
        prefixes.insert("wamp.".into(), Rule::default());
    }
    let narrowed = |(uri, (rule, entry)): (&String, &(Rule, Part<'_>))| {
        let stem = uri.split("..").next().unwrap_or_default();
        let above = prefixes
            .iter()
            .rfind(|(prefix, _)| stem.starts_with(&**prefix))
            .map(|(_, rule)| rule.clone());
        let below = prefixes
            .iter()
            .filter(|(prefix, _)| prefix.starts_with(stem))
            .map(|(_, rule)| rule.clone());
        let others = wildcards.values().map(|(rule, _)| rule.clone());
        let mut own = rule.clone();
        for other in below.chain(others).chain([above.unwrap_or_default()]) {
            own.allow.retain(|action| other.allow.contains(action));
        }
        if own.allow != rule.allow {
            entry.remark(
                "narrowed; Crosstie's wildcards match more than Crossbar's, so widen it by hand",
            );
        }
        (uri.clone(), own)
    };
    let wildcards: BTreeMap<_, _> = wildcards.iter().map(narrowed).collect();
    // A denial that no shorter prefix overrides says nothing.
    let allowing: Vec<_> = prefixes
        .iter()
        .filter(|(_, rule)| !rule.allow.is_empty())
        .map(|(uri, _)| uri.clone())
        .collect();
    prefixes.retain(|uri, _| allowing.iter().any(|shorter| uri.starts_with(shorter)));
    let mut permissions = Vec::new();
    for (policy, rules) in [("prefix", prefixes), ("wildcard", wildcards), ("exact", exact)] {
        for (uri, Rule { allow, discloses }) in rules {
            let mut permission = json!({"uri": uri, "match": policy, "allow": allow});
            if discloses {
                permission["disclose"] = json!("Always");
            }
            permissions.push(permission);
        }
    }
    permissions
}
