//! Getting messages into the bounded queue of each session.

mod output;
mod replies;

use alloc::vec::Vec;

use crosstie_wamp::frame::Framing;
use crosstie_wamp::{Id, Kind, Payload, Scratch, Serializer, TranscodeError, Writer};

pub use output::Output;

use crate::features::{MESH, SHARED_HOST};
use crate::memory::ByteCount;
use crate::region::{Exhausted, Key, LARGE_BUFFER, Observation, Observations, Spares};
use crate::{Ending, Limits, Refusal};

/// Replies may pass a full queue by this much, so that a peer can still learn what went wrong.
const REPLY_ALLOWANCE_DIVISOR: usize = 4;

/// How a session's transport wants its messages.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Port {
    /// What [`Realm::next_ready`](crate::Realm::next_ready) gives when the session has output.
    pub token: u64,
    /// The session's serializer.
    pub serializer: Serializer,
    /// How each message is wrapped.
    pub framing: Framing,
    /// The largest message that the peer accepts.
    pub max_message_bytes: usize,
    /// The peer's address, which the meta API shows.
    pub peer: Option<core::net::SocketAddr>,
}

impl Port {
    /// A port whose peer accepts all that its framing can carry.
    pub const fn new(token: u64, serializer: Serializer, framing: Framing) -> Self {
        let max_message_bytes = match framing {
            Framing::RawSocket => 1 << 24,
            _ => i32::MAX as usize,
        };
        Self { token, serializer, framing, max_message_bytes, peer: None }
    }
}

#[derive(Debug)]
pub(crate) struct Mailbox {
    pub(crate) port: Port,
    pub(crate) queue: Output,
    /// Bytes that the host took but the peer would not accept. Above zero, the peer is behind.
    pub(crate) unwritten: usize,
    /// What the host keeps in buffers of its own for those bytes.
    pub(crate) bytes_at_host: ByteCount,
    /// Whether the host must drop them.
    pub(crate) is_cut_off: bool,
    /// Whether the host knows that there is output.
    pub(crate) announced: bool,
    pub(crate) ending: Option<Ending>,
    pub(crate) hold: Option<Hold>,
    /// Whether messages go in a link's envelope.
    pub(crate) is_link: bool,
    /// Added to the bound: what a link began with, which would otherwise leave room for nothing else.
    pub(crate) opening_bytes: usize,
}

/// Keeps a queue from its host until a barrier has been passed, or until a deadline.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Hold {
    pub(crate) barrier: u64,
    pub(crate) deadline: u64,
}

impl Mailbox {
    pub(crate) fn new(port: Port) -> Self {
        Self {
            port,
            queue: Output::default(),
            unwritten: 0,
            bytes_at_host: ByteCount::default(),
            is_cut_off: false,
            announced: false,
            ending: None,
            hold: None,
            is_link: false,
            opening_bytes: 0,
        }
    }

    /// The bytes that wait for a peer that is not reading them.
    pub(crate) fn unread_bytes(&self) -> usize {
        if self.unwritten == 0 {
            return 0;
        }
        self.queue.len() + (self.unwritten - 1).max(self.bytes_at_host.get())
    }

    /// Whether `length` more bytes are within the bound. An empty queue takes any message.
    #[inline]
    pub(crate) fn has_room(&self, length: usize, limits: &Limits) -> bool {
        let waiting = self.queue.len() + self.unwritten;
        waiting + length <= self.bound(limits) || waiting == 0
    }

    #[inline]
    fn bound(&self, limits: &Limits) -> usize {
        limits.queue_bytes
            + self.opening_bytes
            + if self.unwritten == 0 { limits.burst_bytes } else { 0 }
    }
}

/// Why a message was not queued.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Undeliverable {
    QueueFull,
    /// The peer said that it does not accept a message of this size.
    TooLarge,
    Transcode(TranscodeError),
}

impl From<Exhausted> for Undeliverable {
    fn from(_: Exhausted) -> Self {
        Self::QueueFull
    }
}

/// Which bound a message is held to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Priority {
    /// Another client's data.
    Data,
    /// The router's own short answer.
    Reply,
    /// The last message of a session.
    Final,
}

