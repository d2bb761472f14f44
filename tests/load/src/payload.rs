//! Numbered payloads, so that a lost, repeated, reordered or damaged delivery fails the run.

use crate::Result;

pub const SEQUENCE_DIGITS: usize = 16;

/// Printable text, which every serializer carries without escaping.
pub struct Payload(Vec<u8>);

impl Payload {
    pub fn new(size: usize) -> Self {
        Self((b'a'..=b'z').cycle().take(size).collect())
    }

    pub fn numbered(&mut self, sequence: u64) -> &[u8] {
        self.0[..SEQUENCE_DIGITS].copy_from_slice(&digits(sequence));
        &self.0
    }

    pub fn check(&self, sequence: u64, delivered: &[u8]) -> Result<()> {
        match delivered.split_first_chunk() {
            Some((number, rest))
                if *number == digits(sequence) && *rest == self.0[SEQUENCE_DIGITS..] =>
            {
                Ok(())
            }
            _ => Err(format!("expected payload {sequence:#x}, got {}", excerpt(delivered)).into()),
        }
    }
}

/// The start of some bytes, for an error message.
pub fn excerpt(bytes: &[u8]) -> String {
    bytes[..bytes.len().min(200)].escape_ascii().to_string()
}

fn digits(sequence: u64) -> [u8; SEQUENCE_DIGITS] {
    std::array::from_fn(|i| b"0123456789abcdef"[(sequence >> (60 - 4 * i)) as usize & 15])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_expected_payload_passes_the_check() {
        let mut payload = Payload::new(64);
        let mut sent = payload.numbered(7).to_vec();
        assert!(payload.check(7, &sent).is_ok());
        assert!(payload.check(8, &sent).is_err());
        assert!(payload.check(7, &sent[..63]).is_err());
        sent[40] ^= 1;
        assert!(payload.check(7, &sent).is_err());
    }
}
