//! For a host that decides or answers some requests itself, or shares pools between realms.

use crosstie_wamp::{Id, Kind, Message, Payload, Scratch};

use crate::delivery::Letter;
use crate::region::Key;
use crate::{Ending, Limits, Realm, Refusal, Rule, SessionKey, reason};

impl Realm {
    /// [`receive`](Self::receive), with `rule` in place of what the session's role says.
    pub fn receive_under(
        &mut self,
        rule: Rule,
        session: SessionKey,
        message: &Message<'_>,
        scratch: &Scratch,
    ) {
        self.verdict = Some((session.0, rule));
        self.receive(session, message, scratch);
        self.verdict = None;
    }

    /// The ID of a session that has not ended.
    pub fn session_id(&self, session: SessionKey) -> Option<Id> {
        self.open_client(session).map(|key| self.sessions[key].id)
    }

    /// Whether a session's role is [delegated](crate::Role::delegated).
    pub fn is_delegated(&self, session: SessionKey) -> bool {
        let role = |key: Key| self.config.role(self.sessions[key].role);
        self.open_client(session).is_some_and(|key| role(key).is_delegated)
    }

    /// Notes a CALL that the host keeps for itself. Returns whether the session goes on.
    pub fn note_call(&mut self, session: SessionKey, request: Id) -> bool {
        let Some(key) = self.open_client(session) else { return false };
        let Err(violation) = self.check_sequence(key, Kind::Call, request) else { return true };
        self.end(key, Ending::Aborted, Some(violation));
        self.settle();
        false
    }

    /// Sends a RESULT for a call that the host kept.
    pub fn send_result(
        &mut self,
        session: SessionKey,
        request: Id,
        is_progress: bool,
        payload: &Payload<'_>,
        scratch: &Scratch,
    ) -> Result<(), Refusal> {
        let Some(key) = self.open_client(session) else { return Ok(()) };
        let sent = self.send(key, Letter::data(Kind::Result, 2, payload, scratch), |writer| {
            writer.id(request).dict(|details| {
                if is_progress {
                    details.key("progress").bool(true);
                }
            });
        });
        sent.map_err(|error| error.into_refusal(reason::CALLER_QUEUE_FULL))
    }

    /// Sends an ERROR for a call that the host kept.
    pub fn send_error(&mut self, session: SessionKey, request: Id, refusal: &Refusal) {
        if let Some(key) = self.open_client(session) {
            self.refuse(key, Kind::Call, request, refusal);
            self.settle();
        }
    }

    /// The sizes of the pools. One that is made smaller than its use only refuses further requests.
    pub fn limits_mut(&mut self) -> &mut Limits {
        &mut self.config.limits
    }

    /// The sessions whose peers are not reading, with the bytes that wait for each.
    pub fn backlogs(&self) -> impl Iterator<Item = (SessionKey, usize)> {
        let behind = self.open_sessions().filter(|(_, session)| session.mailbox.unwritten > 0);
        behind.map(|(key, session)| {
            (SessionKey(key), session.mailbox.queue.len() + session.mailbox.unwritten - 1)
        })
    }

    pub(crate) fn open_client(&self, SessionKey(key): SessionKey) -> Option<Key> {
        let session = self.sessions.get(key)?;
        (session.is_open() && session.is_client()).then_some(key)
    }
}
