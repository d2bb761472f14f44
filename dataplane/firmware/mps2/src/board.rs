//! The board's UARTs, timer and LED.

use core::arch::asm;
use core::sync::atomic::{AtomicU32, Ordering::Relaxed};

use crosstie_embedded::Board;

const CLOCK_HZ: u32 = 25_000_000;
const BAUD: u32 = 115_200;
const TICK_MS: u32 = 10;

const UARTS: [usize; 5] = [0x4000_4000, 0x4000_5000, 0x4000_6000, 0x4000_7000, 0x4000_9000];
const DATA: usize = 0x00;
const STATE: usize = 0x04;
const CONTROL: usize = 0x08;
const INTERRUPT_CLEAR: usize = 0x0c;
const BAUD_DIVIDER: usize = 0x10;
const STATE_TX_FULL: u32 = 1;
const STATE_RX_FULL: u32 = 2;
/// Both directions, and the interrupt of each.
const CONTROL_ENABLE: u32 = 0b1111;
/// Lines 0 to 5 and 18 to 21: one for each direction of each UART.
const UART_INTERRUPTS: u32 = 0x3f | 0xf << 18;

const LEDS: Register = Register(0x4002_8000);
const SYSTICK_CONTROL: Register = Register(0xe000_e010);
const SYSTICK_RELOAD: Register = Register(0xe000_e014);
const INTERRUPT_ENABLE: Register = Register(0xe000_e100);
const INTERRUPT_DISABLE: Register = Register(0xe000_e180);
const INTERRUPT_UNPEND: Register = Register(0xe000_e280);
const RESET_CONTROL: Register = Register(0xe000_ed0c);

static TICKS: AtomicU32 = AtomicU32::new(0);

/// The start-up code wants a table of interrupts. None is ever taken, so one empty entry will do.
// SAFETY: this is the name and the section that its linker script expects.
#[unsafe(no_mangle)]
#[unsafe(link_section = ".vector_table.interrupts")]
static __INTERRUPTS: [usize; 1] = [0];

#[cortex_m_rt::exception]
fn SysTick() {
    TICKS.fetch_add(1, Relaxed);
}

pub struct Mps2 {
    /// [`TICKS`], carried past its overflow.
    ticks: u64,
}

impl Mps2 {
    pub fn start() -> Self {
        for uart in UARTS {
            Register(uart + BAUD_DIVIDER).set(CLOCK_HZ / BAUD);
            Register(uart + CONTROL).set(CONTROL_ENABLE);
        }
        SYSTICK_RELOAD.set(CLOCK_HZ / 1000 * TICK_MS - 1);
        SYSTICK_CONTROL.set(0b111);
        Self { ticks: 0 }
    }
}

impl Board for Mps2 {
    const SESSION_PORTS: usize = 4;
    const UPLINK_PORT: usize = 4;

    fn read(&mut self, port: usize) -> Option<u8> {
        let is_full = Register(UARTS[port] + STATE).get() & STATE_RX_FULL != 0;
        is_full.then(|| Register(UARTS[port] + DATA).get() as u8)
    }

    fn write(&mut self, port: usize, byte: u8) -> bool {
        let is_free = Register(UARTS[port] + STATE).get() & STATE_TX_FULL == 0;
        if is_free {
            Register(UARTS[port] + DATA).set(byte.into());
        }
        is_free
    }

    fn now_ms(&mut self) -> u64 {
        self.ticks += u64::from(TICKS.load(Relaxed).wrapping_sub(self.ticks as u32));
        self.ticks * u64::from(TICK_MS)
    }

    fn entropy(&mut self) -> Option<[u8; 32]> {
        crate::semihosting::random()
    }

    /// The UARTs' interrupts have no handlers. They are enabled only while masked, to end the sleep,
    /// and stay pending from the last sleep on, so that none is missed.
    fn wait(&mut self) {
        // SAFETY: masking interrupts touches no memory.
        unsafe { asm!("cpsid i") };
        INTERRUPT_ENABLE.set(UART_INTERRUPTS);
        // SAFETY: sleeping touches no memory, and the timer ends it.
        unsafe { asm!("dsb", "wfi") };
        INTERRUPT_DISABLE.set(UART_INTERRUPTS);
        UARTS.iter().for_each(|uart| Register(uart + INTERRUPT_CLEAR).set(0b11));
        INTERRUPT_UNPEND.set(UART_INTERRUPTS);
        // SAFETY: only the timer's interrupt is enabled again, and nothing relies on the mask.
        unsafe { asm!("dsb", "isb", "cpsie i") };
    }
}

pub fn led() -> bool {
    LEDS.get() & 1 != 0
}

pub fn set_led(on: bool) {
    LEDS.set(on.into());
}

pub fn reset() -> ! {
    RESET_CONTROL.set(0x05fa_0004);
    loop {
        core::hint::spin_loop();
    }
}

/// The address of one of the registers above.
#[derive(Clone, Copy)]
struct Register(usize);

impl Register {
    fn get(self) -> u32 {
        // SAFETY: this module makes only aligned addresses of registers, which no Rust object uses.
        unsafe { (self.0 as *const u32).read_volatile() }
    }

    fn set(self, value: u32) {
        // SAFETY: as for `get`; none of these devices writes to memory.
        unsafe { (self.0 as *mut u32).write_volatile(value) }
    }
}
