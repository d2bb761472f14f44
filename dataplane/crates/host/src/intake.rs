//! A connection's [`Seat`] while Tokio tasks serve it, which may be several at once.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use crosstie_router::Refusal;
use crosstie_wamp::reason;
use tokio::time::{Instant, sleep};
use tokio_util::sync::CancellationToken;

use crate::budget::{Charge, Eviction, NoRoom, Pool, Seat, Share};
use crate::{clock, lock};

/// What a connection may send before it has logged in without asking for room: a TLS handshake, or
/// the head of a request.
const FREE_BYTES: usize = 4 << 10;
/// The buffer that a connection keeps after a request with a long head.
const KEPT_BYTES: usize = 64 << 10;
const LOOK_EVERY: Duration = Duration::from_millis(500);
/// The pause between two tries for room.
pub const RETRY_AFTER: Duration = Duration::from_millis(20);

/// The room that one connection takes for what it sends.
pub struct Intake {
    state: Mutex<State>,
    /// Cancelled when one of its sessions has been cut off for not reading.
    pub(crate) cut_off: CancellationToken,
}

struct State {
    /// Absent once a routing thread has the connection.
    seat: Option<Seat>,
    /// What it has sent without a login, since it last had no request open.
    stranger_bytes: usize,
    /// The part of the seat's input that stands for those bytes. The rest is leased.
    stranger_room: usize,
    /// What the seat counts for once the peer has sent anything.
    places: u8,
}

/// Room for one message, until it is dropped.
pub struct Lease {
    intake: Arc<Intake>,
    bytes: usize,
}

impl Intake {
    /// Takes charge of the seat of a connection that has just been accepted. See [`Seat::widen`].
    pub fn new(seat: Seat, places: u8) -> Arc<Self> {
        let state = State { seat: Some(seat), stranger_bytes: 0, stranger_room: 0, places };
        Arc::new(Self { state: state.into(), cut_off: CancellationToken::new() })
    }

    /// Gives the seat up, for a routing thread to keep.
    pub fn take_seat(&self) -> Option<Seat> {
        self.keep_stranger_room(0);
        lock(&self.state).seat.take()
    }

    /// Whether nobody has logged in on the connection yet.
    pub fn is_stranger(&self) -> bool {
        lock(&self.state).seat.as_ref().is_some_and(Seat::is_stranger)
    }

    /// See [`Seat::settle`].
    pub fn settle(&self, share: &Arc<Share>, fixed_bytes: u32) -> Result<(), Refusal> {
        lock(&self.state).seat.as_mut().map_or(Ok(()), |seat| seat.settle(share, fixed_bytes))?;
        self.keep_stranger_room(0);
        Ok(())
    }

    /// Takes from the share that the connection is charged to.
    pub fn take(&self, pool: Pool, amount: usize) -> Result<Charge, Refusal> {
        let share = lock(&self.state).seat.as_ref().map(|seat| seat.share().clone());
        share.ok_or_else(Refusal::shutdown)?.take(pool, amount)
    }

    /// Waits for a login's verdict, without that counting against the client.
    pub async fn while_judged<T>(&self, verdict: impl Future<Output = T>) -> T {
        struct Judging<'a>(&'a Intake);

