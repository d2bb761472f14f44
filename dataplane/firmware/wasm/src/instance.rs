//! The host, joined to the module's four imports.

use alloc::vec;
use alloc::vec::Vec;

use crosstie_embedded::router::Refusal;
use crosstie_embedded::settings::Settings;
use crosstie_embedded::wamp::frame::Batch;
use crosstie_embedded::wamp::{Serializer, reason};
use crosstie_embedded::{Host, Sizes};

const SIZES: Sizes = Sizes {
    connections: 256,
    message_bytes: 256 << 10,
    nesting: 64,
    queue_bytes: 1 << 20,
    subscriptions: 16_384,
    registrations: 16_384,
    pending_calls: 16_384,
};

#[link(wasm_import_module = "crosstie")]
unsafe extern "C" {
    /// Milliseconds on any clock. Time stands still while that clock goes back.
    safe fn now() -> f64;
    /// Fills the bytes from a secure generator.
    fn random(bytes: *mut u8, length: usize);
    /// Sends one message. The bytes are valid only during the call.
    fn send(connection: usize, bytes: *const u8, length: usize);
    /// The connection has ended, and its number is free again.
    safe fn closed(connection: usize);
}

pub struct Instance {
    host: Host,
    input: Vec<u8>,
    /// The connections that the module's host takes to be open.
    open: Vec<usize>,
}

impl Instance {
    pub fn new(settings: &Settings) -> Self {
        let host = Host::new(settings, SIZES, u64::from_le_bytes(entropy()));
        let host = host.expect("the roles fit the memory");
        let sizes = *host.sizes();
        Self {
            host,
            input: vec![0; sizes.message_bytes],
            open: Vec::with_capacity(sizes.connections),
        }
    }

    pub fn input(&mut self) -> &mut [u8] {
        &mut self.input
    }

    pub fn advance(&mut self) {
        self.host.advance(now() as u64);
    }

    pub fn open(&mut self, serializer: u32) -> Option<usize> {
        let serializer = Serializer::from_code(serializer.try_into().ok()?)?;
        let slot = (0..self.host.sizes().connections).find(|slot| !self.open.contains(slot))?;
        self.host.open(slot, serializer, SIZES.queue_bytes);
        self.open.push(slot);
        Some(slot)
    }

    pub fn receive(&mut self, slot: usize, length: usize) {
        match self.input.get(..length) {
            Some(message) => self.host.receive(slot, message, &mut || Some(entropy())),
            None => {
                let message = "the message is larger than the limit";
                self.host.fail(slot, Refusal::new(reason::PAYLOAD_SIZE_EXCEEDED, message));
            }
        }
    }

    pub fn close(&mut self, slot: usize) {
        self.host.close(slot);
        self.open.retain(|each| *each != slot);
    }

    /// Hands over all output, and reports the connections that have ended.
    pub fn flush(&mut self) {
        let host = &mut self.host;
        self.open.retain(|&slot| {
            while let output @ [_, ..] = host.output(slot) {
                for message in Batch::prefixed(output).flatten() {
                    // SAFETY: the import only reads these bytes, and only until it returns.
                    unsafe { send(slot, message.as_ptr(), message.len()) };
                }
                let length = output.len();
                host.consume(slot, length);
            }
            let is_open = host.is_open(slot);
            if !is_open {
                closed(slot);
            }
            is_open
        });
    }
}

fn entropy<const N: usize>() -> [u8; N] {
    let mut bytes = [0; N];
    // SAFETY: the import writes these bytes and no others.
    unsafe { random(bytes.as_mut_ptr(), N) };
    bytes
}
