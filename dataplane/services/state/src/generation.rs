//! One of the segments that a service lives in, one after another.

use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, SystemTime};

use crosstie_shm::variables::{Update, Variables};
use crosstie_shm::{Error, Image, Result, Segment};

/// A holder that keeps the lock for this long is left behind. Clients wait longer, and so go on.
const STALL_TIME: Duration = Duration::from_secs(2);
/// More writes than can come between two checkpoints.
const UNSEEN_WRITES: u64 = 1 << 26;

pub(crate) struct Generation {
    pub(crate) segment: Segment,
    pub(crate) variables: Variables,
    /// No other has it.
    pub(crate) number: u64,
}

impl Generation {
    /// It is larger than `bytes` if the image needs that.
    pub(crate) fn new(bytes: u64, image: Option<&Image>) -> Result<Self> {
        static COUNT: AtomicU64 = AtomicU64::new(0);
        let segment = match (Segment::create_supervised(bytes, image), image) {
            (Err(Error::Full), Some(image)) => {
                let extent = image.view().audit()?.extent;
                Segment::create_supervised(extent + extent / 7 + (40 << 10), Some(image))
            }
            (made, _) => made,
        };
        let segment = segment?.with_timeout(STALL_TIME);
        let variables = segment.write(Variables::open)?;
        Ok(Self { segment, variables, number: COUNT.fetch_add(1, Ordering::Relaxed) })
    }

    /// A mirror's segment. It has room to spare, since its heap is not cut up as the home's is.
    pub(crate) fn holding(bytes: u64, all: &Update) -> Result<Self> {
        let generation = Self::new(bytes + bytes / 4, None)?;
        generation.variables.overwrite(&generation.segment, all)?;
        Ok(generation)
    }

    /// Changes with every write and every move.
    pub(crate) fn position(&self) -> (u64, u64) {
        (self.number, self.segment.sequence())
    }

    /// Goes on above every version and fencing token that an earlier life of the service gave out,
    /// even one of which nothing is left. The microseconds since 1970 serve for that.
    pub(crate) fn restart(self) -> Result<Self> {
        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_micros() as u64;
        self.segment.write(|tx| match self.variables.revision(tx)? {
            known if known < now => self.variables.restart(tx, now),
            known => self.variables.restart(tx, known + UNSEEN_WRITES),
        })?;
        Ok(self)
    }
}

/// Passes an image whose variables can all be read.
pub(crate) fn verify(image: Image) -> Result<Image> {
    let view = image.view();
    let variables = Variables::find(&view)?;
    let revision = variables.list(&view, "")?.revision;
    variables.updates(&view, revision, "")?;
    if revision >= 1 << 52 {
        return Err(Error::Corrupt("its revision is out of range"));
    }
    Ok(image)
}
