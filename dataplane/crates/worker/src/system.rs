//! The two things that the worker needs of the C library, and for which no safe crate is in use.

#![allow(unsafe_code, reason = "both are calls into the C library")]

use std::os::fd::RawFd;

/// What the kernel knows of a TCP connection's peer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct TcpState {
    /// Whether the peer has left a retransmission, or two probes, unanswered.
    pub(crate) is_unanswered: bool,
    /// Whether bytes wait for room on the line.
    pub(crate) has_unsent: bool,
    pub(crate) ms_since_sent: u64,
    pub(crate) ms_since_acknowledged: u64,
}

/// The state of a TCP socket. Any other descriptor has none.
#[cfg(target_os = "linux")]
pub(crate) fn tcp_state(socket: RawFd) -> Option<TcpState> {
    // Offsets in the kernel's `struct tcp_info`, which only ever grows at its end. The C library's
    // own definition stops short of the last.
    const RETRANSMITS: usize = 2;
    const PROBES: usize = 3;
    const LAST_DATA_SENT: usize = 44;
    const LAST_ACK_RECEIVED: usize = 56;
    const NOT_SENT_BYTES: usize = 144;

    let mut info = [0_u8; NOT_SENT_BYTES + 4];
    let mut length = info.len() as libc::socklen_t;
    // SAFETY: the kernel writes at most `length` bytes to `info`, and checks the descriptor itself.
    let failed = unsafe {
        libc::getsockopt(
            socket,
            libc::IPPROTO_TCP,
            libc::TCP_INFO,
            info.as_mut_ptr().cast(),
            &mut length,
        )
    };
    let word = |at: usize| info[at..].first_chunk().map_or(0, |bytes| u32::from_ne_bytes(*bytes));
    (failed == 0).then(|| TcpState {
        is_unanswered: info[RETRANSMITS] > 0 || info[PROBES] > 1,
        has_unsent: word(NOT_SENT_BYTES) > 0,
        ms_since_sent: word(LAST_DATA_SENT).into(),
        ms_since_acknowledged: word(LAST_ACK_RECEIVED).into(),
    })
}

#[cfg(not(target_os = "linux"))]
pub(crate) fn tcp_state(_socket: RawFd) -> Option<TcpState> {
    None
}

/// Returns freed memory to the system. The GNU allocator otherwise keeps what lies between blocks
/// that are in use, and the container is charged for it.
pub(crate) fn release_free_memory() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: it takes no pointer, and locks the allocator's arenas itself.
    unsafe {
        libc::malloc_trim(0);
    }
}
