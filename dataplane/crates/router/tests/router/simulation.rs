//! A seeded simulation of numbered events and calls, while links and workers are lost.

use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;
use serde_json::json;

use crate::cluster::Cluster;
use crate::host::{Client, Host};

const WORKERS: usize = 4;

/// One client on each worker, which publishes, subscribes, calls and is called.
struct Member {
    client: Client,
    published: u64,
    requests: u64,
    unanswered: BTreeSet<u64>,
    /// The numbers heard from each publisher, by its session.
    heard: BTreeMap<u64, Vec<u64>>,
    results: u64,
}

impl Member {
    fn join(cluster: &mut Cluster, worker: usize) -> Self {
        let client = cluster[worker].client();
        cluster[worker].say(client, json!([32, 1, {"match": "prefix"}, "numbers."]));
        cluster[worker].say(client, json!([64, 2, {"invoke": "roundrobin"}, "echo"]));
        Self {
            client,
            published: 0,
            requests: 2,
            unanswered: BTreeSet::new(),
            heard: BTreeMap::new(),
            results: 0,
        }
    }

    fn listen(&mut self, cluster: &mut Cluster, worker: usize) {
        let (messages, ending) = cluster[worker].hear_to_end(self.client);
        assert_eq!(ending, None, "{messages:?}");
        for message in messages {
            let number = |at: usize| message[at].as_u64().unwrap();
            match number(0) {
                36 => {
                    let numbers = self.heard.entry(message[4][0].as_u64().unwrap()).or_default();
                    let next = message[4][1].as_u64().unwrap();
                    assert!(
                        numbers.last().is_none_or(|last| *last < next),
                        "a duplicate or a reordering"
                    );
                    numbers.push(next);
                }
                68 => cluster[worker].say(self.client, json!([70, message[1], {}, message[4]])),
                50 => {
                    assert_eq!(
                        message[3],
                        json!([self.client.id, number(1)]),
                        "another call's result"
                    );
                    assert!(self.unanswered.remove(&number(1)), "a second answer");
                    self.results += 1;
                }
                8 => assert!(self.unanswered.remove(&number(2)), "a second answer"),
                _ => {}
            }
        }
    }
}

fn simulate(seed: u64, kill_workers: bool) -> Vec<Member> {
    let (mut random, mut cluster) = (Rng::with_seed(seed), Cluster::new(WORKERS));
    let mut members: Vec<_> =
        (0..WORKERS).map(|worker| Member::join(&mut cluster, worker)).collect();
    cluster.settle();
    for _ in 0..3000 {
        let worker = random.usize(..WORKERS);
        let other = (worker + random.usize(1..WORKERS)) % WORKERS;
        let member = &mut members[worker];
        let id = member.client.id;
        match random.u16(..1000) {
            0..3 if kill_workers => {
                cluster.restart(worker);
                *member = Member::join(&mut cluster, worker);
            }
            3..10 => cluster.drop_end(worker, other),
            10..15 => cluster.cut(worker, other),
            15..40 => cluster.link(worker, other),
            // In all less than the grace time, within which no event may be lost.
            40..80 => cluster.pass(random.u64(..if kill_workers { 2000 } else { 300 })),
            80..250 => {
                member.published += 1;
                let filler = "x".repeat(if random.u8(..20) == 0 { 5000 } else { 0 });
                cluster[worker].say(
                    member.client,
                    json!([16, 1, {}, "numbers.all", [id, member.published, filler]]),
                );
            }
            250..400 => {
                member.requests += 1;
                member.unanswered.insert(member.requests);
                cluster[worker].say(
                    member.client,
                    json!([48, member.requests, {}, "echo", [id, member.requests]]),
                );
            }
            400..550 => member.listen(&mut cluster, worker),
            _ => cluster.carry(worker, other, random.usize(..20)),
        }
    }
    for _ in 0..3 {
        cluster.heal();
        members
            .iter_mut()
            .enumerate()
            .for_each(|(worker, member)| member.listen(&mut cluster, worker));
    }
    let ids: BTreeSet<u64> = members.iter().map(|member| member.client.id).collect();
    for (worker, member) in members.iter().enumerate() {
        assert_eq!(member.unanswered, BTreeSet::new(), "seed {seed}: calls were left hanging");
        let mut meta = |name: &str, args| {
            cluster[worker].ask(member.client, json!([48, 1, {}, name, args]))[3][0].clone()
        };
        let echo = meta("wamp.registration.lookup", json!(["echo"]));
        for listed in [
            meta("wamp.session.list", json!([])),
            meta("wamp.registration.list_callees", json!([echo])),
        ] {
            assert_eq!(
                serde_json::from_value::<BTreeSet<u64>>(listed).unwrap(),
                ids,
                "seed {seed}"
            );
        }
    }
    members
}

fn seeds() -> std::ops::Range<u64> {
    0..std::env::var("SEEDS").map_or(15, |seeds| seeds.parse().unwrap())
}

#[test]
fn with_links_failing_every_event_arrives_once_and_in_order_and_every_call_is_answered() {
    for seed in seeds() {
        let members = simulate(seed, false);
        for (publisher, subscriber) in
            members.iter().flat_map(|a| members.iter().map(move |b| (a, b)))
        {
            let expected =
                if publisher.client.id == subscriber.client.id { 0 } else { publisher.published };
            let heard = subscriber.heard.get(&publisher.client.id).cloned().unwrap_or_default();
            assert_eq!(heard, Vec::from_iter(1..=expected), "seed {seed}");
            assert!(subscriber.results > 0);
        }
    }
}

#[test]
fn with_workers_killed_too_nothing_is_duplicated_reordered_or_left_hanging() {
    let heard = |seed| simulate(seed, true).iter().map(|member| member.heard.len()).sum::<usize>();
    assert!(seeds().map(heard).sum::<usize>() > 0);
}
