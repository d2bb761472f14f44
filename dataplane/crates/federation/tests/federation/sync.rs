//! One store following another.

use crosstie_federation::Visibility::{Internal, Published};
use crosstie_federation::store::{Settings, StoreError};
use crosstie_federation::{Batch, Bounds, Break, Key, Unresolved};

use crate::{Site, flip, key, keys};

fn pair(published: &[&str]) -> (Site, Site) {
    let (publisher, partner) = (Site::new(), Site::new());
    for text in published {
        publisher.add(text, Published);
    }
    partner.join(&publisher);
    (publisher, partner)
}

fn break_of(outcome: Result<(), StoreError>) -> Break {
    match outcome {
        Err(StoreError::Break(found)) => found,
        other => panic!("{other:?}"),
    }
}

fn fetch(partner: &Site, publisher: &Site, key: &Key) -> Option<()> {
    let blob = publisher.resolve_published(key).unwrap();
    let mut download = partner.download(blob.outline()).unwrap()?;
    download.write(&blob.piece(0).unwrap()).unwrap();
    download.finish(blob.outline()).ok()
}

#[test]
fn nothing_internal_or_fetched_leaves_a_domain() {
    let (origin, middle) = pair(&["far"]);
    fetch(&middle, &origin, &key("far")).unwrap();
    middle.add("secret", Internal);
    middle.add("open", Published);
    let end = Site::new();
    end.join(&middle);
    assert_eq!(end.progress(middle.domain()).unwrap().head.logseq, 1);
    for (text, visible) in [("far", false), ("secret", false), ("open", true)] {
        assert!(middle.get(&key(text)).is_ok());
        assert_eq!(
            (end.knows(text), middle.resolve_published(&key(text)).is_ok()),
            (visible, visible)
        );
    }
}

#[test]
fn what_was_retracted_during_a_long_absence_stays_deleted_until_it_is_published_again() {
    let (publisher, partner) = pair(&["a", "b"]);
    fetch(&partner, &publisher, &key("a")).unwrap();
    partner.close();
    publisher.retract(&keys(&["a"])).unwrap();
    for round in 0..10 {
        publisher.add(round.to_string(), Published);
        publisher.seal().unwrap();
    }
    let (publisher, partner) = (publisher.restart(), partner.restart());
    partner.follow(&publisher.invitation()).unwrap();
    assert_eq!(partner.progress(publisher.domain()).unwrap().head.logseq, 2);
    partner.pull(&publisher).unwrap();
    assert!(!partner.knows("a") && partner.knows("b") && publisher.knows("a"));
    publisher.publish(&keys(&["a"])).unwrap();
    partner.pull(&publisher).unwrap();
    assert_eq!(partner.get(&key("a")).unwrap(), b"a");
}

#[test]
fn a_rewound_or_forked_log_stops_the_domain_until_it_is_reset() {
    let (publisher, partner) = pair(&["a", "b"]);
    let restored = publisher.copy();
    publisher.retract(&keys(&["a"])).unwrap();
    partner.pull(&publisher).unwrap();
    let (partner, digest) = (partner.copy(), partner.digest());
    partner.follow(&publisher.invitation()).unwrap();

    assert_eq!(break_of(partner.pull(&restored)), Break::Rewound { held: 3, offered: 2 });
    let (sealed, forked) = (restored.copy(), Break::Forked { held: 3 });
    sealed.seal().unwrap();
    for text in ["c", "d"] {
        for history in [&restored, &sealed] {
            history.add(text, Published);
            assert_eq!(break_of(partner.pull(history)), forked);
        }
    }
    assert!(partner.digest() == digest && !partner.knows("a"));

    let epoch = || partner.progress(restored.domain()).unwrap().admission.epoch;
    let (before, mut afresh) = (epoch(), restored.invitation());
    afresh.reset = 1;
    partner.follow(&afresh).unwrap();
    partner.pull(&restored).unwrap();
    assert!(partner.knows("a") && partner.knows("d") && epoch() > before);
}

#[test]
fn a_batch_that_was_tampered_with_is_refused_whole() {
    let (publisher, partner) = pair(&[]);
    for text in ["a", "b", "c"] {
        publisher.add(text, Published);
    }
    let (manifest, genuine) = publisher.published(0, 9).unwrap();
    let refusal = |edit: fn(&mut Batch)| {
        let mut batch = genuine.clone();
        edit(&mut batch);
        break_of(partner.absorb(publisher.domain(), &manifest, &batch))
    };
    assert_eq!(refusal(|b| drop(b.entries.drain(64..128))), Break::Gap { expected: 2 });
    assert_eq!(refusal(|b| b.entries.truncate(128)), Break::Gap { expected: 3 });
    assert_eq!(refusal(|b| b.entries.truncate(130)), Break::Malformed(3));
    assert_eq!(refusal(|b| b.entries[65] = Internal as u8), Break::Malformed(2));
    assert_eq!(refusal(|b| b.entries[100] ^= 1), Break::Forked { held: 0 });
    assert_eq!(refusal(|b| b.latest += 1), Break::Unsigned);
    for byte in 0..genuine.entries.len() {
        let mut batch = genuine.clone();
        batch.entries[byte] ^= 0x81;
        assert!(partner.absorb(publisher.domain(), &manifest, &batch).is_err());
    }
    assert!(!partner.knows("a"));
}

