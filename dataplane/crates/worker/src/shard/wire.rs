//! A non-blocking socket, with or without TLS.

use std::io::{self, BufRead, IoSlice, Write};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd, RawFd};

use crosstie_router::Output;
use mio::unix::SourceFd;
use mio::{Interest, Registry};
use rustix::io::Errno;
use rustix::net::{RecvFlags, SendAncillaryBuffer, SendFlags, Shutdown};

use super::lanes::Turn;

/// The most that is read from one socket before the others get their turn.
pub(super) const READ_BYTES: usize = 256 << 10;
/// The most that TLS encrypts ahead of the socket.
const RECORD_BYTES: usize = 128 << 10;
/// The largest record, and the most that its header and its seal take.
pub(super) const MAX_RECORD_BYTES: usize = (16 << 10) + 256;
const RECORD_OVERHEAD: usize = 29;
const CHUNKS_PER_WRITE: usize = 128;

/// What a read left in the socket.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Left {
    Nothing,
    MaybeMore,
    /// The peer has closed its side.
    End,
}

pub(super) struct Wire {
    socket: OwnedFd,
    tls: Option<Box<rustls::Connection>>,
    watching_writes: bool,
    /// Whether a write has stopped for its turn's sake, with the socket still open to more.
    is_unfinished: bool,
    /// About how much of an unfinished record TLS holds.
    undecrypted: u16,
}

impl Wire {
    pub(super) fn new(
        socket: OwnedFd,
        mut tls: Option<Box<rustls::Connection>>,
        slot: u32,
        registry: &Registry,
    ) -> io::Result<Self> {
        registry.register(
            &mut SourceFd(&socket.as_raw_fd()),
            mio::Token(slot as usize),
            Interest::READABLE,
        )?;
        tls.iter_mut().for_each(|tls| tls.set_buffer_limit(Some(RECORD_BYTES)));
        Ok(Self { socket, tls, watching_writes: false, is_unfinished: false, undecrypted: 0 })
    }

    pub(super) fn descriptor(&self) -> RawFd {
        self.socket.as_raw_fd()
    }

    pub(super) fn has_tls(&self) -> bool {
        self.tls.is_some()
    }

    #[inline]
    pub(super) fn undecrypted_bytes(&self) -> usize {
        self.undecrypted.into()
    }

    pub(super) fn note_unfinished(&mut self) {
        self.is_unfinished = true;
    }

    /// Whether the last write must go on in the next turn, since no event will ask for that.
    #[inline]
    pub(super) fn take_unfinished(&mut self) -> bool {
        std::mem::take(&mut self.is_unfinished)
    }

    /// Asks for an event when the socket takes bytes again, or stops asking. A Unix socket that is
    /// always watched would wake the thread whenever its peer reads.
    #[inline]
    pub(super) fn watch_writes(
        &mut self,
        wanted: bool,
        slot: u32,
        registry: &Registry,
    ) -> io::Result<()> {
        if std::mem::replace(&mut self.watching_writes, wanted) == wanted {
            return Ok(());
        }
        let interest =
            if wanted { Interest::READABLE | Interest::WRITABLE } else { Interest::READABLE };
        registry.reregister(
            &mut SourceFd(&self.socket.as_raw_fd()),
            mio::Token(slot as usize),
            interest,
        )
    }

    #[inline]
    pub(super) fn is_blocked(&self) -> bool {
        self.watching_writes
    }

    pub(super) fn tls(&self) -> Option<&rustls::ServerConnection> {
        let rustls::Connection::Server(tls) = self.tls.as_deref()? else { return None };
        Some(tls)
    }

    /// Whether TLS has records of its own to send.
    #[inline]
    pub(super) fn has_records(&self) -> bool {
        self.tls.as_ref().is_some_and(|tls| tls.wants_write())
    }

    /// The most that those records can take.
    pub(super) fn record_bytes(&self) -> usize {
        if self.has_records() { RECORD_BYTES } else { 0 }
    }

    /// Appends what one read of up to `most` bytes brings. With TLS, that may complete a record.
    #[inline]
    pub(super) fn read(
        &mut self,
        plaintext: &mut Vec<u8>,
        ciphertext: &mut Vec<u8>,
        most: usize,
    ) -> io::Result<Left> {
        let receive = |socket, buffer: &mut Vec<u8>| match most {
            READ_BYTES.. => receive(socket, buffer),
            _ => receive_at_most(socket, buffer, most),
        };
        let Some(tls) = &mut self.tls else { return receive(self.socket.as_fd(), plaintext) };
        ciphertext.clear();
        let left = receive(self.socket.as_fd(), ciphertext)?;
        let mut records = &ciphertext[..];
        let mut undecrypted = usize::from(self.undecrypted) + records.len();
        loop {
            let state = tls.process_new_packets().map_err(io::Error::other)?;
            let mut reader = tls.reader();
            while let Ok(piece @ [_, ..]) = reader.fill_buf() {
                plaintext.extend_from_slice(piece);
                let length = piece.len();
                reader.consume(length);
                undecrypted = undecrypted.saturating_sub(length + RECORD_OVERHEAD);
            }
            if state.peer_has_closed() {
                return Ok(Left::End);
            }
            if records.is_empty() {
                self.undecrypted = undecrypted.min(MAX_RECORD_BYTES) as u16;
                return Ok(left);
            }
            tls.read_tls(&mut records)?;
        }
    }

