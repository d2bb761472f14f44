//! Replay, shadowing, conflicts, bounds, filters and the resolver.

use crosstie_federation::{
    Bounds, Denial, DomainId, Held, IngestError, Kind, Place, Record, Standing, Unresolved, View,
    Visibility,
};

use crate::{artifact, id, key, registry, terms, tombstone};

fn holders(view: &View, text: &str) -> Vec<DomainId> {
    view.find(&key(text)).filter(|entry| entry.is_live()).map(|entry| entry.domain).collect()
}

fn why(view: &View, text: &str) -> Unresolved {
    view.resolve(&key(text), |_| Held::<()>::Missing).unwrap_err()
}

#[test]
fn two_domains_with_interleaved_logseqs_replay_in_one_order() {
    let mut receipt = artifact("receipt", 3);
    receipt.kind = Kind::Per;
    let mut records = vec![
        (id(1), artifact("a", 1)),
        (id(2), artifact("b", 2)),
        (id(2), artifact("c", 3)),
        (id(1), receipt),
        (id(1), artifact("e", 5)),
    ];
    let expected = records.clone();
    let mut digests = Vec::new();
    for _ in 0..records.len() {
        records.rotate_left(2);
        let mut registry = registry(&[1, 2]);
        for (domain, record) in &records {
            registry.ingest(*domain, &[*record]).unwrap();
        }
        let view = View::build(&registry);
        let replayed: Vec<_> = view.replay().iter().map(|e| (e.domain, e.record)).collect();
        assert_eq!(replayed, expected);
        assert_eq!((registry.high_water(id(1)), registry.high_water(id(2))), (Some(5), Some(3)));
        digests.push(view.digest());
    }
    assert!(digests.iter().all(|digest| *digest == digests[0]));
}

#[test]
fn a_tombstone_shadows_only_its_own_domain() {
    let mut registry = registry(&[1, 2]);
    registry.ingest(id(1), &[artifact("a", 1), tombstone("a", 9), tombstone("own", 10)]).unwrap();
    registry.ingest(id(2), &[artifact("a", 1)]).unwrap();
    registry.ingest(id(0), &[artifact("own", 1)]).unwrap();
    let view = View::build(&registry);
    assert_eq!((holders(&view, "a"), holders(&view, "own")), (vec![id(2)], vec![id(0)]));
}

#[test]
fn a_tombstone_wins_a_tie_and_a_later_record_brings_the_key_back() {
    let mut registry = registry(&[1]);
    registry.ingest(id(1), &[tombstone("a", 2), artifact("a", 2)]).unwrap();
    assert_eq!(why(&View::build(&registry), "a"), Unresolved::NotFound);
    registry.ingest(id(1), &[artifact("a", 3)]).unwrap();
    assert_eq!(holders(&View::build(&registry), "a"), [id(1)]);
}

#[test]
fn an_imported_record_keeps_its_origin_through_a_rebuild() {
    let mut edge = artifact("edge", 7);
    (edge.kind, edge.snapshot, edge.source) = (Kind::TgkEdge, 3, Some(id(9)));
    let mut registry = registry(&[1]);
    let mut refreshed = View::build(&registry);
    registry.ingest(id(1), &[edge]).unwrap();
    refreshed.refresh(&registry);
    for view in [refreshed, View::build(&registry)] {
        let found: Vec<_> = view.entries(None).map(|e| (e.domain, e.record, e.standing)).collect();
        assert_eq!(found, [(id(1), edge, Standing::Live)]);
    }
}

#[test]
fn of_two_claims_on_a_key_only_the_false_one_is_rejected_in_any_order() {
    let false_size = Record::new(Kind::Artifact, key("a"), 99, 1);
    let steps: [&dyn Fn(&mut crosstie_federation::Registry); 3] = [
        &|registry| registry.ingest(id(1), &[false_size]).unwrap(),
        &|registry| registry.ingest(id(2), &[artifact("a", 1)]).unwrap(),
        &|registry| registry.confirm(key("a"), 1),
    ];
    let views = [[0, 1, 2], [0, 2, 1], [1, 0, 2], [1, 2, 0], [2, 0, 1], [2, 1, 0]].map(|order| {
        let mut registry = registry(&[1, 2]);
        let mut view = View::build(&registry);
        for step in order {
            steps[step](&mut registry);
            view.refresh(&registry);
        }
        assert_eq!(holders(&view, "a"), [id(2)]);
        (view.entries(None).collect::<Vec<_>>(), view.digest())
    });
    assert!(views.iter().all(|view| *view == views[0]));
    assert!(views[0].0.iter().any(|e| e.domain == id(1) && e.standing == Standing::Rejected));
}

#[test]
fn a_domain_that_gave_other_bytes_loses_that_claim_alone() {
    let mut registry = registry(&[1, 2]);
    for domain in [id(1), id(2)] {
        registry.ingest(domain, &[artifact("a", 1), artifact("b", 2)]).unwrap();
    }
    let mut view = View::build(&registry);
    let (digest, claims) = (view.digest(), view.find(&key("a")).collect::<Vec<_>>());
    registry.refute(&claims[0]);
    view.refresh(&registry);
    assert_eq!((holders(&view, "a"), holders(&view, "b").len()), (vec![claims[1].domain], 2));
    assert_eq!(view.digest(), digest);

    registry.refute(&claims[1]);
    assert_eq!(why(&View::build(&registry), "a"), Unresolved::Refuted);
    registry.ingest(id(1), &[artifact("a", 3)]).unwrap();
    assert_eq!(holders(&View::build(&registry), "a"), [id(1)]);
}

