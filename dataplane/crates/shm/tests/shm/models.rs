//! Each container against its counterpart in `std`, with some transactions abandoned.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet, VecDeque};
use std::ops::Bound;

use crosstie_shm::{
    Container, Error, Result, Segment, SharedBTreeMap, SharedBTreeSet, SharedBox, SharedDeque,
    SharedHashMap, SharedHashSet, SharedString, SharedVec, Transaction, View,
};
use fastrand::Rng;

use crate::MIB;

/// Steps come in spells that mostly add, and spells that mostly remove.
struct Dice {
    random: Rng,
    growing: bool,
}

impl Dice {
    fn adds(&mut self) -> bool {
        self.random.u8(..10) < if self.growing { 8 } else { 1 }
    }

    /// One of some thousands, on both sides of every length at which the encoding changes.
    fn bytes(&mut self) -> Vec<u8> {
        let length = [0, 1, 7, 8, 9, 15, 16, 17, 24, 128, 129, 300][self.random.usize(..12)];
        let mut bytes = vec![0; length];
        bytes.iter_mut().rev().take(2).for_each(|byte| *byte = self.random.u8(..16) * 17);
        bytes
    }

    fn number(&mut self) -> i64 {
        self.random.i64(-1500..1500)
    }

    fn bound(&mut self) -> Bound<Vec<u8>> {
        let key = self.bytes();
        [Bound::Included(key.clone()), Bound::Excluded(key), Bound::Unbounded]
            [self.random.usize(..3)]
        .clone()
    }
}

