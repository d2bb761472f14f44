//! Refusing a principal for a while after wrong credentials.

use crosstie_router::Refusal;

use crate::secrets::subject;
use crate::{Gate, Grant, Scope, audit, denied, now_ms};

fn record(authid: &str) -> String {
    format!("failures/{}", subject(authid))
}

impl Gate {
    /// This comes after the credential is checked, so that guesses made at once gain nothing.
    pub(crate) async fn check_lockout(&self, authid: &str) -> Result<(), Refusal> {
        let Some(lockout) = self.auth().lockout else { return Ok(()) };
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
        let until = now_ms() + u64::from(lockout.duration_seconds) * 1000;
        let count = |before: Option<u32>| match before.unwrap_or(0) {
            failures if failures >= lockout.max_failures => Err(denied()),
            failures => Ok((Some((failures + 1, Some(until))), failures + 1)),
        };
        if self.attempts.update(&record(authid), count).await? == lockout.max_failures {
            audit::change(self, "lockout", None, authid);
        }
        Ok(())
    }

    /// Ends a principal's lockout.
    pub async fn unlock(&self, by: &Grant, authid: &str) -> Result<(), Refusal> {
        self.check_admin(by, Scope::TenantWrite)?;
        self.attempts.remove(&record(authid)).await?;
        audit::change(self, "unlock", Some(by), authid);
        Ok(())
    }
}