#[test]
fn a_rejection_and_the_last_good_view_outlast_a_restart() {
    let (publisher, partner) = pair(&["a"]);
    assert!(partner.pull_as(publisher.domain(), &Site::new()).is_err());
    let before = partner.progress(publisher.domain()).unwrap();
    assert_eq!(
        (before.admission.decision.to_string(), before.tally.records),
        ("Rejected".into(), 1)
    );
    let partner = partner.restart();
    partner.follow(&publisher.invitation()).unwrap();
    assert_eq!(partner.progress(publisher.domain()).unwrap(), before);
}

#[test]
fn a_pinned_snapshot_gives_any_partner_the_digest_that_its_publisher_was_told() {
    let (publisher, early) = pair(&["a", "b"]);
    let mut pinned = publisher.invitation();
    pinned.terms.bounds = Bounds::new(Some(1), None);
    assert!(!early.progress(early.follow(&pinned).unwrap()).unwrap().complete);
    let (head, digest) = publisher.seal().unwrap();
    publisher.retract(&keys(&["a"])).unwrap();
    for partner in [early, Site::new()] {
        partner.follow(&pinned).unwrap();
        partner.pull(&publisher).unwrap();
        let found = partner.progress(publisher.domain()).unwrap();
        assert_eq!(
            (found.snapshot, found.log_prefix, found.tally.digest),
            (1, head.logseq, digest)
        );
        assert!(found.complete && partner.knows("a"));
    }
}

#[test]
fn a_damaged_copy_is_fetched_again_and_a_dropped_one_is_deleted() {
    let (publisher, partner) = pair(&["a", "b", "c"]);
    let (digest, copy) = (partner.digest(), partner.path(&format!("peers/{}", publisher.domain())));
    flip(&copy.join("published.log"), 200);
    let partner = partner.restart();
    partner.join(&publisher);
    assert_eq!(partner.digest(), digest);
    partner.follow_only(&[]).unwrap();
    assert!(!partner.knows("a") && !copy.exists());
}

#[test]
fn a_log_past_its_limit_stops_with_its_lag_known() {
    let ((publisher, _), partner) = (pair(&["a", "b", "c", "d", "e"]), Site::new());
    let mut small = publisher.invitation();
    small.max_records = 3;
    partner.follow(&small).unwrap();
    assert!(matches!(partner.pull(&publisher), Err(StoreError::LogFull(3))));
    let progress = partner.progress(publisher.domain()).unwrap();
    assert_eq!((progress.tally.records, progress.lag), (3, 2));
}

#[test]
fn a_copy_at_its_limit_takes_tombstones_and_seals_but_no_record() {
    let ((publisher, _), partner) = (pair(&["a", "b"]), Site::new());
    let mut small = publisher.invitation();
    small.max_records = 2;
    partner.follow(&small).unwrap();
    publisher.seal().unwrap();
    publisher.retract(&keys(&["a"])).unwrap();
    partner.pull(&publisher).unwrap();
    assert!(!partner.knows("a") && partner.knows("b"));
    publisher.retract(&keys(&["b"])).unwrap();
    publisher.add("c", Published);
    assert!(matches!(partner.pull(&publisher), Err(StoreError::LogFull(2))));
    assert!(!partner.knows("b") && !partner.knows("c"));
}

#[test]
fn the_cache_keeps_to_its_limit_by_dropping_what_was_used_least_recently() {
    let (large, mut settings) = ("x".repeat(9000), Settings::default());
    let (publisher, partner) = pair(&["a", "b", "c", &large]);
    settings.cache_bytes = 8192;
    partner.configure(&settings).unwrap();
    for text in ["a", "b", "c"] {
        fetch(&partner, &publisher, &key(text)).unwrap();
        partner.get(&key("a")).unwrap();
    }
    assert_eq!(fetch(&partner, &publisher, &key(&large)), None);
    assert!(matches!(partner.get(&key("b")), Err(Unresolved::RemoteNoBytes(_))));
    let (last, missing) = partner.unfetched(publisher.domain(), 0, 3);
    assert_eq!((last, missing.iter().map(|record| record.key).collect()), (3, vec![key("b")]));
    let summary = partner.restart().summary().unwrap();
    assert_eq!((summary.cached_bytes, summary.stored_bytes), (8192, 0));
}
