//! The firmware for Arm's MPS2 board with the AN386 image, as QEMU emulates it.

#![no_std]
#![no_main]
#![expect(unsafe_code, reason = "registers, the heap and the stack are reached by address")]

extern crate alloc;

mod board;
mod demo;
mod heap;
mod memory;
mod semihosting;
mod stack;

mod configured {
    use crosstie_embedded::settings::*;
    include!(env!("CROSSTIE_SETTINGS"));
    include!(env!("CROSSTIE_IDENTITY"));
}

use alloc::boxed::Box;

use crosstie_embedded::{Board, Device, Sizes};

const SIZES: Sizes = Sizes {
    connections: board::Mps2::SESSION_PORTS + 1,
    message_bytes: 1024,
    nesting: 16,
    queue_bytes: 2048,
    subscriptions: 32,
    registrations: 32,
    pending_calls: 16,
};

#[cortex_m_rt::entry]
fn main() -> ! {
    heap::start();
    device().run()
}

/// Apart from `main`, so that the stack that it takes to put a device together comes back.
#[inline(never)]
fn device() -> Box<Device<board::Mps2, demo::Demo>> {
    let (board, application) = (board::Mps2::start(), demo::Demo::default());
    match Device::new(board, application, &configured::SETTINGS, &configured::IDENTITY, SIZES) {
        Ok(device) => Box::new(device),
        Err(_) => stop(c"crosstie: the roles do not fit the heap\n"),
    }
}

#[panic_handler]
fn panic(_: &core::panic::PanicInfo<'_>) -> ! {
    stop(c"crosstie: panicked\n")
}

fn stop(why: &core::ffi::CStr) -> ! {
    semihosting::print(why);
    board::reset()
}