    /// Writes until `output` is empty, the socket is full or the turn is over. Returns whether any
    /// byte went.
    #[inline]
    pub(super) fn write(&mut self, output: &mut Output, turn: Turn) -> io::Result<bool> {
        let mut socket = Sender(self.socket.as_fd());
        let mut progressed = false;
        loop {
            let written = match &mut self.tls {
                Some(tls) if tls.wants_write() => tls.write_tls(&mut socket).map(drop),
                _ if output.is_empty() => return Ok(progressed),
                _ if progressed && turn.is_over() => {
                    self.is_unfinished = true;
                    return Ok(true);
                }
                Some(tls) => {
                    write_chunks(output, &mut tls.writer(), usize::MAX)?;
                    continue;
                }
                None => write_chunks(output, &mut socket, turn.write_bytes()),
            };
            match written {
                Ok(()) => progressed = true,
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => return Ok(progressed),
                Err(error) => return Err(error),
            }
        }
    }

    /// Tells the peer that nothing more will come.
    pub(super) fn shut_down(&mut self) -> io::Result<()> {
        self.tls.iter_mut().for_each(|tls| tls.send_close_notify());
        self.write(&mut Output::default(), Turn::lasting(Default::default()))?;
        Ok(rustix::net::shutdown(&self.socket, Shutdown::Write)?)
    }
}

#[inline]
fn receive(socket: BorrowedFd<'_>, buffer: &mut Vec<u8>) -> io::Result<Left> {
    buffer.reserve(READ_BYTES / 2);
    match rustix::net::recv(socket, rustix::buffer::spare_capacity(buffer), RecvFlags::empty()) {
        Ok((0, _)) => Ok(Left::End),
        // A short read has emptied the socket, which saves the call that would only say so.
        Ok(_) if buffer.len() < buffer.capacity() => Ok(Left::Nothing),
        Ok(_) | Err(Errno::INTR) => Ok(Left::MaybeMore),
        Err(Errno::AGAIN) => Ok(Left::Nothing),
        Err(error) => Err(error.into()),
    }
}

fn receive_at_most(socket: BorrowedFd<'_>, buffer: &mut Vec<u8>, most: usize) -> io::Result<Left> {
    let start = buffer.len();
    buffer.resize(start + most, 0);
    let received = rustix::net::recv(socket, &mut buffer[start..], RecvFlags::empty());
    buffer.truncate(start + received.map_or(0, |(length, _)| length));
    match received {
        Ok((0, _)) => Ok(Left::End),
        Ok((length, _)) => Ok(if length < most { Left::Nothing } else { Left::MaybeMore }),
        Err(Errno::INTR) => Ok(Left::MaybeMore),
        Err(Errno::AGAIN) => Ok(Left::Nothing),
        Err(error) => Err(error.into()),
    }
}

#[inline]
fn write_chunks(output: &mut Output, sink: &mut impl Write, most: usize) -> io::Result<()> {
    let written = {
        let mut chunks = output.chunks();
        let first = chunks.next().unwrap_or_default();
        if first.len() == output.len() || first.len() >= most {
            sink.write(&first[..first.len().min(most)])?
        } else {
            let mut slices = [IoSlice::new(first); CHUNKS_PER_WRITE];
            let mut count = 1;
            let mut room = most - first.len();
            while let Some(chunk) = chunks.next().filter(|_| count < CHUNKS_PER_WRITE && room > 0) {
                let chunk = &chunk[..chunk.len().min(room)];
                slices[count] = IoSlice::new(chunk);
                room -= chunk.len();
                count += 1;
            }
            sink.write_vectored(&slices[..count])?
        }
    };
    output.consume(written);
    if written == 0 { Err(io::ErrorKind::WriteZero.into()) } else { Ok(()) }
}

struct Sender<'a>(BorrowedFd<'a>);

impl Write for Sender<'_> {
    #[inline]
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        Ok(rustix::io::retry_on_intr(|| rustix::net::send(self.0, bytes, SendFlags::empty()))?)
    }

    fn write_vectored(&mut self, slices: &[IoSlice<'_>]) -> io::Result<usize> {
        let send = || {
            rustix::net::sendmsg(
                self.0,
                slices,
                &mut SendAncillaryBuffer::default(),
                SendFlags::empty(),
            )
        };
        Ok(rustix::io::retry_on_intr(send)?)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
