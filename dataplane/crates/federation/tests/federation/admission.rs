//! Manifests, policy hashes and decisions.

use crosstie_federation::{
    Decision, Denial, IngestError, Kind, Manifest, Objection, Policy, Registry, Standing, Terms,
    View,
};

use crate::{artifact, id, registry, root, terms};

fn policy(edit: impl FnOnce(&mut Policy)) -> Policy {
    let mut policy = Policy::default();
    edit(&mut policy);
    policy
}

fn standing(registry: &Registry) -> (Decision, u64) {
    registry.admission(id(1)).map(|admission| (admission.decision, admission.epoch)).unwrap()
}

#[test]
fn each_new_decision_has_a_higher_epoch_and_a_repeat_has_not() {
    let (mut registry, manifest) = (registry(&[]), Manifest::sign(&root(1), 1, Policy::default()));
    registry.declare(terms(1)).unwrap();
    assert_eq!(standing(&registry), (Decision::Deferred, 1));
    assert_eq!(registry.ingest(id(1), &[artifact("a", 1)]), Err(IngestError::NotAdmitted(id(1))));
    for _ in 0..2 {
        registry.admit(id(1), &manifest);
        assert_eq!(standing(&registry), (Decision::Accepted, 2));
    }
    let mut narrow = terms(1);
    narrow.filter.relayed = false;
    registry.declare(narrow).unwrap();
    assert_eq!(standing(&registry), (Decision::AcceptedWithLimits, 3));
    assert_eq!(registry.declare(terms(0)), Err(IngestError::Own));
}

#[test]
fn a_manifest_that_is_not_the_pinned_one_stops_the_domain_and_keeps_its_view() {
    let other = policy(|policy| policy.terms = "other".into());
    let genuine = serde_json::to_string(&Manifest::sign(&root(1), 1, Policy::default())).unwrap();
    let edited = |from, to| serde_json::from_str(&genuine.replace(from, to)).unwrap();
    for (manifest, objection) in [
        (Manifest::sign(&root(2), 1, Policy::default()), Objection::KeyChanged(root(2).public())),
        (Manifest::sign(&root(1), 2, other.clone()), Objection::PolicyChanged(other.hash())),
        (Manifest::sign(&root(1), 0, Policy::default()), Objection::Superseded(1)),
        (edited(r#""version":1"#, r#""version":2"#), Objection::Forged),
        (edited(r#""relays":true"#, r#""relays":false"#), Objection::Forged),
    ] {
        let mut registry = registry(&[1]);
        registry.ingest(id(1), &[artifact("a", 1)]).unwrap();
        let digest = View::build(&registry).digest();
        registry.admit(id(1), &manifest);
        registry.declare(terms(1)).unwrap();
        assert_eq!(standing(&registry), (Decision::Rejected(objection), 3));
        assert!(registry.ingest(id(1), &[artifact("b", 2)]).is_err());
        assert_eq!(View::build(&registry).digest(), digest);
    }
}

#[test]
fn pinning_the_new_policy_admits_the_domain_again_and_holds_its_records_to_it() {
    let (mut registry, small) = (registry(&[1]), policy(|policy| policy.max_artifact_bytes = 1));
    registry.ingest(id(1), &[artifact("large", 1)]).unwrap();
    registry.declare(Terms::new(root(1).public(), small.hash())).unwrap();
    assert_eq!(standing(&registry), (Decision::Deferred, 3));
    registry.admit(id(1), &Manifest::sign(&root(1), 2, small));
    assert_eq!(standing(&registry), (Decision::Accepted, 4));
    let entry = View::build(&registry).entries(None).next().unwrap();
    assert_eq!(entry.standing, Standing::Denied(Denial::Size));
}

#[test]
fn a_policy_hash_covers_every_field_but_not_the_order_of_a_list() {
    let hashes = [
        policy(|_| ()),
        policy(|policy| policy.scope = [Kind::Per].into()),
        policy(|policy| policy.max_artifact_bytes = 1),
        policy(|policy| policy.relays = false),
        policy(|policy| policy.terms = "MIT".into()),
    ]
    .map(|policy| policy.hash());
    assert_eq!(std::collections::BTreeSet::from(hashes).len(), hashes.len());
    let reordered =
        policy(|policy| policy.scope = [Kind::TgkEdge, Kind::Artifact, Kind::Per].into());
    assert_eq!(reordered.hash(), hashes[0]);
}
