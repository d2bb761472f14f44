//! The two halves of a connection, with RawSocket's and WebSocket's framing.

use std::io::{ErrorKind, Read, Write};
use std::ops::Range;

use crate::Result;
use crate::payload::excerpt;
use crate::socket::Socket;

const READ_BYTES: usize = 256 << 10;
const MASK: [u8; 4] = [0x37, 0xfa, 0x21, 0x3d];
const FINAL_TEXT: u8 = 0x81;
const FINAL_BINARY: u8 = 0x82;

#[derive(Clone, Copy, PartialEq)]
pub enum Framing {
    /// A stream of bytes.
    Stream,
    /// A stream of bytes in WebSocket frames, one for each write, as NATS clients send it.
    WebSocketStream,
    /// One message in each RawSocket frame.
    RawSocket,
    /// One message in each WebSocket frame.
    WebSocket { text: bool },
}

/// Does the WebSocket handshake, and reads nothing beyond it.
pub fn upgrade(socket: &mut Socket, subprotocol: Option<&str>) -> Result<()> {
    let host = socket.tcp.peer_addr()?;
    let offer = subprotocol.map(|name| format!("Sec-WebSocket-Protocol: {name}\r\n"));
    let request = format!(
        "GET /ws HTTP/1.1\r\nHost: {host}\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n\
         Sec-WebSocket-Key: Y3Jvc3N0aWUtbG9hZC0wMQ==\r\nSec-WebSocket-Version: 13\r\n{}\r\n",
        offer.unwrap_or_default()
    );
    socket.write_all(request.as_bytes())?;
    let mut response = Vec::new();
    while !response.ends_with(b"\r\n\r\n") {
        let mut byte = [0];
        socket.read_exact(&mut byte)?;
        response.extend(byte);
    }
    if !response.starts_with(b"HTTP/1.1 101") {
        return Err(format!("the upgrade was refused: {}", excerpt(&response)).into());
    }
    Ok(())
}

pub struct Reader {
    socket: Socket,
    framing: Framing,
    buffer: Vec<u8>,
    /// The bytes not yet taken.
    unread: Range<usize>,
    /// In a WebSocket stream, the length of a partial frame header that follows them.
    partial_header: usize,
    /// In a WebSocket stream, the bytes of the current frame that are still to come.
    frame_left: usize,
}

impl Reader {
    pub fn new(socket: Socket, framing: Framing, payload_size: usize) -> Self {
        let buffer = vec![0; READ_BYTES + payload_size];
        Self { socket, framing, buffer, unread: 0..0, partial_header: 0, frame_left: 0 }
    }

    /// Reads once, and tells whether the socket may hold more.
    pub fn fill(&mut self) -> Result<bool> {
        let kept = self.unread.start..self.unread.end + self.partial_header;
        self.buffer.copy_within(kept.clone(), 0);
        self.unread = 0..self.unread.len();
        let end = match self.socket.read(&mut self.buffer[kept.len()..]) {
            Ok(0) => return Err("the server closed a connection".into()),
            Ok(count) => kept.len() + count,
            Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(false),
            Err(error) => return Err(error.into()),
        };
        match self.framing {
            Framing::WebSocketStream => self.strip_frame_headers(end)?,
            _ => self.unread.end = end,
        }
        Ok(end == self.buffer.len() || !self.socket.reads_all())
    }

    /// Waits for more bytes on a blocking socket.
    pub fn wait(&mut self) -> Result<()> {
        let before = (self.unread.len(), self.partial_header, self.frame_left);
        self.fill()?;
        let has_moved = before != (self.unread.len(), self.partial_header, self.frame_left);
        has_moved.then_some(()).ok_or_else(|| "no answer from the server".into())
    }

    /// The bytes of a stream that have not been taken.
    pub fn unread(&self) -> &[u8] {
        &self.buffer[self.unread.clone()]
    }

    pub fn take(&mut self, count: usize) -> &[u8] {
        self.unread.start += count;
        &self.buffer[self.unread.start - count..self.unread.start]
    }

    /// Takes the next whole frame's message.
    pub fn frame(&mut self) -> Result<Option<&[u8]>> {
        let bytes = self.unread();
        let header = match (self.framing, bytes) {
            (Framing::RawSocket, &[0, a, b, c, ..]) => {
                Some((4, u32::from_be_bytes([0, a, b, c]) as usize))
            }
            (Framing::RawSocket, [] | [0, ..]) => None,
            (Framing::RawSocket, _) => return Err(unexpected_frame(bytes)),
            _ => websocket_header(bytes)?,
        };
        let whole = header.filter(|(header, length)| header + length <= bytes.len());
        Ok(whole.map(|(header, length)| &self.take(header + length)[header..]))
    }

