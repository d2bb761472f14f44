//! The default store.

use std::collections::BTreeMap;
use std::ops::Bound;
use std::sync::Mutex;

use futures_util::future::BoxFuture;

use super::{NEVER, Reply, Request, Store};
use crate::lock;

const MAX_RECORDS: usize = 100_000;

/// A store of up to 100,000 records, which end with the process.
#[derive(Default)]
pub struct Memory(Mutex<BTreeMap<String, (String, u64)>>);

impl Memory {
    /// [`Store::ask`], which here never waits.
    pub fn answer(&self, request: Request, now_ms: u64) -> Result<Reply, String> {
        let mut records = lock(&self.0);
        let live = |(name, (value, expiry)): (&String, &(String, u64))| {
            (*expiry > now_ms).then(|| (name.clone(), value.clone()))
        };
        Ok(match request {
            Request::Get { name } => {
                Reply::Found(records.get_key_value(&name).and_then(live).into_iter().collect())
            }
            Request::List { prefix, after, limit } => {
                let start =
                    if after < prefix { Bound::Included(&prefix) } else { Bound::Excluded(&after) };
                let following = records.range::<String, _>((start, Bound::Unbounded));
                let within = following.take_while(|(name, _)| name.starts_with(&prefix));
                Reply::Found(within.filter_map(live).take(limit as usize).collect())
            }
            Request::Swap { name, old, new } => {
                if records.get_key_value(&name).and_then(live).map(|(_, value)| value) != old {
                    return Ok(Reply::Changed(0));
                }
                match new {
                    Some(_) if records.len() >= MAX_RECORDS && !records.contains_key(&name) => {
                        return Err(format!(
                            "the memory store has its limit of {MAX_RECORDS} records"
                        ));
                    }
                    Some((value, expiry)) => records.insert(name, (value, expiry.unwrap_or(NEVER))),
                    None => records.remove(&name),
                };
                Reply::Changed(1)
            }
            Request::Purge => {
                let before = records.len();
                records.retain(|_, (_, expiry)| *expiry > now_ms);
                Reply::Changed((before - records.len()) as u64)
            }
        })
    }
}

impl Store for Memory {
    fn ask(&self, request: Request, now_ms: u64) -> BoxFuture<'_, Result<Reply, String>> {
        Box::pin(std::future::ready(self.answer(request, now_ms)))
    }
}
