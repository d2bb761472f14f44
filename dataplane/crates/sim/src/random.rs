//! One stream of random numbers for each simproc.

use rand::rngs::Xoshiro256PlusPlus;
use rand::{Rng, SeedableRng};
use ring::digest::{SHA256, digest};

use crate::Address;

/// Xoshiro256++, seeded from the run's seed, the replication's name and the simproc's address. It
/// gives the same numbers on every machine.
#[derive(Clone, Debug)]
pub struct Random(Xoshiro256PlusPlus);

impl Random {
    pub(crate) fn new(seed: u64, replication: &str, address: &Address) -> Self {
        let mut state = [0; 32];
        let name = format!("{seed} {replication} {address}");
        state.copy_from_slice(digest(&SHA256, name.as_bytes()).as_ref());
        Self(Xoshiro256PlusPlus::from_seed(state))
    }

    /// 64 random bits.
    #[inline]
    pub fn bits(&mut self) -> u64 {
        self.0.next_u64()
    }

    /// At least 0 and less than 1.
    #[inline]
    pub fn uniform(&mut self) -> f64 {
        (self.bits() >> 11) as f64 / (1_u64 << 53) as f64
    }

    /// A whole number less than `count`, or 0 if that is 0.
    #[inline]
    pub fn below(&mut self, count: usize) -> usize {
        ((u128::from(self.bits()) * count as u128) >> 64) as usize
    }

    /// Exponentially distributed, with this mean.
    #[inline]
    pub fn exponential(&mut self, mean: f64) -> f64 {
        // Not `f64::ln`, whose last bit depends on the system's library.
        -mean * libm::log(1.0 - self.uniform())
    }
}
