//! Names, types, limits and access.

use std::os::unix::fs::MetadataExt;
use std::time::Duration;

use crosstie_shm::{
    Access, Error, MIN_SIZE, Segment, SharedBTreeSet, SharedBox, SharedDeque, SharedHashMap,
    SharedVec,
};
use rustix::fs::{SealFlags, fcntl_add_seals, ftruncate};

use crate::{LONG, MIB, attach};

#[test]
fn a_container_opens_only_as_the_type_that_it_was_made_with() {
    let segment = Segment::create(MIB).unwrap();
    segment.open::<SharedHashMap<String, u64>>("scores").unwrap();
    let error = attach(&segment).open::<SharedHashMap<String, i64>>("scores").unwrap_err();
    assert_eq!(error.to_string(), "the name belongs to a SharedHashMap<String, u64>");
    assert!(matches!(segment.ring("scores", 256), Err(Error::WrongType(_))));
    let listed = segment.read(|view| view.containers()).unwrap();
    assert_eq!(listed, [("scores".into(), "SharedHashMap<String, u64>".into())]);
}

#[test]
fn a_handle_to_a_removed_container_does_not_reach_the_one_in_its_place() {
    let segment = Segment::create(MIB).unwrap();
    let old: SharedVec<u8> = segment.open("list").unwrap();
    assert_eq!((segment.remove("list"), segment.remove("list")), (Ok(true), Ok(false)));
    segment.open::<SharedVec<u8>>("list").unwrap();
    assert_eq!(segment.write(|tx| old.push(tx, &1)), Err(Error::NotFound));
}

#[test]
fn memory_is_taken_as_the_segment_grows_under_another_attachment() {
    let segment = Segment::create(256 * MIB).unwrap();
    let file = std::fs::File::from(segment.share(Access::Read).unwrap());
    let taken = || file.metadata().unwrap().blocks() * 512;
    let reader = Segment::attach(segment.share(Access::Read).unwrap()).unwrap();
    let value: SharedBox<Vec<u8>> = segment.open("value").unwrap();
    let small = taken();
    let large = vec![9; 8 * MIB as usize];
    segment.write(|tx| value.set(tx, &large)).unwrap();
    assert!(small <= 4 * MIB && (8 * MIB..16 * MIB).contains(&taken()), "{small} {}", taken());
    assert!(reader.read(|view| value.get(view)).unwrap() == Some(large));
}

#[test]
fn a_full_segment_refuses_more_loses_nothing_and_can_be_emptied() {
    let segment = Segment::create(MIN_SIZE).unwrap();
    let list: SharedVec<Vec<u8>> = segment.open("list").unwrap();
    let push = || segment.write(|tx| list.push(tx, &vec![1; 100]));
    let count = std::iter::repeat_with(push).take_while(Result::is_ok).count();
    assert_eq!(push(), Err(Error::Full));
    assert_eq!(segment.read(|view| list.to_vec(view)).unwrap(), vec![vec![1; 100]; count]);
    assert_eq!(segment.write(|tx| list.truncate(tx, 0)), Err(Error::JournalFull));
    assert!(count > 500 && segment.remove("list").unwrap());
    assert_eq!(segment.read(|view| view.audit()).unwrap().blocks, 0);
}

#[test]
fn a_transaction_that_ignores_a_failure_or_panics_changes_nothing() {
    let segment = Segment::create(MIN_SIZE).unwrap();
    let set: SharedBTreeSet<Vec<u8>> = segment.open("set").unwrap();
    let careless = segment.write(|tx| {
        set.insert(tx, &vec![1])?;
        Ok(set.insert(tx, &vec![0; MIB as usize]).is_err())
    });
    assert_eq!(careless, Err(Error::Full));
    let panicking = || segment.write(|tx| set.insert(tx, &vec![1]).map(|new| assert!(!new)));
    assert!(std::panic::catch_unwind(std::panic::AssertUnwindSafe(panicking)).is_err());
    assert_eq!(segment.write(|tx| set.len(tx)), Ok(0));
}

#[test]
fn a_reader_cannot_write_and_nobody_can_resize_or_seal() {
    let segment = Segment::create(MIB).unwrap();
    let reader = Segment::attach(segment.share(Access::Read).unwrap()).unwrap();
    assert_eq!(reader.write(|_| Ok(())), Err(Error::ReadOnly));
    assert_eq!(reader.share(Access::Write).unwrap_err(), Error::ReadOnly);
    assert_eq!(reader.open::<SharedVec<u8>>("absent").unwrap_err(), Error::NotFound);
    assert!(rustix::io::pwrite(segment.share(Access::Read).unwrap(), b"x", 0).is_err());

    let writer = segment.share(Access::Write).unwrap();
    assert_eq!(rustix::fs::fstat(&writer).unwrap().st_mode & 0o777, 0o600);
    assert!(ftruncate(&writer, 0).is_err() && ftruncate(&writer, 2 * MIB).is_err());
    assert!(fcntl_add_seals(&writer, SealFlags::FUTURE_WRITE).is_err());
}

#[test]
fn what_is_not_a_segment_is_refused() {
    let file = std::fs::File::open(std::env::current_exe().unwrap()).unwrap();
    assert!(Segment::attach(file.into()).unwrap_err().to_string().contains("not a memfd"));
    assert!(Segment::create(4096).unwrap_err().to_string().contains("128 KiB to 4 GiB"));

    let descriptor = Segment::create(MIB).unwrap().share(Access::Write).unwrap();
    rustix::io::pwrite(&descriptor, &[2], 8).unwrap();
    assert!(Segment::attach(descriptor).unwrap_err().to_string().contains("not version 1"));
}

#[test]
fn a_consumer_sleeps_until_there_is_a_write() {
    let segment = Segment::create(MIB).unwrap();
    let jobs: SharedDeque<u32> = segment.open("jobs").unwrap();
    let seen = segment.sequence();
    assert_eq!(segment.wait(seen, Duration::from_millis(5)), Err(Error::Timeout));
    let producer = attach(&segment);
    let producer = std::thread::spawn(move || producer.write(|tx| jobs.push_back(tx, &5)));
    assert_ne!(segment.wait(seen, LONG).unwrap(), seen);
    assert_eq!(segment.write(|tx| jobs.pop_front(tx)), Ok(Some(5)));
    producer.join().unwrap().unwrap();
}

#[test]
fn a_writer_that_never_pauses_does_not_starve_another() {
    let segment = Segment::create(MIB).unwrap().with_timeout(LONG);
    let (hog, turns) = (attach(&segment), segment.open::<SharedBox<u32>>("turns").unwrap());
    let hog = std::thread::spawn(move || {
        let hold = |tx: &mut crosstie_shm::Transaction<'_>| {
            std::thread::sleep(Duration::from_millis(1));
            turns.get(tx)
        };
        while hog.write(hold).unwrap() != Some(50) {}
    });
    for turn in 1..=50 {
        std::thread::sleep(Duration::from_millis(1));
        segment.write(|tx| turns.set(tx, &turn)).unwrap();
    }
    hog.join().unwrap();
}
