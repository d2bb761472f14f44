//! The WAMP client that speaks for an [`Application`], to the device's own realm or to another.
//!
//! It writes at most one message for each that it reads, so one buffer is all that it needs.

use alloc::vec::Vec;

use crosstie::router::Refusal;
use crosstie::wamp::{Id, Kind, Message, Payload, Serializer, Writer, reason};

use super::{Application, Status};

/// Of those in the build, the one that carries the most values of the others.
pub(super) const SERIALIZER: Serializer = if cfg!(feature = "cbor") {
    Serializer::Cbor
} else if cfg!(feature = "msgpack") {
    Serializer::MessagePack
} else {
    Serializer::Json
};

pub(super) struct Agent {
    name: &'static str,
    login: Option<(&'static str, &'static str)>,
    last_request: Id,
    /// The IDs granted so far: those of the procedures, then those of the topics.
    granted: Vec<Id>,
    is_ready: bool,
}

impl Agent {
    pub(super) fn new<A: Application>(
        name: &'static str,
        login: Option<(&'static str, &'static str)>,
    ) -> Self {
        let granted = Vec::with_capacity(A::PROCEDURES.len() + A::TOPICS.len());
        Self { name, login, last_request: Id::ZERO, granted, is_ready: false }
    }

    /// Whether it has registered and subscribed to everything.
    pub(super) fn is_ready(&self) -> bool {
        self.is_ready
    }

    /// Forgets the last session, and writes the HELLO of a new one.
    pub(super) fn hello(&mut self, realm: &str, out: &mut Vec<u8>) {
        self.granted.clear();
        (self.last_request, self.is_ready) = (Id::ZERO, false);
        let mut writer = begin(out, Kind::Hello, 2);
        writer.text(realm).dict(|details| {
            details.key("roles").dict(|roles| {
                for role in ["callee", "publisher", "subscriber"] {
                    roles.key(role).dict(|_| ());
                }
            });
            if let Some((authid, _)) = self.login {
                details.key("authid").text(authid);
                details.key("authmethods").list(|methods| methods.text("ticket").done());
            }
        });
        writer.end_message();
    }

    /// Takes a message, and leaves any answer in `out`. An error is why the session is of no use.
    pub(super) fn receive<'m, A: Application>(
        &mut self,
        message: &Message<'m>,
        fits: Result<(), Refusal>,
        application: &mut A,
        status: &Status<'_>,
        out: &mut Vec<u8>,
    ) -> Result<(), &'m str> {
        out.clear();
        match *message {
            Message::Challenge { method, .. } => {
                let login = self.login.filter(|_| method == "ticket");
                let (_, ticket) = login.ok_or(reason::NO_MATCHING_AUTH_METHOD)?;
                let mut writer = begin(out, Kind::Authenticate, 2);
                writer.text(ticket).dict(|_| ());
                writer.end_message();
            }
            Message::Welcome { .. } => self.ask_next::<A>(out),
            Message::Registered { registration: id, .. }
            | Message::Subscribed { subscription: id, .. }
                if !self.is_ready =>
            {
                self.granted.push(id);
                self.ask_next::<A>(out);
            }
            Message::Invocation { request, registration, ref payload, .. } => {
                let procedure = self.find(0, A::PROCEDURES, registration);
                let procedure = procedure.ok_or(reason::PROTOCOL_VIOLATION)?;
                let outcome = fits.and_then(|()| {
                    let mut writer = begin(out, Kind::Yield, 3);
                    writer.id(request).dict(|_| ());
                    writer.list(|results| application.call(procedure, payload, status, results))?;
                    writer.end_message();
                    Ok(())
                });
                if let Err(refusal) = outcome {
                    let mut writer = begin(out, Kind::Error, 5);
                    writer.unsigned(Kind::Invocation as u64).id(request).dict(|_| ());
                    writer.text(&refusal.reason).list(|args| args.text(&refusal.message).done());
                    writer.end_message();
                }
            }
            Message::Event { subscription, ref payload, .. } => {
                self.deliver(subscription, payload, application, status);
            }
            // A publication is not acknowledged, but may be refused.
            Message::Error { kind: Kind::Publish, .. } | Message::Interrupt { .. } => {}
            Message::Error { error: reason, .. }
            | Message::Abort { reason, .. }
            | Message::Goodbye { reason, .. } => return Err(reason),
            _ => return Err(reason::PROTOCOL_VIOLATION),
        }
        Ok(())
    }

    /// Writes a PUBLISH that ends in `arguments`, the tail of a payload of one list.
    pub(super) fn publish(&mut self, topic: &str, arguments: &[u8], out: &mut Vec<u8>) {
        self.request(Kind::Publish, 4, topic, out);
        out.extend_from_slice(arguments);
    }

    fn deliver<A: Application>(
        &self,
        subscription: Id,
        payload: &Payload<'_>,
        application: &mut A,
        status: &Status<'_>,
    ) {
        if let Some(topic) = self.find(A::PROCEDURES.len(), A::TOPICS, subscription) {
            application.event(topic, payload, status);
        }
    }

    fn find(&self, first: usize, names: &[&'static str], id: Id) -> Option<&'static str> {
        let mut granted = self.granted.iter().skip(first).zip(names);
        granted.find(|(each, _)| **each == id).map(|(_, name)| *name)
    }

    fn ask_next<A: Application>(&mut self, out: &mut Vec<u8>) {
        let next = self.granted.len();
        if let Some(procedure) = A::PROCEDURES.get(next) {
            self.request(Kind::Register, 3, procedure, out).end_message();
        } else if let Some(topic) = A::TOPICS.get(next - A::PROCEDURES.len()) {
            self.request(Kind::Subscribe, 3, topic, out).end_message();
        } else {
            self.is_ready = true;
        }
    }

    fn request<'o>(
        &mut self,
        kind: Kind,
        elements: u8,
        name: &str,
        out: &'o mut Vec<u8>,
    ) -> Writer<'o> {
        self.last_request = self.last_request.next();
        let mut writer = begin(out, kind, elements);
        writer.id(self.last_request).dict(|_| ());
        writer.text(&alloc::format!("{}.{name}", self.name));
        writer
    }
}

fn begin(out: &mut Vec<u8>, kind: Kind, elements: u8) -> Writer<'_> {
    out.clear();
    Writer::message(SERIALIZER, out, kind, elements)
}
