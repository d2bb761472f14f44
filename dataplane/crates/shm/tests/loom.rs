//! The lock-free parts under every interleaving and reordering that loom can find.

use std::time::Duration;

use loom::sync::Arc;
use loom::thread;
use sync::{AtomicU32, AtomicU64, Ordering};

#[path = "../src/protocol/bell.rs"]
mod bell;
#[path = "../src/protocol/journal.rs"]
mod journal;
#[path = "../src/protocol/lane.rs"]
mod lane;
#[path = "../src/protocol/words.rs"]
mod words;

/// A futex with no timeout, so that a lost wake-up is a deadlock.
mod sync {
    pub use loom::sync::atomic::{AtomicU32, AtomicU64, Ordering, fence};
    use loom::sync::{Condvar, Mutex};

    loom::lazy_static! {
        static ref KERNEL: (Mutex<()>, Condvar) = (Mutex::new(()), Condvar::new());
    }

    pub fn sleep(word: &AtomicU32, expected: u32, _: std::time::Duration) -> bool {
        let queue = KERNEL.0.lock().unwrap();
        if word.load(Ordering::Relaxed) == expected {
            drop(KERNEL.1.wait(queue));
        }
        false
    }

    pub fn wake(_: &AtomicU32, _: u32) {
        let _queue = KERNEL.0.lock().unwrap();
        KERNEL.1.notify_all();
    }
}

fn zeros(count: usize) -> Vec<AtomicU64> {
    (0..count).map(|_| AtomicU64::new(0)).collect()
}

struct Journalled {
    state: AtomicU64,
    words: Vec<AtomicU64>,
    journal: Vec<AtomicU64>,
}

impl Journalled {
    fn new() -> Arc<Self> {
        Arc::new(Self { state: AtomicU64::new(0), words: zeros(2), journal: zeros(4) })
    }

    fn set_both(&self, value: u64, commit: bool) {
        let mut now = journal::observe(&self.state);
        for (at, word) in self.words.iter().enumerate() {
            let old = word.load(Ordering::Relaxed);
            journal::record(&self.state, &mut now, &self.journal[at * 2..], [(at, old)]);
            word.store(value, Ordering::Relaxed);
        }
        if !commit {
            journal::undo(&self.words, &self.journal, now);
        }
        journal::finish(&self.state, now);
    }
}

fn loads(words: &[AtomicU64]) -> Vec<u64> {
    words.iter().map(|word| word.load(Ordering::Relaxed)).collect()
}

/// With the reader as the first thread, loom would miss the schedules that matter.
fn beside_a_write(commit: bool, read: impl Fn(&Journalled) + Copy + Send + Sync + 'static) {
    loom::model(move || {
        let shared = Journalled::new();
        let reader = shared.clone();
        let reader = thread::spawn(move || read(&reader));
        shared.set_both(7, commit);
        reader.join().unwrap();
    });
}

#[test]
fn a_read_that_validates_saw_one_committed_state() {
    for commit in [true, false] {
        beside_a_write(commit, move |shared| {
            let seen = journal::observe(&shared.state);
            let read = loads(&shared.words);
            if journal::length(seen) == 0 && journal::unchanged(&shared.state, seen) {
                let value = if commit { 7 * journal::sequence(seen) } else { 0 };
                assert_eq!(read, [value; 2]);
            }
        });
    }
}

#[test]
fn a_copy_made_during_a_write_is_undone_to_the_state_that_its_sequence_names() {
    beside_a_write(true, |shared| {
        let seen = journal::observe(&shared.state);
        let copy: Vec<_> = loads(&shared.words).into_iter().map(AtomicU64::new).collect();
        journal::undo(&copy, &shared.journal, seen);
        if journal::unchanged(&shared.state, seen) {
            assert_eq!(loads(&copy), [7 * journal::sequence(seen); 2]);
        }
    });
}

#[test]
fn a_sleeper_is_always_woken() {
    loom::model(|| {
        let shared = Arc::new((AtomicU32::new(0), AtomicU64::new(0)));
        let ringer = shared.clone();
        let ringer = thread::spawn(move || {
            for step in 1..=2 {
                ringer.1.store(step, Ordering::Release);
                bell::ring(&ringer.0);
            }
        });
        let ready = || shared.1.load(Ordering::Acquire) == 2;
        while !ready() {
            bell::wait(&shared.0, Duration::MAX, ready);
        }
        ringer.join().unwrap();
    });
}

#[test]
fn records_cross_a_lane_whole_and_in_order_as_it_wraps() {
    const MESSAGES: [&[u8]; 2] = [b"first message", b"and the second"];
    fn lane(words: &[AtomicU64]) -> lane::Lane<'_> {
        lane::Lane { head: &words[0], tail: &words[1], data: &words[2..] }
    }
    loom::model(|| {
        let shared = Arc::new(zeros(2 + 4));
        let sender = shared.clone();
        let sender = thread::spawn(move || {
            let (lane, mut tail) = (lane(&sender), 0);
            for message in MESSAGES {
                while !lane.fits(lane.head(), tail, message.len()) {
                    thread::yield_now();
                }
                tail = lane.push(tail, message.len() as u64, message);
            }
        });
        let (lane, mut head) = (lane(&shared), 0);
        for message in MESSAGES {
            while lane.tail() == head {
                thread::yield_now();
            }
            let mut received = Vec::new();
            lane.copy(head, lane.word(head) as usize, &mut received);
            assert_eq!(received, message);
            head = lane.release(head, message.len());
        }
        sender.join().unwrap();
    });
}
