//! A segment that something has scribbled on gives errors, never a panic or a hang.

use std::os::unix::fs::FileExt;
use std::time::Duration;

use crosstie_shm::variables::Variables;
use crosstie_shm::{Access, Image, MIN_SIZE, Segment, SharedBTreeMap, SharedHashMap};

use crate::crashes::Ledger;

fn sample() -> (Image, Ledger) {
    let segment = Segment::create(MIN_SIZE).unwrap();
    let ledger = segment.write(Ledger::open).unwrap();
    (1..60).for_each(|key| segment.write(|tx| ledger.add(tx, key * 703)).unwrap());
    (0..20).for_each(|_| assert!(segment.write(|tx| ledger.remove(tx)).unwrap()));
    segment.ring("ring", 256).unwrap();
    (segment.image().unwrap(), ledger)
}

#[test]
fn no_scribble_makes_any_operation_panic_or_hang() {
    let (image, ledger) = sample();
    let bytes = image.to_bytes();
    let words = bytes.as_chunks::<8>().0;
    let busy: Vec<_> = (0..words.len()).filter(|at| words[*at] != [0; 8] || *at < 64).collect();
    let (mut random, mut noticed) = (fastrand::Rng::with_seed(11), 0);
    for _ in 0..1500 {
        let segment = Segment::create_supervised(MIN_SIZE, Some(&image)).unwrap();
        let segment = segment.with_timeout(Duration::from_millis(1));
        let ring = segment.ring("ring", 256).unwrap();
        let (mut sender, mut receiver) =
            (ring.sender(&segment).unwrap(), ring.receiver(&segment).unwrap());
        for length in [5, 500] {
            sender.try_send(&vec![1; length]).unwrap();
        }
        let file = std::fs::File::from(segment.share(Access::Write).unwrap());
        for _ in 0..random.usize(1..60) {
            let at = busy[random.usize(..busy.len())];
            let word = match random.u8(..5) {
                0 => random.u64(..),
                1 => u64::MAX - random.u64(..3),
                2 => random.u64(..20),
                3 => u64::from_le_bytes(words[at]) ^ 1 << random.u8(..8),
                _ => u64::from_le_bytes(words[busy[random.usize(..busy.len())]]),
            };
            file.write_all_at(&word.to_le_bytes(), at as u64 * 8).unwrap();
        }

        noticed += usize::from(segment.image().is_err());
        let _ = segment.read(|view| ledger.agrees(view));
        let _ =
            segment.read(|view| view.find::<SharedHashMap<u64, Vec<u8>>>("table")?.to_vec(view));
        let _ = segment
            .read(|view| view.find::<SharedBTreeMap<u64, Vec<u8>>>("tree")?.range(view, 5.., 99));
        let _ = segment.read(|view| Variables::find(view)?.updates(view, 70, ""));
        let _ = segment.write(|tx| Variables::find(tx)?.lock(tx, "lock", Duration::from_secs(1)));
        for key in 1..6 {
            let _ = segment.write(|tx| ledger.add(tx, key * 701));
            let _ = segment.write(|tx| ledger.remove(tx));
            let _ = receiver.try_receive(&mut Vec::new());
            let _ = sender.try_send(&vec![1; key as usize * 20]);
        }
        for name in ["tree", "table", "stack"] {
            let _ = segment.remove(name);
        }
        let _ = segment.retire();
    }
    assert!(noticed > 1000, "the audit noticed {noticed}");
}
