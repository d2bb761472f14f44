//! The matcher, held against the plainest reading of the specification on seeded random patterns.

use std::collections::{BTreeMap, BTreeSet};

use crosstie_router::{Action, Realm, Role, Rule};
use crosstie_wamp::{Match, Pattern, Serializer};
use fastrand::Rng;
use serde_json::json;

use crate::host::{Client, Host, all_features, at, config, realm_with};

/// Few and alike, so that patterns overlap and prefixes end inside components.
const COMPONENTS: [&str; 5] = ["a", "ab", "abc", "b", "é"];

type Entry = (&'static str, String);

fn uri(random: &mut Rng) -> String {
    (0..random.usize(1..=4))
        .map(|_| random.choice(COMPONENTS).unwrap())
        .collect::<Vec<_>>()
        .join(".")
}

fn pattern(random: &mut Rng) -> Entry {
    let uri = uri(random);
    match random.u8(..3) {
        0 => ("exact", uri),
        1 => ("prefix", uri.chars().take(random.usize(..=uri.len())).collect()),
        _ => (
            "wildcard",
            uri.split('.')
                .map(|each| if random.bool() { each } else { "" })
                .collect::<Vec<_>>()
                .join("."),
        ),
    }
}

fn matches((policy, text): &Entry, uri: &str) -> bool {
    let (wanted, found): (Vec<_>, Vec<_>) = (text.split('.').collect(), uri.split('.').collect());
    match *policy {
        "exact" => text == uri,
        "prefix" => uri.starts_with(text),
        _ => {
            wanted.len() == found.len()
                && wanted.iter().zip(found).all(|(w, f)| w.is_empty() || *w == f)
        }
    }
}

/// The match that wins when policies rank in this order, best first.
fn best<'a>(
    entries: impl Iterator<Item = &'a Entry>,
    uri: &str,
    order: [&str; 3],
) -> Option<&'a Entry> {
    entries.filter(|entry| matches(entry, uri)).max_by_key(|(policy, text)| {
        let literals: Vec<_> =
            text.split('.').map(|each| *policy == "wildcard" && !each.is_empty()).collect();
        let length = if *policy == "prefix" { text.len() } else { 0 };
        (order.iter().rev().position(|each| each == policy), length, literals)
    })
}

/// Adds or removes a random pattern, with SUBSCRIBE or REGISTER as `code`.
fn churn(
    realm: &mut Realm,
    client: Client,
    code: u64,
    held: &mut BTreeMap<Entry, u64>,
    random: &mut Rng,
) {
    let removed = random.choice(held.keys()).filter(|_| random.u8(..5) < 2).cloned();
    let entry = removed.unwrap_or_else(|| pattern(random));
    // A broad pattern gets meta events too, but after the answer.
    let mut ask = |request| {
        realm.say(client, request);
        realm.hear(client).remove(0)
    };
    match held.remove(&entry) {
        Some(id) => assert_eq!(ask(json!([code + 2, 1, id]))[0], code + 3),
        None => {
            let answer = ask(json!([code, 1, {"match": entry.0}, entry.1]));
            assert_eq!(answer[0], code + 1, "{entry:?}");
            held.insert(entry, answer[2].as_u64().unwrap());
        }
    }
}

#[test]
fn an_event_reaches_exactly_the_subscriptions_that_match() {
    for seed in 0..20 {
        let (mut random, mut realm, mut held) =
            (Rng::with_seed(seed), realm_with(|_| ()), BTreeMap::new());
        let (subscriber, publisher) = (realm.client(), realm.client());
        for _ in 0..200 {
            churn(&mut realm, subscriber, 32, &mut held, &mut random);
            let topic = uri(&mut random);
            realm.say(publisher, json!([16, 1, {}, topic]));
            let mut reached: Vec<_> =
                realm.hear(subscriber).iter().map(|event| event[1].as_u64().unwrap()).collect();
            reached.sort_unstable();
            let expected: BTreeSet<_> = held
                .iter()
                .filter(|(entry, _)| matches(entry, &topic))
                .map(|(_, id)| *id)
                .collect();
            assert!(reached.iter().eq(&expected), "seed {seed}, {topic}");
        }
    }
}

#[test]
fn a_call_goes_to_the_exact_match_then_the_longest_prefix_then_the_best_wildcard() {
    for seed in 0..20 {
        let (mut random, mut realm, mut held) =
            (Rng::with_seed(seed), realm_with(|_| ()), BTreeMap::new());
        let (callee, caller) = (realm.client(), realm.client());
        for request in 1..200 {
            churn(&mut realm, callee, 64, &mut held, &mut random);
            let procedure = uri(&mut random);
            realm.say(caller, json!([48, request, {}, procedure]));
            let chosen =
                realm.hear(callee).first().map(|invocation| invocation[2].as_u64().unwrap());
            let expected = best(held.keys(), &procedure, ["exact", "prefix", "wildcard"]);
            assert_eq!(chosen, expected.map(|entry| held[entry]), "seed {seed}, {procedure}");
        }
    }
}

#[test]
fn the_exact_rule_decides_then_the_best_wildcard_then_the_longest_prefix_and_the_rest_is_denied() {
    for seed in 0..50 {
        let mut random = Rng::with_seed(seed);
        let rules: BTreeMap<Entry, bool> =
            (0..seed * 2).map(|_| (pattern(&mut random), random.bool())).collect();
        let mut role = Role::new("ruled");
        for ((policy, text), allowed) in &rules {
            let policy = Match::ALL.into_iter().find(|each| each.name() == *policy).unwrap();
            role.permit(
                Pattern::new(text, policy).unwrap(),
                Rule::allow(allowed.then_some(Action::Publish)),
            )
            .unwrap();
        }
        let mut config = config();
        config.roles.push(role);
        let mut realm = Realm::new(config, seed, at(0));
        let client = realm.try_join("ruled", all_features(), Serializer::Json).unwrap();
        for _ in 0..50 {
            let topic = uri(&mut random);
            let allowed = realm.ask(client, json!([16, 1, {"acknowledge": true}, topic]))[0] == 17;
            let rule = best(rules.keys(), &topic, ["exact", "wildcard", "prefix"]);
            assert_eq!(allowed, rule.is_some_and(|rule| rules[rule]), "seed {seed}, {topic}");
        }
    }
}

#[test]
fn lists_of_receivers_tell_roles_and_authids_apart() {
    let mut realm = realm_with(|_| ());
    let publisher = realm.client();
    let receivers = ["user", "admin"]
        .map(|role| realm.try_join(role, all_features(), Serializer::Json).unwrap());
    for receiver in receivers {
        realm.ask(receiver, json!([32, 1, {}, "topic"]));
    }
    for (options, expected) in [
        (json!({"eligible_authrole": ["admin"]}), [0, 1]),
        (json!({"exclude_authrole": ["admin"]}), [1, 0]),
        (json!({"eligible_authid": ["a-user", "a-admin"], "exclude_authid": ["a-user"]}), [0, 1]),
        (json!({"eligible_authrole": ["admin"], "eligible": [receivers[0].id]}), [0, 0]),
    ] {
        realm.say(publisher, json!([16, 1, options, "topic"]));
        assert_eq!(receivers.map(|receiver| realm.hear(receiver).len()), expected, "{options}");
    }
}
