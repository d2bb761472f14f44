//! Retiring a segment for a fresh one, and images.

use std::sync::RwLock;
use std::sync::atomic::{AtomicBool, Ordering};

use crosstie_shm::{Access, Error, Image, Peer, Segment, SharedBox};
use rustix::process::Signal;

use crate::child::{Child, Parent};
use crate::crashes::Ledger;
use crate::{LONG, MIB};

fn client(segment: &Segment) -> Segment {
    let (descriptor, notice) = (segment.share(Access::Write), segment.share_notice());
    Segment::attach_supervised(descriptor.unwrap(), notice.unwrap()).unwrap().with_timeout(LONG)
}

fn successor(segment: &Segment) -> Segment {
    Segment::create_supervised(MIB, Some(&segment.retire().unwrap())).unwrap().with_timeout(LONG)
}

#[test]
fn across_many_moves_exactly_the_acknowledged_writes_count() {
    let first = Segment::create_supervised(MIB, None).unwrap().with_timeout(LONG);
    let count: SharedBox<u64> = first.open("count").unwrap();
    let (current, done) = (RwLock::new(first), AtomicBool::new(false));
    let work = || {
        let (mut segment, mut acknowledged) = (client(&current.read().unwrap()), 0);
        while !done.load(Ordering::Relaxed) {
            match segment.write(|tx| count.set(tx, &(count.get(tx)?.unwrap_or(0) + 1))) {
                Ok(()) => acknowledged += 1,
                Err(Error::Moved) => segment = client(&current.read().unwrap()),
                Err(error) => panic!("{error}"),
            }
        }
        acknowledged
    };
    let acknowledged: u64 = std::thread::scope(|scope| {
        let writers = [scope.spawn(work), scope.spawn(work)];
        for _ in 0..200 {
            let segment = current.read().unwrap().clone();
            segment.wait(segment.sequence(), LONG).unwrap();
            let mut current = current.write().unwrap();
            *current = successor(&segment);
        }
        done.store(true, Ordering::Relaxed);
        writers.into_iter().map(|writer| writer.join().unwrap()).sum()
    });
    assert_eq!(current.read().unwrap().read(|view| count.get(view)), Ok(Some(acknowledged)));
}

#[test]
fn a_stopped_holder_does_not_delay_a_move_and_learns_that_its_write_was_left_behind() {
    if let Some(parent) = Parent::find() {
        let outcome = parent.segment.write(|tx| {
            tx.open::<SharedBox<u64>>("count")?.set(tx, &2)?;
            parent.tell(0);
            parent.hear();
            Ok(())
        });
        return parent.tell((outcome == Err(Error::Moved)).into());
    }
    let old = Segment::create_supervised(MIB, None).unwrap();
    let count: SharedBox<u64> = old.open("count").unwrap();
    old.write(|tx| count.set(tx, &1)).unwrap();
    let mut child = Child::start(&old, 0);
    child.hear();
    child.signal(Signal::STOP);
    let fresh = successor(&old);
    child.signal(Signal::CONT);
    child.tell();
    assert_eq!(child.hear(), 1);
    assert_eq!(fresh.write(|tx| count.get(tx)), Ok(Some(1)));
}

#[test]
fn only_the_supervisor_can_retire_a_segment_or_write_its_notice() {
    let segment = Segment::create_supervised(MIB, None).unwrap();
    assert!(matches!(client(&segment).retire(), Err(Error::Invalid(_))));
    let notice = segment.share_notice().unwrap();
    let path = format!("/proc/self/fd/{}", std::os::fd::AsRawFd::as_raw_fd(&notice));
    let reopened = std::fs::OpenOptions::new().write(true).open(path).unwrap();
    assert!(rustix::io::pwrite(reopened, &[1], 0).is_err());
}

#[test]
fn a_move_carries_a_rings_messages_over_and_a_plain_image_does_not() {
    let old = Segment::create_supervised(MIB, None).unwrap();
    let ring = old.ring("ring", 256).unwrap();
    let mut sender = ring.sender(&client(&old)).unwrap();
    sender.send(&[5; 1000], LONG).unwrap();
    let copy = Segment::create_supervised(MIB, Some(&old.image().unwrap())).unwrap();
    let fresh = successor(&old);
    assert_eq!(sender.send(b"late", LONG), Err(Error::Moved));

    let (mut receiver, mut message) = (ring.receiver(&fresh).unwrap(), Vec::new());
    assert_eq!(receiver.peer(), Peer::Absent);
    assert!(receiver.try_receive(&mut message).unwrap() && message == [5; 1000]);
    assert_eq!(receiver.try_receive(&mut message), Ok(false));
    assert_eq!(ring.receiver(&copy).unwrap().try_receive(&mut message), Ok(false));
}

#[test]
fn an_image_of_version_1_still_loads_and_can_be_written_to() {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/shm/image-v1.bin");
    if std::env::var_os("REGENERATE_IMAGE").is_some() {
        let segment = Segment::create(crosstie_shm::MIN_SIZE).unwrap();
        let ledger = segment.write(Ledger::open).unwrap();
        (1..=20)
            .for_each(|key| segment.write(|tx| ledger.add(tx, key * 700_000_000_000_001)).unwrap());
        segment.ring("ring", 256).unwrap();
        std::fs::write(path, segment.image().unwrap().to_bytes()).unwrap();
    }
    let bytes = std::fs::read(path).unwrap();
    let segment =
        Segment::create_supervised(MIB, Some(&Image::from_bytes(&bytes).unwrap())).unwrap();
    let ledger = segment.write(Ledger::open).unwrap();
    assert!(segment.read(|view| ledger.agrees(view)).unwrap());
    assert_eq!((0..).take_while(|_| segment.write(|tx| ledger.remove(tx)).unwrap()).count(), 20);
    assert!((0..bytes.len()).step_by(97).all(|end| Image::from_bytes(&bytes[..end]).is_err()));
}
