//! Envelopes as bytes, many to a frame. Links go by number: both ends have shown that they have
//! the same topology and the same version of this layout. Numbers are little-endian.
//!
//! ```text
//! event    link u32, epoch f64, data's length u32, headers' length u32, data, headers
//! header   name's length u32, name, value's length u32, value
//! promise  link u32, seqnr u64, epoch f64, events u32 (all ones if unknown)
//! ```

use crate::envelope::header_bytes;
use crate::{Headers, Link};

pub(crate) const VERSION: u32 = 1;

#[inline]
pub(crate) fn put_event(
    frame: &mut Vec<u8>,
    link: &Link,
    epoch: f64,
    data: &[u8],
    headers: &Headers,
) {
    let mut head = [0; 20];
    head[..4].copy_from_slice(&link.id.to_le_bytes());
    head[4..12].copy_from_slice(&epoch.to_le_bytes());
    head[12..16].copy_from_slice(&(data.len() as u32).to_le_bytes());
    head[16..].copy_from_slice(&(header_bytes(headers) as u32).to_le_bytes());
    frame.extend_from_slice(&head);
    frame.extend_from_slice(data);
    if headers.is_empty() {
        return;
    }
    for text in headers.iter().flat_map(|(name, value)| [name, value]) {
        frame.extend_from_slice(&(text.len() as u32).to_le_bytes());
        frame.extend_from_slice(text.as_bytes());
    }
}

#[inline]
pub(crate) fn put_promise(
    frame: &mut Vec<u8>,
    link: &Link,
    seqnr: u64,
    epoch: f64,
    events: Option<u32>,
) {
    let mut record = [0; 24];
    record[..4].copy_from_slice(&link.id.to_le_bytes());
    record[4..12].copy_from_slice(&seqnr.to_le_bytes());
    record[12..20].copy_from_slice(&epoch.to_le_bytes());
    record[20..].copy_from_slice(&events.unwrap_or(u32::MAX).to_le_bytes());
    frame.extend_from_slice(&record);
}

/// The rest of a frame. Each method gives `None` for what is malformed, and none can panic.
pub(crate) struct Reader<'a> {
    pub(crate) bytes: &'a [u8],
    pub(crate) links: &'a [Link],
}

impl<'a> Reader<'a> {
    /// The link, epoch and data. `headers` is overwritten.
    #[inline]
    pub(crate) fn event(&mut self, headers: &mut Headers) -> Option<(&'a Link, f64, &'a [u8])> {
        let (link, epoch) = (self.link()?, f64::from_le_bytes(self.array()?));
        let (data_bytes, header_bytes) = (self.number()?, self.number()?);
        let data = self.bytes.split_off(..data_bytes as usize)?;
        if !headers.is_empty() {
            headers.clear();
        }
        let mut pairs =
            Reader { bytes: self.bytes.split_off(..header_bytes as usize)?, links: &[] };
        while !pairs.bytes.is_empty() {
            headers.insert(pairs.text()?, pairs.text()?);
        }
        Some((link, epoch, data))
    }

    /// The link, sequence number, epoch and number of events.
    #[inline]
    pub(crate) fn promise(&mut self) -> Option<(&'a Link, u64, f64, Option<u32>)> {
        let (link, seqnr) = (self.link()?, u64::from_le_bytes(self.array()?));
        let (epoch, events) = (f64::from_le_bytes(self.array()?), self.number()?);
        Some((link, seqnr, epoch, (events != u32::MAX).then_some(events)))
    }

    #[inline]
    fn link(&mut self) -> Option<&'a Link> {
        self.links.get(self.number()? as usize)
    }

    fn text(&mut self) -> Option<String> {
        let length = self.number()? as usize;
        str::from_utf8(self.bytes.split_off(..length)?).ok().map(String::from)
    }

    #[inline]
    fn number(&mut self) -> Option<u32> {
        self.array().map(u32::from_le_bytes)
    }

    #[inline]
    fn array<const N: usize>(&mut self) -> Option<[u8; N]> {
        let (array, rest) = self.bytes.split_first_chunk()?;
        self.bytes = rest;
        Some(*array)
    }
}
