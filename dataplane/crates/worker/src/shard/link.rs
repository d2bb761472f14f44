//! Reading a link to another worker: records are checked with no lock held, then applied in one
//! batch, as a client's messages are.

use bumpalo::collections::Vec as ScratchVec;
use crosstie_router::{Record, Refusal};
use crosstie_wamp::Scratch;

use super::closing::NORMAL;
use super::connection::{Connection, Phase};
use super::event_loop::Context;
use super::inbound::BATCH_MESSAGES;

/// The largest message that a cluster can be set to accept, and room for what surrounds it.
const MAX_RECORD_BYTES: usize = (1 << 30) + (1 << 20);

impl Connection {
    /// Applies one batch of records, and returns whether it ended before the input did.
    pub(super) fn route_records<'a>(
        &mut self,
        input: &mut &'a [u8],
        scratch: &'a Scratch,
        context: &mut Context,
    ) -> bool {
        let mut records = ScratchVec::with_capacity_in(BATCH_MESSAGES, scratch);
        let gathered = gather(input, &mut records, scratch);
        self.in_realm(context, |realm, link| {
            records.iter().for_each(|record| realm.receive_record(link, record, scratch));
            // Pausing a link would hold up every publisher behind it for one subscriber's sake.
            realm.take_congested();
        });
        if let (Err(refusal), Phase::Joined(_)) = (&gathered, &self.phase) {
            tracing::warn!(peer = ?self.peer, %refusal, "a link sent a malformed record");
        }
        gathered.unwrap_or_else(|refusal| {
            self.fail(refusal, NORMAL, context);
            false
        })
    }
}

fn gather<'a>(
    input: &mut &'a [u8],
    records: &mut ScratchVec<'a, Record<'a>>,
    scratch: &'a Scratch,
) -> Result<bool, Refusal> {
    while records.len() < BATCH_MESSAGES {
        let Some((length, rest)) = input.split_first_chunk() else { return Ok(false) };
        let length = u32::from_be_bytes(*length) as usize;
        if length > MAX_RECORD_BYTES {
            return Err(Refusal::violation("a record is larger than any message may be"));
        }
        let Some((record, rest)) = rest.split_at_checked(length) else { return Ok(false) };
        records.push(Record::decode(record, scratch)?);
        *input = rest;
    }
    Ok(true)
}
