//! Requests to the emulator or debugger. The board has no random number generator, so this is
//! where its entropy comes from.

use core::arch::global_asm;
use core::ffi::CStr;

const OPEN: usize = 0x01;
const CLOSE: usize = 0x02;
const WRITE_TEXT: usize = 0x04;
const READ: usize = 0x06;
const MODE_READ_BINARY: usize = 1;
const FAILED: usize = usize::MAX;

// With nobody listening, the breakpoint is a hard fault. The handler turns that one fault into a
// request that has failed, by changing the saved `pc` and `r0`.
global_asm!(
    ".section .HardFault.semihosting, \"ax\"",
    ".global semihosting_request",
    ".thumb_func",
    "semihosting_request:",
    "1:  bkpt 0xab",
    "    bx lr",
    ".global HardFault",
    ".thumb_func",
    "HardFault:",
    "    ldr r0, [sp, #24]",
    "    adr.w r1, 1b",
    "    cmp r0, r1",
    "    bne.w {reset}",
    "    adds r0, #2",
    "    str r0, [sp, #24]",
    "    mvn r0, #0",
    "    str r0, [sp]",
    "    bx lr",
    reset = sym crate::board::reset,
);

unsafe extern "C" {
    fn semihosting_request(operation: usize, parameter: *const ()) -> usize;
}

/// Bytes of `/dev/urandom` on the machine that runs the emulator.
pub fn random() -> Option<[u8; 32]> {
    let (path, mut bytes) = (c"/dev/urandom", [0; 32]);
    let open = [path.as_ptr() as usize, MODE_READ_BINARY, path.count_bytes()];
    // SAFETY: the block is what OPEN takes, and only the path is read.
    let file = unsafe { semihosting_request(OPEN, open.as_ptr().cast()) };
    if file == FAILED {
        return None;
    }
    let read = [file, bytes.as_mut_ptr() as usize, bytes.len()];
    // SAFETY: the block is what READ takes, and no more than `bytes` is written.
    let unread = unsafe { semihosting_request(READ, read.as_ptr().cast()) };
    // SAFETY: CLOSE only reads the handle.
    unsafe { semihosting_request(CLOSE, (&raw const file).cast()) };
    (unread == 0).then_some(bytes)
}

pub fn print(text: &CStr) {
    // SAFETY: the text is only read, up to its terminator.
    unsafe { semihosting_request(WRITE_TEXT, text.as_ptr().cast()) };
}
