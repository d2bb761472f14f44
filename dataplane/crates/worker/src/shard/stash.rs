//! Messages that have been cut from their frames, but that must wait for a later turn.

use super::inbound::Stop;

const PREFIX_BYTES: usize = 4;

/// Each message is kept as it came, behind its length. Cutting a frame changes it in place, so the
/// frames themselves cannot be read a second time.
#[derive(Default)]
pub(super) struct Stash {
    bytes: Vec<u8>,
    start: usize,
    /// What came after the last of them and ends the stream.
    pub(super) stop: Option<Stop>,
}

impl Stash {
    pub(super) fn push(&mut self, message: &[u8]) {
        self.bytes.extend_from_slice(&(message.len() as u32).to_ne_bytes());
        self.bytes.extend_from_slice(message);
    }

    /// The messages, oldest first.
    pub(super) fn messages(&self) -> impl Iterator<Item = &[u8]> {
        let mut rest = &self.bytes[self.start..];
        std::iter::from_fn(move || {
            let (length, after) = rest.split_first_chunk::<PREFIX_BYTES>()?;
            let (message, after) = after.split_at_checked(u32::from_ne_bytes(*length) as usize)?;
            rest = after;
            Some(message)
        })
    }

    pub(super) fn drop_oldest(&mut self, count: usize) {
        self.start +=
            self.messages().take(count).map(|each| PREFIX_BYTES + each.len()).sum::<usize>();
    }

    pub(super) fn is_empty(&self) -> bool {
        self.start == self.bytes.len()
    }

    pub(super) fn footprint(&self) -> usize {
        self.bytes.len()
    }
}
