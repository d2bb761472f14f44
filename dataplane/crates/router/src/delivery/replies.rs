//! The router's own answers.

use alloc::string::ToString;

use crosstie_wamp::{Id, Kind, TranscodeError, Writer, reason as standard};

use super::{Letter, Undeliverable};
use crate::region::Key;
use crate::{Ending, Realm, Refusal, reason};

impl Realm {
    /// Queues a message for a session, unless it has ended or is a shadow.
    #[inline]
    pub(crate) fn send(
        &mut self,
        session: Key,
        letter: Letter<'_>,
        elements: impl FnOnce(&mut Writer<'_>),
    ) -> Result<(), Undeliverable> {
        let session = &mut self.sessions[session];
        if !session.is_open() || session.home().is_some() {
            return Ok(());
        }
        self.post.send(&mut session.mailbox, &self.config.limits, letter, elements)
    }

    /// Queues an answer. A session with no room even for that has stopped reading, and ends.
    /// Returns false if the answer is larger than the peer accepts.
    pub(crate) fn reply(
        &mut self,
        session: Key,
        kind: Kind,
        count: u8,
        elements: impl FnOnce(&mut Writer<'_>),
    ) -> bool {
        let sent = self.send(session, Letter::reply(kind, count), elements);
        if let Err(Undeliverable::QueueFull) = sent {
            self.end(session, Ending::Dismissed, Some(Refusal::slow_consumer()));
        }
        !matches!(sent, Err(Undeliverable::TooLarge))
    }

    /// Queues an answer that holds only IDs.
    pub(crate) fn acknowledge(&mut self, session: Key, kind: Kind, ids: &[Id]) {
        self.reply(session, kind, ids.len() as u8, |writer| {
            ids.iter().for_each(|id| writer.id(*id).done());
        });
    }

    /// Answers a request with ERROR.
    #[cold]
    pub(crate) fn refuse(&mut self, session: Key, kind: Kind, request: Id, refusal: &Refusal) {
        if kind == Kind::Call {
            self.end_watch(session, request, Some(&refusal.reason));
        }
        match &*refusal.reason {
            standard::NOT_AUTHORIZED => self.counters.not_authorized += 1,
            standard::TIMEOUT => self.counters.calls_timed_out += 1,
            reason::LIMIT_EXCEEDED => self.counters.limit_exceeded += 1,
            reason::CALLEE_QUEUE_FULL => self.counters.callee_queue_full += 1,
            reason::CALLER_QUEUE_FULL => self.counters.caller_queue_full += 1,
            _ => {}
        }
        for with_message in [true, false] {
            let fitted = self.reply(session, Kind::Error, 4 + u8::from(with_message), |writer| {
                writer.unsigned(kind as u64).id(request).dict(|_| ());
                writer.text(&refusal.reason);
                if with_message {
                    writer.list(|args| args.text(&refusal.message).done());
                }
            });
            if fitted {
                return;
            }
        }
    }

    /// Tells a session that it has lost a subscription or a registration.
    pub(crate) fn send_revocation(&mut self, session: Key, kind: Kind, id: Id, reason: &str) {
        let key = if kind == Kind::Unsubscribed { "subscription" } else { "registration" };
        self.reply(session, kind, 2, |writer| {
            writer
                .id(Id::ZERO)
                .dict(|details| details.key(key).id(id).key("reason").text(reason).done());
        });
    }
}

impl Undeliverable {
    /// The error for a caller, given the reason to use when a queue is full.
    pub(crate) fn into_refusal(self, queue_full: &'static str) -> Refusal {
        match self {
            Self::QueueFull => {
                Refusal::new(queue_full, "the receiver has too many bytes waiting for it")
            }
            Self::Transcode(error @ TranscodeError::TooLarge) => {
                Refusal::new(standard::PAYLOAD_SIZE_EXCEEDED, error.to_string())
            }
            Self::TooLarge => Refusal::new(
                standard::PAYLOAD_SIZE_EXCEEDED,
                "the message is larger than its receiver accepts",
            ),
            Self::Transcode(error) => error.into(),
        }
    }
}
