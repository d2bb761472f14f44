//! The heap: one static array, with a reserve that only small allocations reach.
//!
//! The router's pools and queues report a failed allocation as a WAMP error. Reporting it, or
//! ending a session, takes a few small allocations that may not fail. Those get the reserve.

use core::alloc::{GlobalAlloc, Layout};
use core::cell::RefCell;
use core::mem::MaybeUninit;
use core::ptr::{self, NonNull};

use linked_list_allocator::Heap;

const HEAP_BYTES: usize = 51 * 1024 + 512;
const RESERVE_BYTES: usize = 2048;
const SMALL_BYTES: usize = 512;

struct Heaps(RefCell<[Heap; 2]>);

// SAFETY: there is one core, and no interrupt handler allocates.
unsafe impl Sync for Heaps {}

#[global_allocator]
static HEAPS: Heaps = Heaps(RefCell::new([Heap::empty(), Heap::empty()]));

pub fn start() {
    static mut MEMORY: [MaybeUninit<u8>; HEAP_BYTES] = [MaybeUninit::uninit(); HEAP_BYTES];
    let [main, reserve] = &mut *HEAPS.0.borrow_mut();
    assert!(main.size() == 0);
    let memory = (&raw mut MEMORY).cast::<u8>();
    // SAFETY: the two parts are disjoint and static, and the assertion lets this run only once.
    unsafe {
        reserve.init(memory, RESERVE_BYTES);
        main.init(memory.add(RESERVE_BYTES), HEAP_BYTES - RESERVE_BYTES);
    }
}

pub fn used_bytes() -> usize {
    HEAPS.0.borrow().iter().map(Heap::used).sum()
}

pub fn free_bytes() -> usize {
    HEAPS.0.borrow().iter().map(Heap::free).sum()
}

// SAFETY: each block comes from one of two sound allocators, and goes back to the same one.
unsafe impl GlobalAlloc for Heaps {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let usable = if layout.size() <= SMALL_BYTES { 2 } else { 1 };
        let heaps = &mut self.0.borrow_mut()[..usable];
        let block = heaps.iter_mut().find_map(|heap| heap.allocate_first_fit(layout).ok());
        block.map_or(ptr::null_mut(), NonNull::as_ptr)
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        let [main, reserve] = &mut *self.0.borrow_mut();
        let heap = if block >= main.bottom() { main } else { reserve };
        // SAFETY: the caller got `block` from `alloc` with this layout, and its address says whence.
        unsafe { heap.deallocate(NonNull::new_unchecked(block), layout) }
    }
}