        impl Drop for Judging<'_> {
            fn drop(&mut self) {
                let now_ms = clock::now().monotonic_ms;
                lock(&self.0.state).seat.iter_mut().for_each(|seat| seat.end_judging(now_ms));
            }
        }

        lock(&self.state).seat.iter_mut().for_each(Seat::begin_judging);
        let _judging = Judging(self);
        verdict.await
    }

    /// How many bytes may be read now. Before a login, that is only what there is room for, and with
    /// none the caller tries again later.
    pub fn readable_bytes(&self) -> Result<usize, Refusal> {
        let State { seat, stranger_bytes, stranger_room, .. } = &mut *lock(&self.state);
        let Some(seat) = seat.as_mut().filter(|seat| seat.is_stranger()) else {
            return Ok(usize::MAX);
        };
        if *stranger_bytes >= FREE_BYTES + *stranger_room {
            let step = FREE_BYTES.max(*stranger_room / 8);
            match seat.grow_input(seat.input() + step, clock::now().monotonic_ms) {
                Ok(()) => *stranger_room += step,
                Err(NoRoom::ForNow) => return Ok(0),
                Err(NoRoom::Above(_)) => {
                    let message = "the client sent too much before any login";
                    return Err(Refusal::new(reason::PAYLOAD_SIZE_EXCEEDED, message));
                }
            }
        }
        Ok(FREE_BYTES + *stranger_room - *stranger_bytes)
    }

    /// Counts bytes that have been read from the socket.
    pub fn note_read(&self, bytes: usize) {
        let State { seat: Some(seat), stranger_bytes, places, .. } = &mut *lock(&self.state) else {
            return;
        };
        seat.note_progress(bytes);
        if seat.is_stranger() {
            *stranger_bytes += bytes;
            seat.widen(*places);
        }
    }

    /// Counts bytes that have been written to the socket.
    pub fn note_written(&self, bytes: usize) {
        lock(&self.state).seat.iter_mut().for_each(|seat| seat.note_progress(bytes));
    }

    /// Says that the connection has no request open, so that nothing it has sent is still held.
    pub fn forget_requests(&self) {
        self.keep_stranger_room(KEPT_BYTES);
    }

    fn keep_stranger_room(&self, most: usize) {
        let State { seat, stranger_bytes, stranger_room, .. } = &mut *lock(&self.state);
        *stranger_bytes = 0;
        let freed = stranger_room.saturating_sub(most);
        *stranger_room -= freed;
        seat.iter_mut().for_each(|seat| seat.set_input(seat.input() - freed));
    }

    /// A lease of nothing yet.
    pub fn lease(self: &Arc<Self>) -> Lease {
        Lease { intake: self.clone(), bytes: 0 }
    }

    /// Returns once the connection must be closed to make room, and says why.
    pub async fn evicted(&self) -> Refusal {
        let in_the_way = async {
            loop {
                sleep(LOOK_EVERY).await;
                let now_ms = clock::now().monotonic_ms;
                let mut state = lock(&self.state);
                if let Some(Err(refusal)) =
                    state.seat.as_mut().map(|seat| seat.check_in_the_way(now_ms))
                {
                    return refusal;
                }
            }
        };
        self.cut_off.run_until_cancelled(in_the_way).await.unwrap_or(Eviction::Unread.refusal())
    }
}

impl Lease {
    /// Takes room for `bytes` in all, unless there is none.
    pub fn try_grow(&mut self, bytes: usize) -> Result<(), NoRoom> {
        let more = bytes.saturating_sub(self.bytes);
        if more == 0 {
            return Ok(());
        }
        if let Some(seat) = &mut lock(&self.intake.state).seat {
            seat.grow_input(seat.input().saturating_add(more), clock::now().monotonic_ms)?;
        }
        self.bytes += more;
        Ok(())
    }

    /// Takes room for `bytes` in all, and waits for up to `patience` unless `most_waiting` of the
    /// tenant's requests are waiting already.
    pub async fn grow(
        &mut self,
        bytes: usize,
        patience: Duration,
        most_waiting: usize,
    ) -> Result<(), Refusal> {
        let deadline = Instant::now() + patience;
        let mut place = None;
        loop {
            match self.try_grow(bytes) {
                Ok(()) => return Ok(()),
                Err(NoRoom::Above(most)) if bytes > most => return Err(too_large(most)),
                Err(_) => {}
            }
            let place = place.get_or_insert_with(|| self.wait_in_line());
            if Instant::now() >= deadline
                || place.as_ref().is_none_or(|at| at.ahead >= most_waiting)
            {
                let message = "the tenant's room for unread requests is used up; try again shortly";
                return Err(Refusal::new(crosstie_router::reason::LIMIT_EXCEEDED, message));
            }
            sleep(RETRY_AFTER).await;
        }
    }

    fn wait_in_line(&self) -> Option<PlaceInLine> {
        let share = lock(&self.intake.state).seat.as_ref()?.share().clone();
        Some(PlaceInLine { ahead: share.waiting_requests.fetch_add(1, Relaxed), share })
    }

    /// Gives back the room above `bytes`.
    pub fn shrink_to(&mut self, bytes: usize) {
        self.set(self.bytes.min(bytes));
    }

    /// Counts bytes that are held already, or gives room back.
    pub fn set(&mut self, bytes: usize) {
        let before = std::mem::replace(&mut self.bytes, bytes);
        if before != bytes
            && let Some(seat) = &mut lock(&self.intake.state).seat
        {
            seat.set_input(seat.input() - before + bytes);
        }
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        self.set(0);
    }
}

/// The refusal of a message that is within `maxMessageBytes`, but not within the worker's memory.
pub fn too_large(most: usize) -> Refusal {
    let message = format!("this worker's memory limit leaves room for messages of {most} bytes");
    Refusal::new(reason::PAYLOAD_SIZE_EXCEEDED, message)
}

struct PlaceInLine {
    share: Arc<Share>,
    ahead: usize,
}

impl Drop for PlaceInLine {
    fn drop(&mut self) {
        self.share.waiting_requests.fetch_sub(1, Relaxed);
    }
}
