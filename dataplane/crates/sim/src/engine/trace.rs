//! What each simproc was given: always as a checksum, and as text if the run asks.

use std::fmt::Write;

use super::Event;
use crate::Address;
use crate::outcome::{Summary, hex};

#[derive(Default)]
pub(super) struct Trace {
    events: u64,
    checksum: u64,
    text: String,
}

impl Trace {
    /// Returns the number of events, counting a wake-up as one.
    #[inline]
    pub(super) fn add(&mut self, epoch: f64, is_woken: bool, events: &[Event]) -> u64 {
        let mut sum = mix(self.checksum, epoch.to_bits() << 1 | u64::from(is_woken));
        for event in events {
            sum = mix_bytes(mix(sum, event.link.precedence.into()), event.data());
            if !event.headers().is_empty() {
                let texts = event.headers().iter().flat_map(|(name, value)| [name, value]);
                sum = texts.fold(sum, |sum, text| mix_bytes(sum, text.as_bytes()));
            }
        }
        let count = events.len() as u64 + u64::from(is_woken);
        (self.checksum, self.events) = (sum, self.events + count);
        count
    }

    pub(super) fn write(
        &mut self,
        address: &Address,
        epoch: f64,
        is_woken: bool,
        events: &[Event],
    ) {
        if is_woken {
            let _ = writeln!(self.text, "{address} {epoch:?} wakes");
        }
        for event in events {
            let (sender, data) = (event.sender(), hex(event.data()));
            let _ = write!(self.text, "{address} {epoch:?} from {sender} [{data}]");
            for (name, value) in event.headers() {
                let _ = write!(self.text, " {name:?}={value:?}");
            }
            self.text.push('\n');
        }
    }

    pub(super) fn into_summary(self, results: Vec<(String, f64)>) -> Summary {
        let Self { events, checksum, text } = self;
        Summary { events, checksum, results: results.into_iter().collect(), trace: text }
    }
}

/// Finds accidents, and is no defence against a forger.
#[inline]
fn mix(sum: u64, word: u64) -> u64 {
    const ODD: u64 = 0x9e37_79b9_7f4a_7c15;
    // Each step can be undone, so sums that differ stay different under equal words.
    (sum ^ word).wrapping_add(ODD).wrapping_mul(ODD).rotate_left(29)
}

#[inline]
fn mix_bytes(sum: u64, bytes: &[u8]) -> u64 {
    let (words, rest) = bytes.as_chunks();
    let sum = words.iter().fold(sum, |sum, &word| mix(sum, u64::from_le_bytes(word)));
    mix(sum, rest.iter().fold(bytes.len() as u64, |word, &byte| word << 8 | u64::from(byte)))
}
