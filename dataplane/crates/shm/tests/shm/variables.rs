//! Variables, batches, locks and the change log.

use std::collections::BTreeMap;
use std::time::Duration;

use crosstie_shm::variables::{Batch, Update, Variable, Variables};
use crosstie_shm::{Error, MIN_SIZE, Segment};

use crate::{LONG, MIB};

fn open(size: u64) -> (Segment, Variables) {
    let segment = Segment::create(size).unwrap();
    let variables = segment.write(Variables::open).unwrap();
    (segment, variables)
}

fn contents(update: Update) -> BTreeMap<String, Option<Variable>> {
    update.changes.into_iter().collect()
}

#[test]
fn a_batch_takes_effect_whole_or_not_at_all() {
    let (segment, variables) = open(MIB);
    let apply = |batch: Batch| segment.write(|tx| variables.apply(tx, &batch));
    let first =
        apply(Batch::new().expect("a", 0).set("a", "text").add("n", 5).add("n", -2)).unwrap();
    assert_eq!((first.revision, first.sums), (1, vec![5, 3]));
    let before = segment.read(|view| variables.list(view, "")).unwrap();
    for (batch, cause) in [
        (Batch::new().delete("n").expect("a", 9), "`a` does not have the version"),
        (Batch::new().delete("n").add("a", 1), "holds an integer"),
        (Batch::new().delete("a").add("n", i64::MAX), "64 bits"),
        (Batch::new().delete("a").set("", "1"), "1 to 255 bytes"),
        (Batch::new().delete("a").set("b", vec![0; 1 + MIB as usize]), "at most 1 MiB"),
        (Batch::new().delete("a").set("b", vec![0; MIB as usize]), "is full"),
        (Batch::new().delete("a").fence("lock", 1), "not held"),
        ((0..257).fold(Batch::new(), |batch, _| batch.delete("a")), "at most 256"),
    ] {
        let error = apply(batch).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
    assert_eq!(apply(Batch::new().delete("absent")).unwrap().revision, 1);
    assert_eq!(segment.read(|view| variables.list(view, "")), Ok(before));
}

#[test]
fn a_lock_has_one_holder_and_its_next_holder_fences_the_last() {
    let (segment, variables) = open(MIB);
    let lock = |lease| segment.write(|tx| variables.lock(tx, "leader", lease)).unwrap();
    let write = |token| {
        segment.write(|tx| variables.apply(tx, &Batch::new().fence("leader", token).set("a", "1")))
    };
    let first = lock(LONG).unwrap();
    assert_eq!(lock(LONG), None);
    write(first).unwrap();
    segment.write(|tx| variables.renew(tx, "leader", first, Duration::from_millis(1))).unwrap();
    let second = std::iter::repeat_with(|| lock(LONG)).flatten().next().unwrap();
    assert!(second > first);
    assert_eq!(write(first), Err(Error::Fenced));
    assert_eq!(segment.write(|tx| variables.unlock(tx, "leader", first)), Err(Error::Fenced));
    segment.write(|tx| variables.unlock(tx, "leader", second)).unwrap();
    assert!(lock(LONG).unwrap() > second);
}

#[test]
fn the_number_of_locks_is_bounded_and_a_lapsed_one_makes_room() {
    let (segment, variables) = open(4 * MIB);
    let lock = |name: u32| segment.write(|tx| variables.lock(tx, &name.to_string(), 10 * LONG));
    let tokens: Vec<_> = (0..4096).map(|name| lock(name).unwrap().unwrap()).collect();
    assert!(lock(4096).unwrap_err().to_string().contains("at most 4096"));
    segment.write(|tx| variables.renew(tx, "0", tokens[0], Duration::from_millis(1))).unwrap();
    assert!(std::iter::repeat_with(|| lock(4096)).flatten().next().unwrap().is_some());
}

#[test]
fn a_mirror_that_follows_the_log_matches_through_gaps_and_abandoned_writes() {
    let ((source, variables), (mirror, mirrored)) = (open(MIN_SIZE), open(MIN_SIZE));
    let (mut random, mut resets, mut replays) = (fastrand::Rng::with_seed(5), 0, 0);
    for _ in 0..1000 {
        for _ in 0..random.usize(..8) {
            let batch = (0..random.usize(1..4)).fold(Batch::new(), |batch, _| {
                let name = format!("name-{}", random.u8(..20));
                match random.u8(..60) {
                    0 => batch.set(name, vec![1; 1500]),
                    1..15 => batch.delete(name),
                    _ => batch.set(name, vec![random.u8(..); random.usize(..200)]),
                }
            });
            let batch = if random.u8(..5) == 0 { batch.fence("never", 1) } else { batch };
            let outcome = source.write(|tx| variables.apply(tx, &batch));
            assert!(matches!(outcome, Ok(_) | Err(Error::Fenced)), "{outcome:?}");
        }
        let seen = mirror.read(|view| mirrored.revision(view)).unwrap();
        for update in source.read(|view| variables.updates(view, seen, "")).unwrap() {
            *if update.reset { &mut resets } else { &mut replays } += 1;
            match update.reset {
                true => mirrored.overwrite(&mirror, &update).unwrap(),
                false => mirror.write(|tx| mirrored.replay(tx, &update)).unwrap(),
            }
        }
        let ours = mirror.read(|view| mirrored.list(view, "")).unwrap();
        let theirs = source.read(|view| variables.list(view, "")).unwrap();
        assert_eq!((ours.revision, contents(ours)), (theirs.revision, contents(theirs)));
    }
    assert!(resets > 50 && replays > 1000, "{resets} resets, {replays} replays");
}

#[test]
fn a_variable_can_be_deleted_from_a_full_segment() {
    let (segment, variables) = open(MIN_SIZE);
    let set = |name: u32| segment.write(|tx| variables.set(tx, &name.to_string(), &[0; 500]));
    assert_eq!((0..).find_map(|name| set(name).err()), Some(Error::Full));
    segment.write(|tx| variables.apply(tx, &Batch::new().delete("0"))).unwrap();
    set(0).unwrap();
}
