//! Named locks that run out, each grant with a higher fencing token than any before.
//!
//! Leases are kept by the wall clock, since they outlive restarts. A step of that clock shortens or
//! lengthens them, but a batch that is fenced by an old token fails all the same.

use std::time::{Duration, SystemTime};

use super::{LAST_TOKEN, Variables, check, counter};
use crate::raw::LENGTH;
use crate::raw::table::Table;
use crate::{Error, Result, Transaction, View};

/// The longest lease.
pub const MAX_LEASE: Duration = Duration::from_secs(24 * 60 * 60);
const MAX_LOCKS: usize = 4096;
/// How many lapsed leases one grant clears away.
const SWEEP: usize = 16;

impl Variables {
    /// Takes a lock for `lease`, and returns its fencing token, or nothing if it is held.
    pub fn lock(
        &self,
        tx: &mut Transaction<'_>,
        name: &str,
        lease: Duration,
    ) -> Result<Option<u64>> {
        check(name, &[])?;
        let end = end_of(lease)?;
        if self.holder(tx, name)?.is_some() {
            return Ok(None);
        }
        self.sweep(tx)?;
        let at = self.values.locate(tx)? + LAST_TOKEN;
        let token = counter(tx, at)? + 1;
        tx.set(at, token)?;
        self.grant(tx, name, token, end).map(|()| Some(token))
    }

    /// Makes a lease that has not run out last for `lease` from now.
    pub fn renew(
        &self,
        tx: &mut Transaction<'_>,
        name: &str,
        token: u64,
        lease: Duration,
    ) -> Result<()> {
        let end = end_of(lease)?;
        self.check_lease(tx, name, token)?;
        self.grant(tx, name, token, end)
    }

    /// Gives a lock up.
    pub fn unlock(&self, tx: &mut Transaction<'_>, name: &str, token: u64) -> Result<()> {
        self.check_lease(tx, name, token)?;
        self.forget(tx, name.as_bytes())
    }

    /// Whether any lease has yet to run out.
    pub fn has_leases(&self, view: &View<'_>) -> Result<bool> {
        let (mut found, now) = (false, now());
        self.locks(view)?.each(view, |_, lease| {
            found = view.decode::<u128>(lease)? as u64 > now;
            Ok(!found)
        })?;
        Ok(found)
    }

    /// For a supervisor: the time until every lease has run out, which is zero if none is held.
    #[doc(hidden)]
    pub fn lease_time_left(&self, view: &View<'_>) -> Result<Duration> {
        let mut last_end = 0;
        self.locks(view)?.each(view, |_, lease| {
            last_end = last_end.max(view.decode::<u128>(lease)? as u64);
            Ok(true)
        })?;
        Ok(Duration::from_micros(last_end.saturating_sub(now())))
    }

    pub(super) fn check_lease(&self, view: &View<'_>, name: &str, token: u64) -> Result<()> {
        if self.holder(view, name)? == Some(token) { Ok(()) } else { Err(Error::Fenced) }
    }

    fn holder(&self, view: &View<'_>, name: &str) -> Result<Option<u64>> {
        let Some(cell) = self.locks(view)?.get(view, name.as_bytes())? else { return Ok(None) };
        let lease: u128 = view.decode(cell)?;
        Ok((lease as u64 > now()).then_some((lease >> 64) as u64))
    }

    fn grant(&self, tx: &mut Transaction<'_>, name: &str, token: u64, end: u64) -> Result<()> {
        let (mut locks, lease) = (self.locks(tx)?, u128::from(token) << 64 | u128::from(end));
        let lease = tx.encode(&lease)?;
        locks.insert(tx, name.as_bytes(), lease).map(drop)
    }

    fn forget(&self, tx: &mut Transaction<'_>, name: &[u8]) -> Result<()> {
        let lease = self.locks(tx)?.remove(tx, name)?;
        tx.discard(lease.unwrap_or_default());
        Ok(())
    }

    /// It looks only at every 64th lock, so that a grant costs little on average.
    fn sweep(&self, tx: &mut Transaction<'_>) -> Result<()> {
        let count = tx.index(self.leases.locate(tx)? + LENGTH)?;
        if count % 64 != 0 {
            return Ok(());
        }
        let (mut lapsed, now) = (Vec::<Vec<u8>>::new(), now());
        self.locks(tx)?.each(tx, |name, lease| {
            if tx.decode::<u128>(lease)? as u64 <= now {
                lapsed.push(tx.decode(name)?);
            }
            Ok(lapsed.len() < SWEEP)
        })?;
        if count >= MAX_LOCKS && lapsed.is_empty() {
            return Err(Error::Invalid("at most 4096 locks can be held at once"));
        }
        lapsed.iter().try_for_each(|name| self.forget(tx, name))
    }

    fn locks(&self, view: &View<'_>) -> Result<Table> {
        Table::at(view, self.leases.locate(view)?)
    }
}

fn end_of(lease: Duration) -> Result<u64> {
    if !(Duration::from_millis(1)..=MAX_LEASE).contains(&lease) {
        return Err(Error::Invalid("a lease must last from a millisecond to a day"));
    }
    Ok(now() + lease.as_micros() as u64)
}

fn now() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_micros() as u64
}
