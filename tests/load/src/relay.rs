//! The least that any router must do: a server that pairs its connections and copies bytes between
//! them, and the client that makes calls through it.

use std::io::{ErrorKind, Read, Write};
use std::net::{Ipv4Addr, TcpListener};
use std::os::fd::AsRawFd;

use mio::unix::SourceFd;
use mio::{Events, Interest, Poll, Token};

use crate::Result;
use crate::framing::{Framing, Reader, Writer};
use crate::protocol::{Incoming, Protocol, Role};
use crate::socket::Socket;

/// Serves one pair at a time, on one thread, with small messages only.
pub fn serve(port: u16) -> Result<()> {
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, port))?;
    let (mut events, mut buffer) = (Events::with_capacity(2), vec![0; 64 << 10]);
    loop {
        let (mut poll, pair) = (Poll::new()?, [listener.accept()?.0, listener.accept()?.0]);
        for (index, socket) in pair.iter().enumerate() {
            socket.set_nodelay(true)?;
            socket.set_nonblocking(true)?;
            poll.registry().register(
                &mut SourceFd(&socket.as_raw_fd()),
                Token(index),
                Interest::READABLE,
            )?;
        }
        'pair: loop {
            poll.poll(&mut events, None)?;
            for event in &events {
                let (mut from, mut to) = (&pair[event.token().0], &pair[1 - event.token().0]);
                match from.read(&mut buffer) {
                    Ok(length @ 1..) if to.write_all(&buffer[..length]).is_ok() => {}
                    Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                    _ => break 'pair,
                }
            }
        }
    }
}

/// Payloads in RawSocket's frames, and nothing else.
pub struct Bare(pub Role);

impl Protocol for Bare {
    type Address<'a> = ();

    fn open(&self, _: &mut Socket, _: bool) -> Result<Framing> {
        Ok(Framing::RawSocket)
    }

    fn join(&mut self, _: Role, _: &mut Reader, _: &mut Writer) -> Result<()> {
        Ok(())
    }

    fn publish(&mut self, writer: &mut Writer, _: u64, payload: &[u8]) {
        writer.send(&[payload]);
    }

    fn call(&mut self, writer: &mut Writer, _: u64, payload: &[u8]) {
        writer.send(&[payload]);
    }

    fn reply(&mut self, writer: &mut Writer, (): (), payload: &[u8]) {
        writer.send(&[payload]);
    }

    fn next<'a>(&self, reader: &'a mut Reader, _: &mut Writer) -> Result<Option<Incoming<'a, ()>>> {
        Ok(reader.frame()?.map(|payload| match self.0 {
            Role::Callee => Incoming::Request((), payload),
            Role::Caller => Incoming::Reply(payload),
            _ => Incoming::Event(payload),
        }))
    }
}
