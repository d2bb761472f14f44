//! One view, whatever the order and batching of ingest.

use std::collections::BTreeSet;

use crosstie_federation::{Bounds, DomainId, Key, Kind, Record, View};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use crate::{id, registry, terms};

/// Few keys in few buckets, and few logseqs, so that records meet.
fn record() -> impl Strategy<Value = (usize, Record)> {
    let kinds =
        prop::sample::select(vec![Kind::Artifact, Kind::Per, Kind::TgkEdge, Kind::Tombstone]);
    (0..3usize, kinds, 0..3u8, 0..3u8, 1..12u64).prop_map(|(domain, kind, first, last, logseq)| {
        let mut key = [first * 127; 32];
        key[31] = last;
        (domain, Record::new(kind, Key::from_bytes(key), last.into(), logseq))
    })
}

/// The rules, applied one record at a time.
fn by_the_rules(
    records: &[(usize, Record)],
    bound: u64,
    ids: &[DomainId],
) -> BTreeSet<(DomainId, Record)> {
    let mut ordered: Vec<_> =
        records.iter().filter(|(d, r)| *d != 1 || r.logseq <= bound).collect();
    ordered.sort_by_key(|(_, record)| (record.logseq, record.kind == Kind::Tombstone));
    let mut live = BTreeSet::<(DomainId, Record)>::new();
    for &(domain, new) in ordered {
        let replaces =
            |old: &Record| old.key == new.key && [old.kind, Kind::Tombstone].contains(&new.kind);
        live.retain(|(owner, old)| *owner != ids[domain] || !replaces(old));
        live.extend((new.kind != Kind::Tombstone).then_some((ids[domain], new)));
    }
    live
}

proptest! {
    #![proptest_config(Config { cases: 64, rng_seed: RngSeed::Fixed(9), failure_persistence: None, ..Config::default() })]

    #[test]
    fn any_order_and_batching_gives_one_digest_whether_refreshed_or_rebuilt(
        (records, shuffled) in prop::collection::vec(record(), 0..60).prop_flat_map(|records| {
            let repeated = [&records[..], &records[..records.len() / 3]].concat();
            (Just(records), Just(repeated).prop_shuffle())
        }),
        batch in 1..20usize,
        bound in 0..14u64,
    ) {
        let (ids, mut bounded) = ([id(0), id(1), id(2)], terms(1));
        bounded.bounds = Bounds::new(None, Some(bound));
        let [mut whole, mut piecemeal] = [[1, 2], [2, 1]].map(|peers| {
            let mut registry = registry(&peers);
            registry.declare(bounded.clone()).unwrap();
            registry
        });
        for (index, domain) in ids.iter().enumerate() {
            let own: Vec<_> = records.iter().filter(|(d, _)| *d == index).map(|(_, r)| *r).collect();
            whole.ingest(*domain, &own).unwrap();
        }
        let mut refreshed = View::build(&piecemeal);
        for batch in shuffled.chunks(batch) {
            batch.iter().for_each(|(d, record)| piecemeal.ingest(ids[*d], &[*record]).unwrap());
            refreshed.refresh(&piecemeal);
        }
        let built = View::build(&whole);
        prop_assert_eq!(refreshed.digest(), built.digest());
        prop_assert_eq!(View::build(&piecemeal).digest(), built.digest());
        let entries: Vec<_> = refreshed.entries(None).collect();
        let live: BTreeSet<_> = entries.iter().map(|entry| (entry.domain, entry.record)).collect();
        prop_assert_eq!(live, by_the_rules(&records, bound, &ids));

        if let Some(middle) = entries.get(entries.len() / 2).map(|entry| entry.record.key) {
            let later = entries.iter().copied().filter(|entry| entry.record.key > middle);
            prop_assert!(built.entries(Some(middle)).eq(later));
            whole.ingest(ids[2], &[Record::new(Kind::Artifact, middle, 0, 99)]).unwrap();
            prop_assert_ne!(View::build(&whole).digest(), built.digest());
        }
    }
}
