//! Segments as their users meet them, in one process and in several.

mod child;
mod copies;
mod crashes;
mod damage;
mod models;
mod moves;
mod rings;
mod segments;
mod variables;

use std::time::Duration;

const MIB: u64 = 1 << 20;
/// For waits that succeed at once on an idle machine.
const LONG: Duration = Duration::from_secs(60);

fn attach(segment: &crosstie_shm::Segment) -> crosstie_shm::Segment {
    let descriptor = segment.share(crosstie_shm::Access::Write).unwrap();
    crosstie_shm::Segment::attach(descriptor).unwrap().with_timeout(LONG)
}
