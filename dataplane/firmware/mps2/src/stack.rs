//! How much of the stack has ever been used.

/// What the start-up code fills the stack with.
const PAINT: u32 = 0xcccc_cccc;

unsafe extern "C" {
    static _stack_end: u32;
    static _stack_start: u32;
}

pub fn size_bytes() -> usize {
    &raw const _stack_start as usize - &raw const _stack_end as usize
}

pub fn peak_bytes() -> usize {
    let lowest = &raw const _stack_end as usize;
    // SAFETY: these are aligned words of RAM, and the search ends before it reaches a live frame.
    let is_painted = |address: &usize| unsafe { (*address as *const u32).read_volatile() } == PAINT;
    size_bytes() - 4 * (lowest..lowest + size_bytes()).step_by(4).take_while(is_painted).count()
}
