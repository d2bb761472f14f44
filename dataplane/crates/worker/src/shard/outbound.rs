//! Writing: a session's whole queue goes out in one system call, with no lock held.

use std::io;
use std::mem;
use std::time::Duration;

use crosstie_router::Output;

use super::connection::{Connection, Phase};
use super::event_loop::Context;
use super::lanes::Turn;

/// A buffer above this size is freed as soon as a peer that was behind has read it all.
const KEPT_BYTES: usize = 16 << 10;
/// How long the last answers to a peer that has closed its side may take to hand to the kernel.
const LAST_WRITE: Duration = Duration::from_millis(20);

impl Connection {
    /// Has this connection flushed before the thread sleeps.
    pub(super) fn flush_soon(&self, context: &mut Context) {
        if context.flush_list.slots.last() != Some(&self.slot) {
            context.flush_list.slots.push(self.slot);
        }
    }

    /// Writes what the socket takes, for a connection that will have no other turn.
    pub(super) fn flush_all(&mut self, context: &mut Context) -> io::Result<()> {
        let turn = mem::replace(&mut context.turn, Turn::lasting(LAST_WRITE));
        let flushed = self.flush(context);
        context.turn = turn;
        flushed
    }

    #[inline]
    pub(super) fn flush(&mut self, context: &mut Context) -> io::Result<()> {
        let now = context.now.monotonic_ms;
        if !self.is_drained() {
            self.write_unsent(context)?;
        }
        if self.is_drained() {
            self.former = None;
            self.own_bytes = 0;
            if let Phase::Joined(membership) = &self.phase {
                let mut output = mem::take(&mut context.output);
                let ending = membership.take_output(&mut output);
                let written = self.write(&mut output, context);
                if !output.is_empty() {
                    mem::swap(&mut self.unsent, &mut output);
                }
                context.output = output;
                written?;
                self.last_written = now;
                if ending.is_some() {
                    self.conclude_session(context);
                }
            }
        }

        let is_unfinished = self.wire.take_unfinished();
        if is_unfinished {
            self.flush_soon(context);
        }
        let blocked = !self.is_drained();
        if blocked {
            self.report_unsent(is_unfinished, context)?;
        } else if let Phase::Closing { shut: shut @ false, .. } = &mut self.phase {
            *shut = true;
            self.wire.shut_down()?;
        }
        self.wire.watch_writes(blocked, self.slot, context.poll.registry())
    }

    fn write_unsent(&mut self, context: &mut Context) -> io::Result<()> {
        let mut unsent = mem::take(&mut self.unsent);
        let is_large = unsent.own_bytes() > KEPT_BYTES;
        let written = self.write(&mut unsent, context);
        if !(is_large && unsent.is_empty()) {
            self.unsent = unsent;
        }
        if written? {
            self.last_written = context.now.monotonic_ms;
            // A ping may be far back in the queue, so reading is itself a sign of life.
            if self.wire.is_blocked() {
                self.last_heard = context.now.monotonic_ms;
            }
        }
        Ok(())
    }

    #[inline]
    fn write(&mut self, output: &mut Output, context: &mut Context) -> io::Result<bool> {
        match &mut self.deflater {
            None => self.wire.write(output, context.turn),
            Some(deflater) => deflater.write(
                output,
                &mut self.wire,
                context.deflate.get_or_insert_default(),
                context.turn,
            ),
        }
    }

    /// Tells the realm what waits here, so that it counts, and learns whether to go on waiting.
    fn report_unsent(&mut self, is_routers_lag: bool, context: &mut Context) -> io::Result<()> {
        let Some(membership) = self.membership().or(self.former.as_deref()) else { return Ok(()) };
        let staged =
            self.wire.record_bytes() + self.deflater.as_ref().map_or(0, |each| each.unwritten());
        let buffered = self.unsent.own_bytes() + staged;
        let unwritten = (!is_routers_lag).then(|| self.unsent.len() + staged);
        let (ending, is_cut_off) = membership.realm.peek(|realm| {
            realm.report_buffered(membership.key, unwritten, buffered);
            (realm.ending(membership.key), realm.is_cut_off(membership.key))
        });
        if is_cut_off {
            return Err(io::Error::other("the peer did not read, and its room was needed"));
        }
        if ending.is_some() && self.membership().is_some() {
            self.conclude_session(context);
        }
        Ok(())
    }

    #[inline]
    fn is_drained(&self) -> bool {
        self.unsent.is_empty()
            && !self.wire.has_records()
            && self.deflater.as_ref().is_none_or(|deflater| deflater.unwritten() == 0)
    }
}
