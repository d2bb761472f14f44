//! A NATS client.

use crate::Result;
use crate::framing::{self, Framing, Reader, Writer};
use crate::payload::excerpt;
use crate::protocol::{Incoming, Protocol, Role};
use crate::serializer::{decimal, parse_decimal};
use crate::socket::Socket;

const INBOX: &[u8] = b"_INBOX.bench.";

/// The subjects that replies come back on.
#[derive(Clone, Copy)]
pub enum Inbox {
    /// One for each request, under a wildcard subscription. This is how NATS clients match
    /// replies to requests, as a WAMP router does by request ID.
    PerRequest,
    /// The same for all, which the server finds in its cache, but which identifies no request.
    Fixed,
}

pub struct Nats {
    inbox: Inbox,
    subject: Vec<u8>,
}

impl Nats {
    pub fn new(inbox: Inbox, subject: String) -> Self {
        Self { inbox, subject: subject.into_bytes() }
    }
}

impl Protocol for Nats {
    type Address<'a> = &'a [u8];

    fn open(&self, socket: &mut Socket, websocket: bool) -> Result<Framing> {
        if !websocket {
            return Ok(Framing::Stream);
        }
        framing::upgrade(socket, None)?;
        Ok(Framing::WebSocketStream)
    }

    fn join(&mut self, role: Role, reader: &mut Reader, writer: &mut Writer) -> Result<()> {
        writer.send(&[b"CONNECT {\"verbose\":false,\"pedantic\":false}\r\n"]);
        match role {
            Role::Caller => writer.send(&[b"SUB ", INBOX, b"* 1\r\n"]),
            Role::Callee | Role::Subscriber => writer.send(&[b"SUB ", &self.subject, b" 1\r\n"]),
            Role::Publisher => {}
        }
        writer.send(&[b"PING\r\n"]);
        writer.flush()?;
        loop {
            match line_length(reader.unread()) {
                Some(length) if reader.take(length) == b"PONG\r\n" => return Ok(()),
                Some(_) => {}
                None => reader.wait()?,
            }
        }
    }

    fn publish(&mut self, writer: &mut Writer, _: u64, payload: &[u8]) {
        send(writer, &self.subject, payload);
    }

    fn call(&mut self, writer: &mut Writer, sequence: u64, payload: &[u8]) {
        let (mut token, mut size) = ([0; 20], [0; 20]);
        let token = match self.inbox {
            Inbox::PerRequest => decimal(sequence, &mut token),
            Inbox::Fixed => b"0",
        };
        let size = decimal(payload.len() as u64, &mut size);
        let subject = &self.subject;
        writer.send(&[b"PUB ", subject, b" ", INBOX, token, b" ", size, b"\r\n", payload, b"\r\n"]);
    }

    fn reply(&mut self, writer: &mut Writer, subject: &[u8], payload: &[u8]) {
        send(writer, subject, payload);
    }

    fn next<'a>(
        &self,
        reader: &'a mut Reader,
        writer: &mut Writer,
    ) -> Result<Option<Incoming<'a, &'a [u8]>>> {
        let unread = reader.unread();
        let Some(length) = line_length(unread) else { return Ok(None) };
        let line = unread[..length].trim_ascii_end();
        if !line.starts_with(b"MSG ") {
            match line {
                b"PING" => writer.send(&[b"PONG\r\n"]),
                _ if line.starts_with(b"INFO ") => {}
                _ => return Err(format!("unexpected message {}", excerpt(line)).into()),
            }
            reader.take(length);
            return Ok(Some(Incoming::Handled));
        }
        let size = line.rsplit(|&byte| byte == b' ').next().and_then(parse_decimal);
        let size = size.ok_or("a message has no size")? as usize;
        if unread.len() < length + size + 2 {
            return Ok(None);
        }
        let (line, rest) = reader.take(length + size + 2).split_at(length);
        let payload = &rest[..size];
        // MSG subject subscription [reply-to] size
        let mut words = line.split(|&byte| byte == b' ');
        Ok(Some(match (words.nth(1), words.nth(1), words.next()) {
            (_, Some(reply_to), Some(_)) => Incoming::Request(reply_to, payload),
            (Some(subject), ..) if subject.starts_with(INBOX) => Incoming::Reply(payload),
            _ => Incoming::Event(payload),
        }))
    }
}

fn send(writer: &mut Writer, subject: &[u8], payload: &[u8]) {
    let mut size = [0; 20];
    let size = decimal(payload.len() as u64, &mut size);
    writer.send(&[b"PUB ", subject, b" ", size, b"\r\n", payload, b"\r\n"]);
}

fn line_length(bytes: &[u8]) -> Option<usize> {
    bytes.iter().position(|&byte| byte == b'\n').map(|end| end + 1)
}
