//! One-time codes (RFC 6238), as authenticator apps make them: HMAC-SHA1, six digits, 30 seconds.

use crosstie_router::Refusal;
use data_encoding::BASE32_NOPAD;
use ring::hmac;

use crate::secrets::{is_same, random, subject};
use crate::{Gate, denied, now_ms};

const STEP_MS: u64 = 30_000;

pub(crate) fn new_seed() -> Result<String, Refusal> {
    Ok(BASE32_NOPAD.encode(&random::<20>()?))
}

fn code(seed: &[u8], step: u64) -> String {
    let key = hmac::Key::new(hmac::HMAC_SHA1_FOR_LEGACY_USE_ONLY, seed);
    let tag = hmac::sign(&key, &step.to_be_bytes());
    let word = &tag.as_ref()[usize::from(tag.as_ref()[19] & 0x0f)..];
    let number = u32::from_be_bytes([word[0] & 0x7f, word[1], word[2], word[3]]);
    format!("{:06}", number % 1_000_000)
}

/// The step whose code was given, allowing one either way for the clocks.
fn step_of(seed: &str, given: &str, now_ms: u64) -> Option<u64> {
    let mut base32 = BASE32_NOPAD.specification();
    base32.check_trailing_bits = false;
    let seed = base32.encoding().ok()?.decode(seed.as_bytes()).ok()?;
    let now = now_ms / STEP_MS;
    (now.saturating_sub(1)..=now + 1).filter(|step| is_same(code(&seed, *step), given)).max()
}

impl Gate {
    /// Accepts a code once, and none older after it.
    pub(crate) async fn check_code(
        &self,
        authid: &str,
        seed: &str,
        given: Option<&str>,
    ) -> Result<(), Refusal> {
        let step = step_of(seed, given.unwrap_or_default(), now_ms()).ok_or_else(denied)?;
        let change = |last: Option<u64>| match last {
            Some(last) if last >= step => Err(denied()),
            _ => Ok((Some((step, Some((step + 3) * STEP_MS))), ())),
        };
        self.attempts.update(&format!("totp/{}", subject(authid)), change).await
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn codes_are_the_last_six_digits_of_those_in_rfc_6238() {
        let seed = BASE32_NOPAD.encode(b"12345678901234567890");
        for (seconds, code) in
            [(59, "287082"), (1_111_111_109, "081804"), (20_000_000_000, "353130")]
        {
            assert_eq!(step_of(&seed, code, seconds * 1000), Some(seconds / 30));
            assert_eq!(step_of(&seed, code, (seconds + 30) * 1000), Some(seconds / 30));
            assert_eq!(step_of(&seed, code, (seconds + 60) * 1000), None);
        }
    }
}
