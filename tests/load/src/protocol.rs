//! What a workload needs from a messaging protocol.

use crate::Result;
use crate::framing::{Framing, Reader, Writer};
use crate::socket::Socket;

/// A client's part in a workload.
#[derive(Clone, Copy)]
pub enum Role {
    Caller,
    Callee,
    Publisher,
    Subscriber,
}

impl Role {
    /// Whether it is on the receiving side.
    pub fn is_far(self) -> bool {
        matches!(self, Self::Callee | Self::Subscriber)
    }
}

/// A message from the server.
pub enum Incoming<'a, Address> {
    Event(&'a [u8]),
    Request(Address, &'a [u8]),
    Reply(&'a [u8]),
    /// Something that the protocol dealt with by itself.
    Handled,
}

pub trait Protocol {
    /// Where the reply to a request goes.
    type Address<'a>;

    /// Does the transport's handshake on a blocking socket.
    fn open(&self, socket: &mut Socket, websocket: bool) -> Result<Framing>;

    /// Returns once the server has confirmed that this client can play `role`.
    fn join(&mut self, role: Role, reader: &mut Reader, writer: &mut Writer) -> Result<()>;

    fn publish(&mut self, writer: &mut Writer, sequence: u64, payload: &[u8]);

    fn call(&mut self, writer: &mut Writer, sequence: u64, payload: &[u8]);

    fn reply(&mut self, writer: &mut Writer, address: Self::Address<'_>, payload: &[u8]);

    /// The next message that has been read in full.
    fn next<'a>(
        &self,
        reader: &'a mut Reader,
        writer: &mut Writer,
    ) -> Result<Option<Incoming<'a, Self::Address<'a>>>>;
}
