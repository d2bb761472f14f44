use std::collections::BTreeSet;
use std::time::Instant;

use super::*;

fn millis(count: u64) -> Duration {
    Duration::from_millis(count)
}

fn take(backoff: &mut Backoff, count: usize) -> Vec<u128> {
    (0..count).map(|_| backoff.next_pause().as_millis()).collect()
}

#[test]
fn pauses_double_up_to_the_ceiling_and_start_again_after_a_reset() {
    let mut backoff = Backoff::exponential(millis(20), millis(100));
    assert_eq!(take(&mut backoff, 3), [20, 40, 80]);
    assert!(!backoff.has_reached_ceiling());
    assert_eq!(take(&mut backoff, 2), [100, 100]);
    assert!(backoff.has_reached_ceiling());

    backoff.reset();
    assert!(!backoff.has_reached_ceiling());
    assert_eq!(take(&mut backoff, 2), [20, 40]);
}

#[test]
fn a_constant_pause_never_grows() {
    assert_eq!(take(&mut Backoff::constant(millis(7)), 3), [7, 7, 7]);
}

#[test]
fn a_ceiling_below_the_first_pause_wins() {
    assert_eq!(take(&mut Backoff::exponential(millis(50), millis(10)), 2), [10, 10]);
}

#[test]
fn the_longest_durations_do_not_overflow() {
    let mut backoff = Backoff::exponential(millis(1), Duration::MAX).with_jitter(Jitter::Spread);
    let last = (0..200).map(|_| backoff.next_pause()).last().unwrap();
    assert!(last > Duration::MAX / 2);
}

#[test]
fn skipping_lengthens_the_next_pause_but_never_shortens_it_or_passes_the_ceiling() {
    let mut backoff = Backoff::exponential(millis(10), millis(1000));
    backoff.skip_to(millis(200));
    assert_eq!(take(&mut backoff, 1), [200]);
    backoff.skip_to(millis(200));
    assert_eq!(take(&mut backoff, 1), [400]);
    backoff.skip_to(millis(9000));
    assert_eq!(take(&mut backoff, 1), [1000]);
}

#[test]
fn jitter_varies_a_pause_within_its_range() {
    for (jitter, range) in [(Jitter::Shorten, 500..=1000), (Jitter::Spread, 750..=1250)] {
        let mut backoff = Backoff::constant(millis(1000)).with_jitter(jitter);
        let pauses = BTreeSet::from_iter(take(&mut backoff, 1000));
        assert!(pauses.len() > 100, "{jitter:?}: {pauses:?}");
        assert!(pauses.iter().all(|pause| range.contains(pause)), "{jitter:?}: {pauses:?}");
    }
}

#[tokio::test]
async fn waiting_takes_the_pause_and_advances_the_sequence() {
    let mut backoff = Backoff::exponential(millis(5), millis(100));
    let started = Instant::now();
    backoff.wait().await;
    assert!(started.elapsed() >= millis(5));
    assert_eq!(backoff.next_pause(), millis(10));
}
