//! Reading a link to another worker: records are checked with no lock held, then applied in one
//! batch, as a client's messages are.

use bumpalo::collections::Vec as ScratchVec;
use crosstie_host::sessions::Membership;
use crosstie_router::{Record, Refusal};
use crosstie_wamp::Scratch;

use super::closing::NORMAL;
use super::connection::Connection;
use super::event_loop::Context;
use super::inbound::BATCH_MESSAGES;
use super::lanes::WorkMeter;

/// The largest message that a cluster can be set to accept, and room for what surrounds it.
const MAX_RECORD_BYTES: usize = (1 << 30) + (1 << 20);

impl Connection {
    /// Applies one batch of records. Returns whether it ended before the input did, and whether the
    /// rest must wait for another turn.
    pub(super) fn route_records<'a>(
        &mut self,
        input: &mut &'a [u8],
        scratch: &'a Scratch,
        context: &mut Context,
    ) -> (bool, bool) {
        let Some(Membership { realm, key, .. }) = self.membership() else {
            *input = &[];
            return (false, false);
        };
        let mut records = ScratchVec::with_capacity_in(BATCH_MESSAGES, scratch);
        let gathered = gather(input, &mut records, scratch);
        let turn = context.turn;
        let applied = realm.enter(context.now, Some(&mut context.flush_list), |state| {
            let mut meter = WorkMeter::new(&state.realm, turn);
            // The first always goes, so that a link is read even when the queues cannot shrink.
            let last = records.iter().position(|Gathered { record, .. }| {
                state.realm.receive_record(*key, record, scratch);
                state.must_wait() || meter.is_spent(&state.realm)
            });
            // Pausing a link would hold up every publisher behind it for one subscriber's sake.
            state.realm.take_congested();
            last.map_or(records.len(), |last| last + 1)
        });
        if let Some(unapplied) = records.get(applied) {
            *input = unapplied.input;
            return (true, true);
        }
        let more = gathered.unwrap_or_else(|refusal| {
            tracing::warn!(peer = ?self.peer, %refusal, "a link sent a malformed record");
            self.fail(refusal, NORMAL, context);
            false
        });
        (more, false)
    }
}

/// A record, and the input that begins with it.
struct Gathered<'a> {
    record: Record<'a>,
    input: &'a [u8],
}

fn gather<'a>(
    input: &mut &'a [u8],
    records: &mut ScratchVec<'a, Gathered<'a>>,
    scratch: &'a Scratch,
) -> Result<bool, Refusal> {
    while records.len() < BATCH_MESSAGES {
        let Some((length, rest)) = input.split_first_chunk() else { return Ok(false) };
        let length = u32::from_be_bytes(*length) as usize;
        if length > MAX_RECORD_BYTES {
            return Err(Refusal::violation("a record is larger than any message may be"));
        }
        let Some((record, rest)) = rest.split_at_checked(length) else { return Ok(false) };
        records.push(Gathered { record: Record::decode(record, scratch)?, input });
        *input = rest;
    }
    Ok(true)
}
