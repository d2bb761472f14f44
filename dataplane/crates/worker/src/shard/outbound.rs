//! Writing: a session's whole queue goes out in one system call, with no lock held.

use std::io;
use std::mem;

use super::connection::{Connection, Phase};
use super::event_loop::Context;

impl Connection {
    /// Has this connection flushed before the thread sleeps.
    pub(super) fn flush_soon(&self, context: &mut Context) {
        if context.flush_list.slots.last() != Some(&self.slot) {
            context.flush_list.slots.push(self.slot);
        }
    }

    #[inline]
    pub(super) fn flush(&mut self, context: &mut Context) -> io::Result<()> {
        let now = context.now.monotonic_ms;
        if !self.is_drained() && self.wire.write(&mut self.unsent)? {
            self.last_written = now;
            // A ping may be far back in the queue, so reading is itself a sign of life.
            if self.wire.is_blocked() {
                self.last_heard = now;
            }
        }
        if self.is_drained() {
            self.former = None;
            self.own_bytes = 0;
            if let Phase::Joined(membership) = &self.phase {
                let ending = membership.take_output(&mut context.output);
                self.protocol.compress(&mut context.output, &mut context.deflate);
                let written = self.wire.write(&mut context.output);
                if !context.output.is_empty() {
                    mem::swap(&mut self.unsent, &mut context.output);
                }
                written?;
                self.last_written = now;
                if ending.is_some() {
                    self.conclude_session(context);
                }
            }
        }

        let blocked = !self.is_drained();
        match &mut self.phase {
            Phase::Joined(membership) if blocked => {
                let ending = membership.realm.peek(|realm| {
                    realm.report_blocked(membership.key, self.unsent.len());
                    realm.ending(membership.key)
                });
                if ending.is_some() {
                    self.conclude_session(context);
                }
            }
            Phase::Closing { shut: shut @ false, .. } if !blocked => {
                *shut = true;
                self.wire.shut_down()?;
            }
            _ => {}
        }
        self.wire.watch_writes(blocked, self.slot, context.poll.registry())
    }

    #[inline]
    fn is_drained(&self) -> bool {
        self.unsent.is_empty() && !self.wire.has_records()
    }
}
