//! Refusing a principal for a while after wrong credentials.

use std::time::Duration;

use crosstie_crds::snapshot::Store;
use crosstie_router::Refusal;
use tokio::time::timeout;

use crate::secrets::subject;
use crate::store::Records;
use crate::{Gate, Grant, Scope, audit, denied, now_ms};

fn record(authid: &str) -> String {
    format!("failures/{}", subject(authid))
}

/// A right and a wrong credential both ask, so the wait does not tell them apart.
const UNLOCK_PATIENCE: Duration = Duration::from_millis(80);

/// When a principal was locked out on this node.
fn locked(authid: &str) -> String {
    format!("locked/{}", subject(authid))
}

/// When it was last unlocked on any.
fn unlocked(authid: &str) -> String {
    format!("unlocked/{}", subject(authid))
}

/// Notes the time, for as long as a lockout lasts.
async fn stamp(records: &Records, name: &str, seconds: u32) -> Result<(), Refusal> {
    let now = now_ms();
    records.update(name, |_| Ok((Some((now, Some(now + u64::from(seconds) * 1000))), ()))).await
}

impl Gate {
    /// With the memory store each node has its own lockouts, and learns of an unlock by asking.
    fn locks_alone(&self) -> bool {
        self.auth().store == Store::Memory
    }

    async fn follow_unlock(&self, authid: &str) -> Result<(), Refusal> {
        if self.locks_alone()
            && let Some(since) = self.attempts.get::<u64>(&locked(authid)).await?
            && let Ok(Ok(Some(latest))) =
                timeout(UNLOCK_PATIENCE, self.records.get::<u64>(&unlocked(authid))).await
            && latest >= since
        {
            self.attempts.remove(&locked(authid)).await?;
            self.attempts.remove(&record(authid)).await?;
        }
        Ok(())
    }

    /// This comes after the credential is checked, so that guesses made at once gain nothing.
    pub(crate) async fn check_lockout(&self, authid: &str) -> Result<(), Refusal> {
        let Some(lockout) = self.auth().lockout else { return Ok(()) };
        self.follow_unlock(authid).await?;
        self.attempts
            .update(&record(authid), |failures: Option<u32>| match failures {
                Some(failures) if failures >= lockout.max_failures => Err(denied()),
                _ => Ok((None::<(u32, _)>, ())),
            })
            .await
    }

    /// Failures during a lockout do not make it longer.
    pub(crate) async fn count_failure(&self, authid: &str) -> Result<(), Refusal> {
        let Some(lockout) = self.auth().lockout else { return Ok(()) };
        self.follow_unlock(authid).await?;
        let until = now_ms() + u64::from(lockout.duration_seconds) * 1000;
        let count = |before: Option<u32>| match before.unwrap_or(0) {
            failures if failures >= lockout.max_failures => Err(denied()),
            failures => Ok((Some((failures + 1, Some(until))), failures + 1)),
        };
        if self.attempts.update(&record(authid), count).await? == lockout.max_failures {
            audit::change(self, "lockout", None, authid);
            if self.locks_alone() {
                stamp(&self.attempts, &locked(authid), lockout.duration_seconds).await?;
            }
        }
        Ok(())
    }

    /// Ends a principal's lockout.
    pub async fn unlock(&self, by: &Grant, authid: &str) -> Result<(), Refusal> {
        self.check_admin(by, Scope::TenantWrite)?;
        self.attempts.remove(&record(authid)).await?;
        if let Some(lockout) = self.auth().lockout.filter(|_| self.locks_alone()) {
            stamp(&self.records, &unlocked(authid), lockout.duration_seconds).await?;
        }
        audit::change(self, "unlock", Some(by), authid);
        Ok(())
    }
}
