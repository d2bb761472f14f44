//! A WAMP client whose messages carry one argument of a known size.

use std::io::{Read, Write};

use crate::Result;
use crate::framing::{self, Framing, Reader, Writer};
use crate::payload::excerpt;
use crate::protocol::{Incoming, Protocol, Role};
use crate::serializer::Field::{self, Dict, Number, Text};
use crate::serializer::Serializer;
use crate::socket::Socket;

const HELLO: u64 = 1;
const WELCOME: u64 = 2;
const PUBLISH: u64 = 16;
const SUBSCRIBE: u64 = 32;
const SUBSCRIBED: u64 = 33;
const EVENT: u64 = 36;
const CALL: u64 = 48;
const RESULT: u64 = 50;
const REGISTER: u64 = 64;
const REGISTERED: u64 = 65;
const INVOCATION: u64 = 68;
const YIELD: u64 = 70;

const EMPTY: Field = Dict(&[]);

pub struct Wamp {
    serializer: Serializer,
    realm: String,
    uri: String,
    size: usize,
    opening: Vec<u8>,
    closing: &'static [u8],
    header: Vec<u8>,
}

impl Wamp {
    /// JSON's payload is always text, so its peers' must be too.
    pub fn new(
        serializer: Serializer,
        realm: String,
        uri: String,
        size: usize,
        as_text: bool,
    ) -> Self {
        let (opening, closing) = serializer.brackets(size, as_text);
        Self { serializer, realm, uri, size, opening, closing, header: Vec::new() }
    }

    fn exchange(
        &self,
        reader: &mut Reader,
        writer: &mut Writer,
        request: &[Field],
        expected: u64,
    ) -> Result<()> {
        let mut message = Vec::new();
        self.serializer.message(&mut message, request);
        writer.send(&[&message]);
        writer.flush()?;
        loop {
            reader.wait()?;
            let Some(answer) = reader.frame()? else { continue };
            return match self.serializer.leading_numbers(answer) {
                Some((kind, _)) if kind == expected => Ok(()),
                _ => Err(format!("the router refused: {}", excerpt(answer)).into()),
            };
        }
    }

    fn request(&mut self, writer: &mut Writer, kind: u64, sequence: u64, payload: &[u8]) {
        let fields = [Number(kind), Number(sequence + 1), EMPTY, Text(&self.uri)];
        self.header.clear();
        self.serializer.header(&mut self.header, &fields);
        writer.send(&[&self.header, &self.opening, payload, self.closing]);
    }

    fn decode<'a>(&self, message: &'a [u8]) -> Option<Incoming<'a, u64>> {
        let rest = message.strip_suffix(self.closing)?;
        let (header, payload) = rest.split_at(rest.len().checked_sub(self.size)?);
        match self.serializer.leading_numbers(header.strip_suffix(&self.opening[..])?)? {
            (EVENT, _) => Some(Incoming::Event(payload)),
            (INVOCATION, Some(request)) => Some(Incoming::Request(request, payload)),
            (RESULT, _) => Some(Incoming::Reply(payload)),
            _ => None,
        }
    }
}

impl Protocol for Wamp {
    type Address<'a> = u64;

    fn open(&self, socket: &mut Socket, websocket: bool) -> Result<Framing> {
        let (subprotocol, code) = match self.serializer {
            Serializer::Json => ("wamp.2.json", 1),
            Serializer::Msgpack => ("wamp.2.msgpack", 2),
            Serializer::Cbor => ("wamp.2.cbor", 3),
        };
        if websocket {
            framing::upgrade(socket, Some(subprotocol))?;
            return Ok(Framing::WebSocket { text: self.serializer == Serializer::Json });
        }
        let mut handshake = [0x7f, 0xf0 | code, 0, 0];
        socket.write_all(&handshake)?;
        socket.read_exact(&mut handshake)?;
        if handshake[1] & 0x0f != code {
            return Err(format!("the RawSocket handshake was refused: {handshake:02x?}").into());
        }
        Ok(Framing::RawSocket)
    }

    fn join(&mut self, role: Role, reader: &mut Reader, writer: &mut Writer) -> Result<()> {
        let (name, setup) = match role {
            Role::Caller => ("caller", None),
            Role::Callee => ("callee", Some((REGISTER, REGISTERED))),
            Role::Publisher => ("publisher", None),
            Role::Subscriber => ("subscriber", Some((SUBSCRIBE, SUBSCRIBED))),
        };
        let roles = [(name, EMPTY)];
        let hello = [Number(HELLO), Text(&self.realm), Dict(&[("roles", Dict(&roles))])];
        self.exchange(reader, writer, &hello, WELCOME)?;
        let Some((kind, answer)) = setup else { return Ok(()) };
        self.exchange(reader, writer, &[Number(kind), Number(1), EMPTY, Text(&self.uri)], answer)
    }

    fn publish(&mut self, writer: &mut Writer, sequence: u64, payload: &[u8]) {
        self.request(writer, PUBLISH, sequence, payload);
    }

    fn call(&mut self, writer: &mut Writer, sequence: u64, payload: &[u8]) {
        self.request(writer, CALL, sequence, payload);
    }

    fn reply(&mut self, writer: &mut Writer, request: u64, payload: &[u8]) {
        self.header.clear();
        self.serializer.header(&mut self.header, &[Number(YIELD), Number(request), EMPTY]);
        writer.send(&[&self.header, &self.opening, payload, self.closing]);
    }

    fn next<'a>(
        &self,
        reader: &'a mut Reader,
        _: &mut Writer,
    ) -> Result<Option<Incoming<'a, u64>>> {
        let Some(message) = reader.frame()? else { return Ok(None) };
        let incoming = self.decode(message);
        incoming.map(Some).ok_or_else(|| format!("unexpected message {}", excerpt(message)).into())
    }
}