#[test]
fn a_foreign_claim_cannot_displace_a_local_artifact() {
    let mut registry = registry(&[1]);
    registry.ingest(id(1), &[Record::new(Kind::Artifact, key("a"), 99, 5)]).unwrap();
    registry.ingest(id(0), &[artifact("a", 1)]).unwrap();
    assert_eq!(holders(&View::build(&registry), "a"), [id(0)]);
}

#[test]
fn a_bounded_view_stays_the_same_as_the_log_grows() {
    let later = [artifact("c", 3), tombstone("a", 4)].map(|mut record| {
        record.snapshot = 2;
        record
    });
    for bounds in
        [Bounds::new(Some(1), None), Bounds::new(None, Some(2)), Bounds::new(Some(2), Some(2))]
    {
        let mut registry = registry(&[1, 2]);
        registry.ingest(id(1), &[artifact("a", 1), artifact("b", 2)]).unwrap();
        registry.ingest(id(2), &[artifact("unbounded", 50)]).unwrap();
        let mut view = View::build(&registry);
        let (digest, mut pinned) = (view.digest(), terms(1));
        pinned.bounds = bounds;
        registry.declare(pinned).unwrap();
        registry.ingest(id(1), &later).unwrap();
        view.refresh(&registry);
        assert_eq!((view.digest(), view.replay().len()), (digest, 3));

        registry.declare(terms(1)).unwrap();
        view.refresh(&registry);
        assert_eq!((holders(&view, "a"), holders(&view, "c")), (vec![], vec![id(1)]));
    }
}

#[test]
fn a_filter_records_each_denial_and_never_stops_a_tombstone() {
    let (mut receipt, mut relayed, mut narrow) = (artifact("per", 1), artifact("far", 2), terms(1));
    (receipt.kind, relayed.source) = (Kind::Per, Some(id(9)));
    narrow.filter.kinds = [Kind::Artifact].into();
    (narrow.filter.max_bytes, narrow.filter.relayed) = (4, false);
    narrow.filter.denied_keys = [key("bad")].into();
    let mut registry = registry(&[1]);
    registry.declare(narrow).unwrap();
    let rest =
        [artifact("large", 3), artifact("bad", 4), artifact("gone", 5), tombstone("gone", 6)];
    registry
        .ingest(id(1), &[&[receipt, relayed, artifact("fine", 7)], &rest[..]].concat())
        .unwrap();
    let view = View::build(&registry);
    let denials = [Denial::Kind, Denial::Relayed, Denial::Size, Denial::Key];
    assert_eq!(
        ["per", "far", "large", "bad"].map(|k| why(&view, k)),
        denials.map(Unresolved::PolicyDenied)
    );
    assert_eq!(why(&view, "gone"), Unresolved::NotFound);
    let tally = view.tally(id(1), Visibility::Published).unwrap();
    assert_eq!((tally.records, tally.denied), (1, 4));
}

#[test]
fn the_resolver_tells_missing_remote_and_damaged_bytes_apart() {
    let mut registry = registry(&[1]);
    registry.ingest(id(0), &[artifact("own", 1)]).unwrap();
    registry.ingest(id(1), &[artifact("far", 1)]).unwrap();
    let view = View::build(&registry);
    assert_eq!(view.resolve(&key("own"), Held::Intact), Ok(Place::Store));
    assert_eq!(view.resolve(&key("far"), Held::Intact), Ok(Place::Cache));
    assert_eq!(view.resolve(&key("none"), Held::Intact), Err(Unresolved::NotFound));
    assert_eq!(why(&view, "far"), Unresolved::RemoteNoBytes(view.find(&key("far")).collect()));
    assert_eq!(why(&view, "own"), Unresolved::Damaged(Place::Store));
    let corrupt = view.resolve(&key("far"), |_| Held::<()>::Corrupt);
    assert_eq!(corrupt, Err(Unresolved::Damaged(Place::Cache)));
}

#[test]
fn a_batch_with_an_internal_record_or_from_a_stranger_is_refused_whole() {
    let mut internal = artifact("secret", 2);
    internal.visibility = Visibility::Internal;
    let mut registry = registry(&[1]);
    let records = [artifact("a", 1), internal];
    assert_eq!(registry.ingest(id(1), &records), Err(IngestError::Internal(id(1))));
    assert_eq!(registry.ingest(id(2), &records[..1]), Err(IngestError::NotAdmitted(id(2))));
    assert_eq!(View::build(&registry).entries(None).count(), 0);
}

#[test]
fn a_forgotten_domain_leaves_the_view_as_if_it_had_never_come() {
    let mut registry = registry(&[]);
    let mut view = View::build(&registry);
    let empty = view.digest();
    let manifest = crosstie_federation::Manifest::sign(&crate::root(1), 1, Default::default());
    for text in ["first", "second"] {
        registry.forget(id(1));
        registry.declare(terms(1)).unwrap();
        registry.admit(id(1), &manifest).unwrap();
        registry.ingest(id(1), &[artifact(text, 1)]).unwrap();
        view.refresh(&registry);
        assert_eq!(view.entries(None).map(|e| e.record.key).collect::<Vec<_>>(), [key(text)]);
    }
    registry.forget(id(1));
    view.refresh(&registry);
    assert_eq!(view.digest(), empty);
}
