//! Copying and filling memory a byte at a time, in place of 3 KiB of faster routines.

// SAFETY: each symbol keeps the contract that the Arm run-time ABI gives it. A forward copy is
// right unless the destination lies above the source, and then the copy runs backward.
core::arch::global_asm!(
    ".section .text.memory, \"ax\"",
    ".macro entries name",
    ".irp alignment, , 4, 8",
    ".global __aeabi_\\name\\alignment",
    ".thumb_func",
    "__aeabi_\\name\\alignment:",
    ".endr",
    ".endm",
    // Destination, source, length.
    "entries memmove",
    "    cmp r0, r1",
    "    bls 2f",
    "1:  cbz r2, 4f",
    "    subs r2, #1",
    "    ldrb r3, [r1, r2]",
    "    strb r3, [r0, r2]",
    "    b 1b",
    "entries memcpy",
    "2:  cbz r2, 4f",
    "    subs r2, #1",
    "    ldrb r3, [r1], #1",
    "    strb r3, [r0], #1",
    "    b 2b",
    // Destination, length, and for `memset` the value.
    "entries memclr",
    "    movs r2, #0",
    "entries memset",
    "3:  cbz r1, 4f",
    "    subs r1, #1",
    "    strb r2, [r0, r1]",
    "    b 3b",
    "4:  bx lr",
);
