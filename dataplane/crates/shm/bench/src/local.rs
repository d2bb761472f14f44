//! One thread with nobody in its way, by its CPU time.

use std::collections::HashMap;
use std::hint::black_box;
use std::sync::{Mutex, RwLock};
use std::time::Duration;

use crosstie_shm::variables::Variables;
use crosstie_shm::{Segment, SharedHashMap, SharedVec};
use rustix::time::{ClockId, clock_gettime};

use crate::{Result, compare};

pub const KEYS: usize = 1024;
pub const STEPS: usize = 1 << 19;

pub fn run() -> Result {
    let segment = Segment::create_supervised(64 << 20, None)?;
    numbers(&segment)?;
    variables(&segment)?;
    allocation(&segment)
}

fn numbers(segment: &Segment) -> Result {
    let ours: SharedHashMap<u64, u64> = segment.open("numbers")?;
    let theirs = RwLock::new(HashMap::new());
    for key in 0..KEYS as u64 {
        segment.write(|tx| ours.insert(tx, &key, &key))?;
        theirs.write().unwrap().insert(key, key);
    }
    compare(
        "Read a `u64` from a hash map",
        || time(|step| segment.read(|view| ours.get(view, &((step % KEYS) as u64))).unwrap()),
        "`RwLock<HashMap>`",
        || time(|step| theirs.read().unwrap().get(&((step % KEYS) as u64)).copied()),
    )
}

fn variables(segment: &Segment) -> Result {
    let names: Vec<_> = (0..KEYS).map(|key| format!("sensors/{key}/temperature")).collect();
    let (ours, theirs) = (segment.write(Variables::open)?, RwLock::new(HashMap::new()));
    compare(
        "Set a variable of 64 bytes",
        || time(|step| segment.write(|tx| ours.set(tx, &names[step % KEYS], &[7; 64])).unwrap()),
        "`RwLock<HashMap>`",
        || time(|step| theirs.write().unwrap().insert(names[step % KEYS].clone(), vec![7u8; 64])),
    )?;
    let (mut our_copy, mut their_copy) = (Vec::new(), Vec::new());
    compare(
        "Read a variable of 64 bytes",
        || {
            time(|step| {
                segment
                    .read(|view| ours.get_into(view, &names[step % KEYS], &mut our_copy))
                    .unwrap();
                black_box(&our_copy);
            })
        },
        "`RwLock<HashMap>`",
        || {
            time(|step| {
                their_copy.clone_from(&theirs.read().unwrap()[&names[step % KEYS]]);
                black_box(&their_copy);
            })
        },
    )
}

/// Each step is a whole transaction, which fills its block and stores it in a vector. Half of the
/// vector always holds blocks, so that the heap is in pieces.
fn allocation(segment: &Segment) -> Result {
    let ours = segment.open::<SharedVec<Vec<u8>>>("blocks")?;
    let theirs = Mutex::new(vec![vec![]; 2 * KEYS]);
    for _ in 0..2 * KEYS {
        segment.write(|tx| ours.push(tx, &vec![]))?;
    }
    let ours = |slot, bytes: &[u8]| segment.write(|tx| ours.set(tx, slot, bytes)).unwrap();
    let theirs = |slot: usize, bytes: &[u8]| theirs.lock().unwrap()[slot] = bytes.to_vec();
    for (phase, case) in ["Allocate and fill 16 to 271 bytes", "Free them"].into_iter().enumerate()
    {
        compare(
            case,
            || Ok(churn(ours)[phase]),
            "`Mutex` and `malloc`",
            || Ok(churn(theirs)[phase]),
        )?;
    }
    Ok(())
}

/// Nanoseconds for each allocation, and for each release.
fn churn(set: impl Fn(usize, &[u8])) -> [f64; 2] {
    let mut spent = [Duration::ZERO; 2];
    for round in 0..STEPS / KEYS {
        let start = now();
        for step in 0..KEYS {
            let length = 16 + (((round * KEYS + step) * 0x9e37_79b9) >> 16) % 256;
            set(step * 77 % KEYS * 2 + round % 2, &[7; 272][..length]);
        }
        let middle = now();
        (0..KEYS).for_each(|step| set(step * 333 % KEYS * 2 + (round + 1) % 2, &[]));
        spent = [spent[0] + (middle - start), spent[1] + (now() - middle)];
    }
    spent.map(|time| time.as_nanos() as f64 / STEPS as f64)
}

pub fn now() -> Duration {
    clock_gettime(ClockId::ThreadCPUTime).try_into().unwrap()
}

/// Nanoseconds for each step.
pub fn time<T>(mut step: impl FnMut(usize) -> T) -> Result<f64> {
    let start = now();
    for number in 0..STEPS {
        black_box(step(black_box(number)));
    }
    Ok((now() - start).as_nanos() as f64 / STEPS as f64)
}