/// A message, less what [`Post::send`]'s closure writes.
#[derive(Clone, Copy)]
pub(crate) struct Letter<'a> {
    pub(crate) kind: Kind,
    /// How many elements the closure writes.
    pub(crate) elements: u8,
    pub(crate) payload: Option<(&'a Payload<'a>, &'a Scratch)>,
    pub(crate) priority: Priority,
    /// The session at the far end of a link that it is for.
    pub(crate) addressee: Id,
}

impl<'a> Letter<'a> {
    #[inline]
    pub(crate) fn reply(kind: Kind, elements: u8) -> Self {
        Self { kind, elements, payload: None, priority: Priority::Reply, addressee: Id::ZERO }
    }

    #[inline]
    pub(crate) fn data(
        kind: Kind,
        elements: u8,
        payload: &'a Payload<'a>,
        scratch: &'a Scratch,
    ) -> Self {
        Self {
            payload: Some((payload, scratch)),
            priority: Priority::Data,
            ..Self::reply(kind, elements)
        }
    }
}

/// Appends a payload for a receiver, within [`Limits::transcoded_bytes`].
#[inline]
pub(crate) fn append_payload(
    payload: &Payload<'_>,
    serializer: Serializer,
    limits: &Limits,
    out: &mut Vec<u8>,
    scratch: &Scratch,
) -> Result<(), TranscodeError> {
    if SHARED_HOST {
        payload.append_within(limits.transcoded_bytes, serializer, out, scratch)
    } else {
        payload.append(serializer, out, scratch)
    }
}

/// The buffers behind all the queues of a realm, and what the host has yet to hear of.
#[derive(Debug, Default)]
pub(crate) struct Post {
    pub(crate) observations: Observations,
    /// The tokens of sessions that have new output.
    pub(crate) ready: Vec<u64>,
    /// Sessions that must end, once the work in hand is done.
    pub(crate) doomed: Vec<(Key, Ending, Option<Refusal>)>,
    /// Set when a queue grows long although its peer is reading.
    pub(crate) congested: bool,
    /// The queues' own bytes, and what the host keeps for peers that are behind.
    pub(crate) queued_bytes: ByteCount,
    spare: Spares<Output>,
    head: Vec<u8>,
    /// Whether `head` was sized by the host, and so is never freed.
    is_head_fixed: bool,
}

