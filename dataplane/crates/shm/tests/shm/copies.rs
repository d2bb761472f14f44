//! Attachments that were made from copies of one descriptor.

use std::os::fd::OwnedFd;
use std::thread;
use std::time::Duration;

use crosstie_shm::{Access, Segment, SharedBox};
use rustix::fs::{Mode, fchmod};
use rustix::thread::{CapabilitySet, capabilities, set_capabilities};

use crate::{LONG, MIB};

/// The sum after two attachments have each added 1 twenty times.
fn race(segment: &Segment, descriptor: &OwnedFd) -> Option<u64> {
    let sum: SharedBox<u64> = segment.open("sum").unwrap();
    let attach = || Segment::attach(descriptor.try_clone().unwrap()).unwrap().with_timeout(LONG);
    let increment = |attachment: &Segment| {
        attachment.write(|tx| {
            let before = sum.get(tx)?.unwrap_or(0);
            // Long enough for the other attachment to ask whether this one is alive.
            thread::sleep(Duration::from_millis(10));
            sum.set(tx, &(before + 1))
        })
    };
    thread::scope(|scope| {
        for attachment in [attach(), attach()] {
            scope.spawn(move || (0..20).try_for_each(|_| increment(&attachment)).unwrap());
        }
    });
    segment.read(|view| sum.get(view)).unwrap()
}

#[test]
fn attachments_on_copies_of_one_descriptor_lose_no_write() {
    let segment = Segment::create(MIB).unwrap();
    assert_eq!(race(&segment, &segment.share(Access::Write).unwrap()), Some(40));
}

#[test]
fn they_lose_none_in_a_process_that_may_not_reopen_the_segment() {
    let as_another_user = || {
        let segment = Segment::create(MIB).unwrap();
        let descriptor = segment.share(Access::Write).unwrap();
        fchmod(&descriptor, Mode::empty()).unwrap();
        // Root would ignore the mode. Capabilities belong to a thread, so other tests keep theirs.
        let mut sets = capabilities(None).unwrap();
        sets.effective = CapabilitySet::empty();
        set_capabilities(None, sets).unwrap();
        assert!(segment.share(Access::Write).is_err());
        race(&segment, &descriptor)
    };
    assert_eq!(thread::spawn(as_another_user).join().unwrap(), Some(40));
}
