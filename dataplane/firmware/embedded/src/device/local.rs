//! The application's session in the device's own realm.

use alloc::vec::Vec;

use crosstie::wamp::frame::Batch;
use crosstie::wamp::{MAX_NESTING, Message};

use super::agent::{Agent, SERIALIZER};
use super::{Application, Status};
use crate::Host;
use crate::settings::Identity;

pub(super) const SLOT: usize = 0;
/// How long it waits before it joins again, should the realm have had no room for it.
const RETRY_MS: u64 = 1000;

pub(super) struct Local {
    identity: &'static Identity,
    agent: Agent,
    retry_ms: u64,
}

impl Local {
    pub(super) fn new<A: Application>(identity: &'static Identity) -> Self {
        Self { identity, agent: Agent::new::<A>(identity.name, None), retry_ms: 0 }
    }

    /// Handles all that the realm has for the application. Returns whether there was anything.
    pub(super) fn serve<A: Application>(
        &mut self,
        host: &mut Host,
        application: &mut A,
        uplink: &str,
        draft: &mut Vec<u8>,
        now_ms: u64,
    ) -> bool {
        if !host.is_open(SLOT) && now_ms >= self.retry_ms {
            self.retry_ms = now_ms + RETRY_MS;
            self.agent.hello("", draft);
            host.admit(SLOT, (draft, SERIALIZER), (self.identity.name, self.identity.role));
        }
        let output = host.take_output(SLOT);
        for bytes in output.chunks().flat_map(Batch::prefixed).flatten() {
            let status = Status { realm: host.realm(), uplink, scratch: &host.scratch };
            let handled = Message::decode(bytes, SERIALIZER, MAX_NESTING, status.scratch)
                .is_ok_and(|message| {
                    self.agent.receive(&message, Ok(()), application, &status, draft).is_ok()
                });
            host.scratch.reset();
            if !handled {
                host.close(SLOT);
            } else if !draft.is_empty() {
                host.receive(SLOT, draft, &mut || None);
            }
        }
        !output.is_empty()
    }

    pub(super) fn publish(
        &mut self,
        topic: &str,
        arguments: &[u8],
        host: &mut Host,
        draft: &mut Vec<u8>,
    ) {
        self.agent.publish(topic, arguments, draft);
        host.receive(SLOT, draft, &mut || None);
    }
}