impl Post {
    /// Queues one message for one session.
    #[inline]
    pub(crate) fn send(
        &mut self,
        mailbox: &mut Mailbox,
        limits: &Limits,
        letter: Letter<'_>,
        elements: impl FnOnce(&mut Writer<'_>),
    ) -> Result<(), Undeliverable> {
        let mut serializer = mailbox.port.serializer;
        let count = letter.elements + letter.payload.map_or(0, |(payload, _)| payload.elements());
        self.head.clear();
        if MESH && mailbox.is_link {
            serializer = letter.payload.map_or(serializer, |(payload, _)| payload.serializer());
            crate::mesh::write_envelope(letter.addressee, serializer, &mut self.head);
        }
        let mut writer = Writer::message(serializer, &mut self.head, letter.kind, count);
        elements(&mut writer);
        let mut tail = &[][..];
        match letter.payload {
            None => writer.end_message(),
            Some((payload, scratch)) => match payload.verbatim(serializer) {
                Some(verbatim) => tail = verbatim,
                None => {
                    let appended =
                        append_payload(payload, serializer, limits, &mut self.head, scratch);
                    appended.map_err(Undeliverable::Transcode)?;
                }
            },
        }
        self.enqueue(mailbox, limits, letter.priority, tail)
    }

    /// Queues one record on a link.
    pub(crate) fn send_record(
        &mut self,
        mailbox: &mut Mailbox,
        limits: &Limits,
        priority: Priority,
        record: &[u8],
    ) -> Result<(), Undeliverable> {
        self.head.clear();
        self.enqueue(mailbox, limits, priority, record)
    }

    fn enqueue(
        &mut self,
        mailbox: &mut Mailbox,
        limits: &Limits,
        priority: Priority,
        tail: &[u8],
    ) -> Result<(), Undeliverable> {
        let length = self.head.len() + tail.len();
        if length > mailbox.port.max_message_bytes {
            return Err(Undeliverable::TooLarge);
        }
        let fits = match priority {
            // Calls can be refused one by one, so they leave half a link's queue to what cannot.
            Priority::Data if mailbox.is_link => {
                mailbox.queue.len() + mailbox.unwritten == 0
                    || mailbox.has_room(length + limits.queue_bytes / 2, limits)
            }
            _ if mailbox.has_room(length, limits) => true,
            Priority::Data => false,
            Priority::Reply => {
                let allowance =
                    limits.queue_bytes / REPLY_ALLOWANCE_DIVISOR + mailbox.opening_bytes;
                mailbox.queue.len() + length <= limits.queue_bytes + limits.burst_bytes + allowance
            }
            Priority::Final => true,
        };
        if !fits {
            return Err(Undeliverable::QueueFull);
        }
        let (header, trailer) = mailbox.port.framing.around(mailbox.port.serializer, length);
        self.open(mailbox, limits);
        let bytes = mailbox.queue.reserve(length + Framing::MAX_OVERHEAD)?;
        let start = bytes.len();
        header.append_to(bytes);
        bytes.extend_from_slice(&self.head);
        bytes.extend_from_slice(tail);
        bytes.extend(trailer);
        self.queued_bytes.add(bytes.len() - start);
        Ok(())
    }

    /// Queues an event that is already framed, with `shared` spliced in at its position.
    #[inline]
    pub(crate) fn send_event(
        &mut self,
        mailbox: &mut Mailbox,
        limits: &Limits,
        framed: &[u8],
        shared: Option<(usize, &Observation)>,
        droppable: bool,
    ) -> Result<(), Exhausted> {
        self.open(mailbox, limits);
        mailbox.queue.push_event(framed, shared, droppable)?;
        self.queued_bytes.add(framed.len() + shared.map_or(0, |_| output::SPLICE_BYTES));
        Ok(())
    }

    /// Takes a session's queue, and leaves an empty one.
    #[inline]
    pub(crate) fn take_queue(&mut self, mailbox: &mut Mailbox) -> Output {
        self.queued_bytes.remove(mailbox.queue.own_bytes());
        core::mem::take(&mut mailbox.queue)
    }

    /// Frees a queue that will not be written. A long one is not kept as a spare.
    pub(crate) fn drop_queue(&mut self, mailbox: &mut Mailbox) {
        let queue = self.take_queue(mailbox);
        if !SHARED_HOST || queue.is_empty() {
            self.give_back(queue);
        }
    }

    /// [`Output::drop_oldest`] on a session's queue.
    pub(crate) fn drop_oldest(&mut self, mailbox: &mut Mailbox, target: usize) -> usize {
        self.queued_bytes.remove(mailbox.queue.own_bytes());
        let dropped = mailbox.queue.drop_oldest(target);
        self.queued_bytes.add(mailbox.queue.own_bytes());
        dropped
    }

    /// Makes a queue ready to take a message, and has the host told of it.
    #[inline]
    fn open(&mut self, mailbox: &mut Mailbox, limits: &Limits) {
        if !(mailbox.queue.has_buffer() && mailbox.announced) {
            self.open_anew(mailbox);
        }
        // A link is part of the router, so publishers do slow down for one that is behind.
        let is_routers_lag = mailbox.unwritten == 0 || mailbox.is_link;
        self.congested |= mailbox.queue.len() > limits.burst_bytes / 2 && is_routers_lag;
    }

    /// Out of line, so that every message after a queue's first takes only two tests.
    #[inline(never)]
    fn open_anew(&mut self, mailbox: &mut Mailbox) {
        if !mailbox.queue.has_buffer() {
            mailbox.queue = self.spare.take().unwrap_or_default();
        }
        self.announce(mailbox);
    }

    #[inline]
    pub(crate) fn announce(&mut self, mailbox: &mut Mailbox) {
        if !mailbox.announced {
            mailbox.announced = true;
            self.ready.push(mailbox.port.token);
        }
    }

    #[inline]
    pub(crate) fn give_back(&mut self, mut output: Output) {
        if output.has_buffer() {
            output.clear();
            self.spare.put(output);
        }
    }

    pub(crate) fn reserve(&mut self, message_bytes: usize) -> Result<(), Exhausted> {
        self.is_head_fixed = true;
        self.head.clear();
        Ok(self.head.try_reserve_exact(message_bytes)?)
    }

    pub(crate) fn trim(&mut self) {
        self.observations.trim();
        self.spare.trim(|output| output.capacity() > LARGE_BUFFER);
        if self.head.capacity() > LARGE_BUFFER || (self.spare.len() == 0 && !self.is_head_fixed) {
            self.head = Vec::new();
        }
    }
}