fn model<C: Container, M: Clone + Default>(
    step: impl Fn(&C, &mut Transaction<'_>, &mut M, &mut Dice) -> Result<()>,
    compare: impl Fn(&C, &View<'_>, &M) -> Result<()>,
) {
    for seed in 0..3 {
        let segment = Segment::create(8 * MIB).unwrap();
        let empty = segment.read(|view| view.audit()).unwrap();
        let (container, mut model) = (segment.open::<C>("subject").unwrap(), M::default());
        let mut dice = Dice { random: Rng::with_seed(seed), growing: true };
        for round in 0..1000 {
            dice.growing = round % 700 < 300;
            let before = (dice.random.u8(..10) == 0).then(|| model.clone());
            let outcome = segment.write(|tx| {
                (0..dice.random.u8(1..24))
                    .try_for_each(|_| step(&container, tx, &mut model, &mut dice))?;
                if before.is_some() { Err(Error::Aborted) } else { Ok(()) }
            });
            assert_eq!(outcome.err(), before.is_some().then_some(Error::Aborted), "seed {seed}");
            model = before.unwrap_or(model);
            if round % 50 == 49 {
                segment.read(|view| view.audit().and(compare(&container, view, &model))).unwrap();
            }
        }
        assert!(segment.remove("subject").unwrap());
        assert_eq!(segment.read(|view| view.audit()), Ok(empty), "free blocks did not coalesce");
    }
}

macro_rules! same {
    ($ours:expr, $theirs:expr) => {{
        assert_eq!($ours?, $theirs);
        Ok(())
    }};
}

#[test]
fn a_box_behaves_as_an_option() {
    model::<SharedBox<Vec<u8>>, Option<Vec<u8>>>(
        |ours, tx, theirs, dice| match dice.adds() {
            true => ours.set(tx, &*theirs.insert(dice.bytes())),
            false => same!(ours.take(tx), theirs.take()),
        },
        |ours, view, theirs| same!(ours.get(view), *theirs),
    );
}

#[test]
fn a_string_behaves_as_a_string() {
    model::<SharedString, String>(
        |ours, tx, theirs, dice| {
            let text: String = "aé€😀bcdefghij".chars().take(dice.random.usize(..14)).collect();
            if dice.random.u8(..50) == 0 {
                *theirs = text;
                return ours.set(tx, theirs);
            }
            theirs.push_str(&text);
            ours.push_str(tx, &text)?;
            same!(ours.len(tx), theirs.len())
        },
        |ours, view, theirs| same!(ours.get(view), *theirs),
    );
}

#[test]
fn a_vector_behaves_as_a_vec() {
    model::<SharedVec<Vec<u8>>, Vec<Vec<u8>>>(
        |ours, tx, theirs, dice| {
            let (index, value) = (dice.random.usize(..=theirs.len()), dice.bytes());
            assert_eq!(ours.get(tx, index)?.as_ref(), theirs.get(index));
            match (dice.adds(), dice.random.u8(..4), index < theirs.len()) {
                (true, ..) => ours.push(tx, &value).map(|()| theirs.push(value)),
                (_, 0, true) => ours.set(tx, index, &value).map(|()| theirs[index] = value),
                (_, 1, true) => same!(ours.swap_remove(tx, index), Some(theirs.swap_remove(index))),
                (_, 2, _) => {
                    theirs.truncate(theirs.len().saturating_sub(2));
                    ours.truncate(tx, theirs.len())
                }
                _ => same!(ours.pop(tx), theirs.pop()),
            }
        },
        |ours, view, theirs| same!(ours.to_vec(view), *theirs),
    );
}

#[test]
fn a_deque_behaves_as_a_vec_deque() {
    model::<SharedDeque<Vec<u8>>, VecDeque<Vec<u8>>>(
        |ours, tx, theirs, dice| match (dice.adds(), dice.random.bool(), dice.bytes()) {
            (true, true, value) => ours.push_back(tx, &value).map(|()| theirs.push_back(value)),
            (true, false, value) => ours.push_front(tx, &value).map(|()| theirs.push_front(value)),
            (false, true, _) => same!(ours.pop_back(tx), theirs.pop_back()),
            (false, false, _) => same!(ours.pop_front(tx), theirs.pop_front()),
        },
        |ours, view, theirs| same!(ours.to_vec(view), Vec::from(theirs.clone())),
    );
}

#[test]
fn a_hash_map_behaves_as_a_hash_map() {
    model::<SharedHashMap<Vec<u8>, Vec<u8>>, HashMap<Vec<u8>, Vec<u8>>>(
        |ours, tx, theirs, dice| {
            let (key, value) = (dice.bytes(), dice.bytes());
            assert_eq!(ours.get(tx, &key)?.as_ref(), theirs.get(&key));
            match dice.adds() {
                true => same!(ours.insert(tx, &key, &value), theirs.insert(key, value).is_none()),
                false => same!(ours.remove(tx, &key), theirs.remove(&key)),
            }
        },
        |ours, view, theirs| same!(ours.to_vec(view).map(HashMap::from_iter), *theirs),
    );
}

#[test]
fn a_hash_set_behaves_as_a_hash_set() {
    model::<SharedHashSet<i64>, HashSet<i64>>(
        |ours, tx, theirs, dice| {
            let key = dice.number();
            assert_eq!(ours.contains(tx, &key)?, theirs.contains(&key));
            match dice.adds() {
                true => same!(ours.insert(tx, &key), theirs.insert(key)),
                false => same!(ours.remove(tx, &key), theirs.remove(&key)),
            }
        },
        |ours, view, theirs| same!(ours.to_vec(view).map(HashSet::from_iter), *theirs),
    );
}

#[test]
fn a_btree_map_behaves_as_a_btree_map() {
    model::<SharedBTreeMap<Vec<u8>, Vec<u8>>, BTreeMap<Vec<u8>, Vec<u8>>>(
        |ours, tx, theirs, dice| {
            let (key, value, start, end) = (dice.bytes(), dice.bytes(), dice.bound(), dice.bound());
            assert_eq!(ours.get(tx, &key)?.as_ref(), theirs.get(&key));
            let range = (start.clone(), end);
            let expected = theirs.range((start, Bound::Unbounded)).take(20);
            let expected =
                expected.filter(|(key, _)| std::ops::RangeBounds::contains(&range, *key));
            let expected: Vec<_> =
                expected.map(|(key, value)| (key.clone(), value.clone())).collect();
            assert_eq!(ours.range(tx, range, 20)?, expected);
            match (dice.adds(), dice.random.u8(..6)) {
                (true, _) => {
                    same!(ours.insert(tx, &key, &value), theirs.insert(key, value).is_none())
                }
                (_, 0) => same!(ours.pop_first(tx), theirs.pop_first()),
                (_, 1) => same!(ours.pop_last(tx), theirs.pop_last()),
                _ => same!(ours.remove(tx, &key), theirs.remove(&key)),
            }
        },
        |ours, view, theirs| {
            same!(ours.range(view, .., usize::MAX), Vec::from_iter(theirs.clone()))
        },
    );
}

#[test]
fn a_btree_set_behaves_as_a_btree_set() {
    model::<SharedBTreeSet<i64>, BTreeSet<i64>>(
        |ours, tx, theirs, dice| {
            let key = dice.number();
            assert_eq!(ours.first(tx)?.as_ref(), theirs.first());
            assert_eq!(ours.last(tx)?.as_ref(), theirs.last());
            assert_eq!(ours.contains(tx, &key)?, theirs.contains(&key));
            match (dice.adds(), dice.random.u8(..4)) {
                (true, _) => same!(ours.insert(tx, &key), theirs.insert(key)),
                (_, 0) => same!(ours.pop_first(tx), theirs.pop_first()),
                (_, 1) => same!(ours.pop_last(tx), theirs.pop_last()),
                _ => same!(ours.remove(tx, &key), theirs.remove(&key)),
            }
        },
        |ours, view, theirs| {
            same!(
                ours.range(view, -99..=99, usize::MAX),
                Vec::from_iter(theirs.range(-99..=99).copied())
            )
        },
    );
}