    fn strip_frame_headers(&mut self, end: usize) -> Result<()> {
        let mut next = self.unread.end;
        loop {
            let count = self.frame_left.min(end - next);
            self.buffer.copy_within(next..next + count, self.unread.end);
            self.unread.end += count;
            self.frame_left -= count;
            next += count;
            let Some((header, length)) = websocket_header(&self.buffer[next..end])? else { break };
            next += header;
            self.frame_left = length;
        }
        self.buffer.copy_within(next..end, self.unread.end);
        self.partial_header = end - next;
        Ok(())
    }
}

/// The lengths of a data frame's header and body. Runs are too short to be pinged.
fn websocket_header(bytes: &[u8]) -> Result<Option<(usize, usize)>> {
    Ok(match bytes {
        [] | [_] => None,
        [FINAL_TEXT | FINAL_BINARY, length @ 0..=125, ..] => Some((2, usize::from(*length))),
        [FINAL_TEXT | FINAL_BINARY, 126, rest @ ..] => {
            rest.first_chunk().map(|length| (4, usize::from(u16::from_be_bytes(*length))))
        }
        [FINAL_TEXT | FINAL_BINARY, 127, rest @ ..] => {
            rest.first_chunk().map(|length| (10, u64::from_be_bytes(*length) as usize))
        }
        _ => return Err(unexpected_frame(bytes)),
    })
}

fn unexpected_frame(bytes: &[u8]) -> Box<dyn std::error::Error> {
    format!("expected a whole data frame, got {}", excerpt(bytes)).into()
}

pub struct Writer {
    socket: Socket,
    framing: Framing,
    /// In a WebSocket stream, the body of the next frame.
    unframed: Vec<u8>,
    buffer: Vec<u8>,
    written: usize,
}

impl Writer {
    pub fn new(socket: Socket, framing: Framing) -> Self {
        Self { socket, framing, unframed: Vec::new(), buffer: Vec::new(), written: 0 }
    }

    /// Queues the message that `parts` make up.
    pub fn send(&mut self, parts: &[&[u8]]) {
        match self.framing {
            Framing::Stream => append(&mut self.buffer, parts),
            Framing::WebSocketStream => append(&mut self.unframed, parts),
            Framing::RawSocket => {
                self.buffer.extend((length_of(parts) as u32).to_be_bytes());
                append(&mut self.buffer, parts);
            }
            Framing::WebSocket { text } => append_websocket_frame(&mut self.buffer, text, parts),
        }
    }

    /// Writes as much as the socket takes.
    pub fn flush(&mut self) -> Result<()> {
        if !self.unframed.is_empty() {
            append_websocket_frame(&mut self.buffer, false, &[&self.unframed]);
            self.unframed.clear();
        }
        while self.written < self.buffer.len() {
            match self.socket.write(&self.buffer[self.written..]) {
                Ok(count) => self.written += count,
                Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                Err(error) => return Err(error.into()),
            }
        }
        if self.written >= self.buffer.len() / 2 {
            self.buffer.drain(..std::mem::take(&mut self.written));
        }
        match self.socket.flush() {
            Err(error) if error.kind() != ErrorKind::WouldBlock => Err(error.into()),
            _ => Ok(()),
        }
    }
}

fn append_websocket_frame(buffer: &mut Vec<u8>, text: bool, parts: &[&[u8]]) {
    const MASKED: u8 = 0x80;
    buffer.push(if text { FINAL_TEXT } else { FINAL_BINARY });
    match length_of(parts) {
        length @ 0..=125 => buffer.push(MASKED | length as u8),
        length @ 126..=0xffff => buffer.extend([MASKED | 126, (length >> 8) as u8, length as u8]),
        length => {
            buffer.push(MASKED | 127);
            buffer.extend((length as u64).to_be_bytes());
        }
    }
    buffer.extend(MASK);
    let start = buffer.len();
    append(buffer, parts);
    let (words, tail) = buffer[start..].as_chunks_mut::<4>();
    for word in words {
        *word = (u32::from_ne_bytes(*word) ^ u32::from_ne_bytes(MASK)).to_ne_bytes();
    }
    tail.iter_mut().zip(MASK).for_each(|(byte, mask)| *byte ^= mask);
}

fn append(buffer: &mut Vec<u8>, parts: &[&[u8]]) {
    parts.iter().for_each(|part| buffer.extend_from_slice(part));
}

fn length_of(parts: &[&[u8]]) -> usize {
    parts.iter().map(|part| part.len()).sum()
}
