//! Agreeing on the version of a link's records, so that a cluster stays whole in mid-upgrade.
//!
//! The dialer offers a range. The listener takes the newest version that both speak, and names it
//! in its WELCOME. A worker of version 0.1 knows nothing of this: it reads only the range's oldest
//! version, which must be 1, and names none.

use std::ops::RangeInclusive;

use crosstie_router::{Record, Refusal};
use crosstie_wamp::reason;
use serde::{Deserialize, Serialize};

/// The versions that this worker speaks. The oldest stays 1 for as long as a cluster may be upgraded
/// from version 0.1.
pub(super) const SPOKEN: RangeInclusive<u64> = 1..=Record::VERSION;

/// The versions that a dialer speaks, as its HELLO has them.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Offer {
    #[serde(rename = "version")]
    oldest: u64,
    #[serde(rename = "newest_version")]
    newest: Option<u64>,
}

impl Offer {
    pub(super) fn of(versions: RangeInclusive<u64>) -> Self {
        Self { oldest: *versions.start(), newest: Some(*versions.end()) }
    }

    fn versions(self) -> RangeInclusive<u64> {
        self.oldest..=self.newest.unwrap_or(self.oldest)
    }

    /// The listener's choice.
    pub(super) fn choose(self, spoken: RangeInclusive<u64>) -> Result<u64, Refusal> {
        let offered = self.versions();
        let newest = *offered.end().min(spoken.end());
        if offered.contains(&newest) && spoken.contains(&newest) {
            return Ok(newest);
        }
        let message = format!(
            "the link versions {offered:?} were offered, and this worker speaks {spoken:?}"
        );
        Err(Refusal::new(reason::FEATURE_NOT_SUPPORTED, message))
    }

    /// The version in force, from what the listener's WELCOME named. There is none if the listener
    /// chose one that was not offered.
    pub(super) fn confirm(self, chosen: Option<u64>) -> Option<u64> {
        Some(chosen.unwrap_or(self.oldest)).filter(|version| self.versions().contains(version))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_newest_version_that_both_speak_is_chosen() {
        assert_eq!(Offer::of(1..=3).choose(1..=2), Ok(2));
        assert_eq!(Offer::of(1..=2).choose(2..=5), Ok(2));
        assert!(Offer::of(3..=4).choose(1..=2).unwrap_err().message.contains("3..=4"));
        assert!(Offer::of(1..=1).choose(2..=2).is_err());
    }

    #[test]
    fn a_worker_of_version_0_1_speaks_version_1_at_either_end() {
        let released: Offer = serde_json::from_str(r#"{"version": 1}"#).unwrap();
        assert_eq!(released.choose(1..=7), Ok(1));
        assert_eq!(serde_json::json!(Offer::of(SPOKEN))["version"], 1);
        assert_eq!(Offer::of(1..=7).confirm(None), Some(1));
    }

    #[test]
    fn a_version_that_was_not_offered_is_not_accepted() {
        assert_eq!(Offer::of(1..=2).confirm(Some(2)), Some(2));
        assert_eq!(Offer::of(1..=2).confirm(Some(3)), None);
    }
}
