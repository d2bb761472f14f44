//! Replacing a CA before it expires, in two steps, so that no node is ever locked out.

use rcgen::{BasicConstraints, DnType, IsCa, KeyPair, KeyUsagePurpose};
use time::OffsetDateTime;

use super::{Authority, CA_LIFETIME, KEY, Material, TRUSTED, params};

const NEXT_CERTIFICATE: &str = "next.crt";
const NEXT_KEY: &str = "next.key";

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Step {
    /// With a third of the CA's life left, nodes are given its successor to trust as well.
    Announce,
    /// The successor signs, and is trusted alone.
    Switch,
}

/// The Secret of a new cluster.
pub fn first(cluster: &str) -> Result<Material, rcgen::Error> {
    let (certificate, key) = generate(cluster)?;
    Ok([(TRUSTED.into(), certificate), (KEY.into(), key)].into())
}

fn generate(cluster: &str) -> Result<(String, String), rcgen::Error> {
    let key = KeyPair::generate()?;
    let mut params = params(&format!("{cluster} CA"), CA_LIFETIME);
    // Some verifiers try only the first of two CAs that have one name.
    let made = params.not_before.unix_timestamp_nanos().to_string();
    params.distinguished_name.push(DnType::OrganizationalUnitName, made);
    params.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
    params.key_usages = vec![KeyUsagePurpose::KeyCertSign];
    Ok((params.self_signed(&key)?.pem(), key.serialize_pem()))
}

impl Authority {
    /// The step that is due, with the Secret after it. `all_trust` says that every pod has the
    /// current `ca.crt`; one that never says so is waited for until a sixth of the life is left.
    pub fn rotate(
        &self,
        cluster: &str,
        now: OffsetDateTime,
        all_trust: bool,
    ) -> Result<Option<(Step, Material)>, rcgen::Error> {
        let (life, left) = (self.validity.end - self.validity.start, self.validity.end - now);
        Ok(match self.material.get(NEXT_CERTIFICATE).zip(self.material.get(NEXT_KEY)) {
            Some((certificate, key)) if all_trust || left < life / 6 => {
                let material = [(TRUSTED.into(), certificate.clone()), (KEY.into(), key.clone())];
                Some((Step::Switch, material.into()))
            }
            None if left < life / 3 => {
                let (certificate, key) = generate(cluster)?;
                let both = format!("{}\n{certificate}", self.material[TRUSTED].trim_end());
                let mut material = self.material.clone();
                material.insert(TRUSTED.into(), both);
                material.extend([(NEXT_CERTIFICATE.into(), certificate), (NEXT_KEY.into(), key)]);
                Some((Step::Announce, material))
            }
            _ => None,
        })
    }
}

#[cfg(test)]
mod tests {
    use time::Duration;

    use super::*;

    fn rotate(authority: &Authority, day: i64, all_trust: bool) -> Option<(Step, Authority)> {
        let now = OffsetDateTime::now_utc() + Duration::days(day);
        let (step, material) = authority.rotate("main", now, all_trust).unwrap()?;
        Some((step, Authority::load("uid", None, material).unwrap()))
    }

    #[test]
    fn a_successor_signs_only_once_every_node_trusts_it_or_time_runs_short() {
        let old = Authority::load("uid", None, first("main").unwrap()).unwrap();
        assert!(rotate(&old, 240, true).is_none());

        let (step, both) = rotate(&old, 250, true).unwrap();
        assert!(step == Step::Announce && both.signs_like(&old));
        assert!(both.material[TRUSTED].starts_with(&old.material[TRUSTED]));
        assert!(rotate(&both, 300, false).is_none());

        for (day, all_trust) in [(251, true), (310, false)] {
            let (step, new) = rotate(&both, day, all_trust).unwrap();
            assert!(step == Step::Switch && !new.signs_like(&old));
            assert!(both.material[TRUSTED].ends_with(&new.material[TRUSTED]));
            assert!(rotate(&new, 0, true).is_none());
        }
    }
}
