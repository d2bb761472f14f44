//! A non-blocking socket, with or without TLS.

use std::io::{self, BufRead, IoSlice, Write};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};

use crosstie_router::Output;
use mio::unix::SourceFd;
use mio::{Interest, Registry};
use rustix::io::Errno;
use rustix::net::{RecvFlags, SendAncillaryBuffer, SendFlags, Shutdown};

/// The most that is read from one socket before the others get their turn.
pub(super) const READ_BYTES: usize = 256 << 10;
/// The same for a tenant whose rate is limited, so that its bursts are too short for others to feel.
pub(super) const SMALL_READ_BYTES: usize = 2 << 10;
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
        tls.iter_mut().for_each(|tls| tls.set_buffer_limit(Some(READ_BYTES)));
        Ok(Self { socket, tls, watching_writes: false })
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

    /// Appends what one read brings, which with `sparingly` is little.
    #[inline]
    pub(super) fn read(
        &mut self,
        plaintext: &mut Vec<u8>,
        ciphertext: &mut Vec<u8>,
        sparingly: bool,
    ) -> io::Result<Left> {
        let receive = if sparingly { receive_little } else { receive };
        let Some(tls) = &mut self.tls else { return receive(self.socket.as_fd(), plaintext) };
        ciphertext.clear();
        let left = receive(self.socket.as_fd(), ciphertext)?;
        let mut records = &ciphertext[..];
        loop {
            let state = tls.process_new_packets().map_err(io::Error::other)?;
            let mut reader = tls.reader();
            while let Ok(piece @ [_, ..]) = reader.fill_buf() {
                plaintext.extend_from_slice(piece);
                let length = piece.len();
                reader.consume(length);
            }
            if state.peer_has_closed() {
                return Ok(Left::End);
            }
            if records.is_empty() {
                return Ok(left);
            }
            tls.read_tls(&mut records)?;
        }
    }

    /// Writes until `output` is empty or the socket is full, and returns whether any byte went.
    #[inline]
    pub(super) fn write(&mut self, output: &mut Output) -> io::Result<bool> {
        let mut socket = Sender(self.socket.as_fd());
        let mut progressed = false;
        loop {
            let written = match &mut self.tls {
                Some(tls) if tls.wants_write() => tls.write_tls(&mut socket).map(drop),
                _ if output.is_empty() => return Ok(progressed),
                Some(tls) => {
                    write_chunks(output, &mut tls.writer())?;
                    continue;
                }
                None => write_chunks(output, &mut socket),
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
        self.write(&mut Output::default())?;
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

fn receive_little(socket: BorrowedFd<'_>, buffer: &mut Vec<u8>) -> io::Result<Left> {
    let mut piece = [0; SMALL_READ_BYTES];
    match rustix::net::recv(socket, &mut piece, RecvFlags::empty()) {
        Ok((0, _)) => Ok(Left::End),
        Ok((length, _)) => {
            buffer.extend_from_slice(&piece[..length]);
            Ok(if length < SMALL_READ_BYTES { Left::Nothing } else { Left::MaybeMore })
        }
        Err(Errno::INTR) => Ok(Left::MaybeMore),
        Err(Errno::AGAIN) => Ok(Left::Nothing),
        Err(error) => Err(error.into()),
    }
}

#[inline]
fn write_chunks(output: &mut Output, sink: &mut impl Write) -> io::Result<()> {
    let written = {
        let mut chunks = output.chunks();
        let first = chunks.next().unwrap_or_default();
        if first.len() == output.len() {
            sink.write(first)?
        } else {
            let mut slices = [IoSlice::new(first); CHUNKS_PER_WRITE];
            let mut count = 1;
            for chunk in chunks.take(CHUNKS_PER_WRITE - 1) {
                slices[count] = IoSlice::new(chunk);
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
