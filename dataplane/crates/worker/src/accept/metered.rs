//! A socket that reads only what its connection has room for, and gives up on a peer that reads nothing.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use crosstie_host::intake::{Intake, RETRY_AFTER};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::time::{Sleep, sleep};

use super::socket::Socket;

pub(crate) struct Metered {
    socket: Socket,
    intake: Arc<Intake>,
    /// How long a write may wait. On a proxy, the relay decides that.
    stall: Option<Duration>,
    retry: Option<Pin<Box<Sleep>>>,
    stalled: Option<Pin<Box<Sleep>>>,
}

impl Metered {
    pub(super) fn new(socket: Socket, intake: Arc<Intake>, stall: Option<Duration>) -> Self {
        Self { socket, intake, stall, retry: None, stalled: None }
    }

    pub(super) fn into_inner(self) -> Socket {
        self.socket
    }

    fn poll_room(&mut self, context: &mut Context<'_>) -> Poll<io::Result<usize>> {
        loop {
            let room = self.intake.readable_bytes().map_err(io::Error::other)?;
            if room > 0 {
                self.retry = None;
                return Poll::Ready(Ok(room));
            }
            let retry = self.retry.get_or_insert_with(|| Box::pin(sleep(RETRY_AFTER)));
            ready!(retry.as_mut().poll(context));
            self.retry = None;
        }
    }

    fn after_write(
        &mut self,
        written: Poll<io::Result<usize>>,
        context: &mut Context<'_>,
    ) -> Poll<io::Result<usize>> {
        match (&written, self.stall) {
            (Poll::Ready(outcome), _) => {
                self.stalled = None;
                self.intake.note_written(*outcome.as_ref().unwrap_or(&0));
            }
            (Poll::Pending, Some(stall)) => {
                let stalled = self.stalled.get_or_insert_with(|| Box::pin(sleep(stall)));
                ready!(stalled.as_mut().poll(context));
                let why = "the peer reads nothing";
                return Poll::Ready(Err(io::Error::new(io::ErrorKind::TimedOut, why)));
            }
            (Poll::Pending, None) => {}
        }
        written
    }
}

impl AsyncRead for Metered {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let room = ready!(self.poll_room(context))?;
        let before = buffer.filled().len();
        if room >= buffer.remaining() {
            ready!(Pin::new(&mut self.socket).poll_read(context, buffer))?;
        } else {
            let mut part = ReadBuf::new(buffer.initialize_unfilled_to(room));
            ready!(Pin::new(&mut self.socket).poll_read(context, &mut part))?;
            let length = part.filled().len();
            buffer.advance(length);
        }
        self.intake.note_read(buffer.filled().len() - before);
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Metered {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let written = Pin::new(&mut self.socket).poll_write(context, bytes);
        self.after_write(written, context)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let written = match &mut self.socket {
            Socket::Left(stream) => Pin::new(stream).poll_write_vectored(context, slices),
            Socket::Right(stream) => Pin::new(stream).poll_write_vectored(context, slices),
        };
        self.after_write(written, context)
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_shutdown(context)
    }
}
