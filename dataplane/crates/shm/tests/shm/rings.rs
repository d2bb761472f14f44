//! Rings between threads and processes.

use std::time::Duration;

use crosstie_shm::{Error, Peer, Segment};

use crate::child::{Child, Parent};
use crate::{LONG, MIB, attach};

/// From empty to many times the size of the ring.
fn message(number: u64) -> Vec<u8> {
    let length = [0, 1, 8, 13, 100, 256, 257, 20_000][number as usize % 8];
    (0..length).map(|at| (number + at) as u8).collect()
}

#[test]
fn messages_of_every_size_arrive_whole_and_in_order_and_then_the_senders_end_is_noticed() {
    let segment = Segment::create(crosstie_shm::MIN_SIZE).unwrap().with_timeout(LONG);
    let ring = segment.ring("ring", 1024).unwrap();
    let before = segment.read(|view| view.audit()).unwrap();
    let mut receiver = ring.receiver(&segment).unwrap();
    assert_eq!(receiver.peer(), Peer::Absent);
    let mut sender = ring.sender(&attach(&segment)).unwrap();
    let sender =
        std::thread::spawn(move || (0..5000).try_for_each(|at| sender.send(&message(at), LONG)));
    let mut received = Vec::new();
    for number in 0..5000 {
        receiver.receive(&mut received, LONG).unwrap();
        assert!(received == message(number), "message {number}");
    }
    assert_eq!(receiver.receive(&mut received, LONG), Err(Error::PeerGone));
    sender.join().unwrap().unwrap();
    assert_eq!(segment.read(|view| view.audit()), Ok(before));
}

#[test]
fn a_ring_that_is_full_or_empty_or_taken_says_so() {
    let segment = Segment::create(MIB).unwrap();
    let ring = segment.ring("ring", 256).unwrap();
    let (mut sender, mut receiver) =
        (ring.sender(&segment).unwrap(), ring.receiver(&segment).unwrap());
    let moment = Duration::from_millis(2);
    assert_eq!(receiver.receive(&mut Vec::new(), moment), Err(Error::Timeout));
    assert_eq!(sender.send(&vec![0; MIB as usize], LONG), Err(Error::Full));
    assert_eq!(
        std::iter::repeat_with(|| sender.try_send(&[0; 8]).unwrap())
            .take_while(|sent| *sent)
            .count(),
        16
    );
    assert_eq!(sender.send(b"more", moment), Err(Error::Timeout));
    assert_eq!(ring.sender(&attach(&segment)).unwrap_err(), Error::InUse);
    assert_eq!(segment.remove("ring"), Err(Error::InUse));
    drop(receiver);
    assert_eq!(sender.send(b"more", LONG), Err(Error::PeerGone));
    drop(sender);
    assert_eq!(segment.remove("ring"), Ok(true));
}

#[test]
fn killed_senders_are_noticed_and_replaced_and_leave_no_torn_message_or_block() {
    if let Some(Parent { segment, argument }) = Parent::find() {
        let mut sender = segment.ring("ring", 1024).unwrap().sender(&segment).unwrap();
        return (argument..u64::MAX)
            .for_each(|number| sender.send(&message(number), LONG).unwrap());
    }
    let segment = Segment::create(MIB).unwrap().with_timeout(LONG);
    let ring = segment.ring("ring", 1024).unwrap();
    let before = segment.read(|view| view.audit()).unwrap();
    let mut receiver = ring.receiver(&segment).unwrap();
    let (mut next, mut received, mut random) = (0, Vec::new(), fastrand::Rng::with_seed(3));
    for _ in 0..40 {
        let (mut child, last) = (Some(Child::start(&segment, next)), next + random.u64(1..200));
        loop {
            match receiver.receive(&mut received, LONG) {
                Ok(()) => assert!(received == message(next), "message {next}"),
                Err(Error::PeerGone) if child.is_none() => break,
                Err(Error::PeerGone) => {
                    std::thread::yield_now();
                    continue;
                }
                Err(error) => panic!("{error}"),
            }
            next += 1;
            if next == last {
                child.take().unwrap().kill();
            }
        }
    }
    ring.sender(&segment).unwrap().send(&message(7), LONG).unwrap();
    receiver.receive(&mut received, LONG).unwrap();
    assert_eq!(segment.read(|view| view.audit()), Ok(before));
}

#[test]
fn a_receiver_that_parks_is_reported_to_the_sender_once() {
    let segment = Segment::create(MIB).unwrap();
    let ring = segment.ring("ring", 256).unwrap();
    let (mut sender, receiver) = (ring.sender(&segment).unwrap(), ring.receiver(&segment).unwrap());
    assert!(!sender.take_parked() && receiver.park());
    sender.send(b"wake up", LONG).unwrap();
    assert!(sender.take_parked() && !sender.take_parked());
    assert!(!receiver.park());
}
