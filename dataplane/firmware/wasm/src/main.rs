//! The router as a WebAssembly module. Its host passes whole messages, and supplies time and entropy.
//!
//! An import may not call back into the module: that traps.

#![no_std]
#![no_main]
#![expect(unsafe_code, reason = "imports, exports and the one instance are all unsafe to declare")]

extern crate alloc;

mod instance;

mod configured {
    use crosstie_embedded::settings::*;
    include!(env!("CROSSTIE_SETTINGS"));
}

use core::cell::RefCell;

use instance::Instance;

#[global_allocator]
static ALLOCATOR: dlmalloc::GlobalDlmalloc = dlmalloc::GlobalDlmalloc;

#[panic_handler]
fn panic(_: &core::panic::PanicInfo<'_>) -> ! {
    core::arch::wasm32::unreachable()
}

struct Global(RefCell<Option<Instance>>);

// SAFETY: the module is built without atomics, so it runs on one thread.
unsafe impl Sync for Global {}

static INSTANCE: Global = Global(RefCell::new(None));

fn with<T>(act: impl FnOnce(&mut Instance) -> T) -> T {
    let mut instance = INSTANCE.0.borrow_mut();
    let instance = instance.get_or_insert_with(|| Instance::new(&configured::SETTINGS));
    instance.advance();
    let outcome = act(instance);
    instance.flush();
    outcome
}

// SAFETY, for each `no_mangle` below: nothing else in the module has a name that begins so.

/// Where the host puts a message. It does not move.
#[unsafe(no_mangle)]
extern "C" fn crosstie_input() -> *mut u8 {
    with(|instance| instance.input().as_mut_ptr())
}

/// The size of the input, and so of the largest message.
#[unsafe(no_mangle)]
extern "C" fn crosstie_input_bytes() -> usize {
    with(|instance| instance.input().len())
}

/// Opens a connection with the serializer of this RawSocket code. Returns its number, or -1.
#[unsafe(no_mangle)]
extern "C" fn crosstie_open(serializer: u32) -> isize {
    with(|instance| instance.open(serializer)).map_or(-1, usize::cast_signed)
}

/// Takes the message of `length` bytes that is in the input.
#[unsafe(no_mangle)]
extern "C" fn crosstie_receive(connection: usize, length: usize) {
    with(|instance| instance.receive(connection, length));
}

/// Drops a connection whose peer has gone.
#[unsafe(no_mangle)]
extern "C" fn crosstie_close(connection: usize) {
    with(|instance| instance.close(connection));
}

/// Ends the calls and logins that have timed out.
#[unsafe(no_mangle)]
extern "C" fn crosstie_tick() {
    with(|_| ());
}
