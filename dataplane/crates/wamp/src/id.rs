//! The integers that name sessions, requests, publications, subscriptions and registrations.

use core::fmt;

/// A WAMP ID: an integer up to 2^53, which JavaScript holds exactly.
///
/// The specification starts IDs at 1. Zero is accepted too, because revocations use it and some
/// clients count from it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Id(u64);

impl Id {
    /// The request ID of a message that answers no request.
    pub const ZERO: Self = Self(0);
    /// The highest ID.
    pub const MAX: Self = Self(1 << 53);

    /// The ID with this value, if it is in range.
    #[inline]
    pub const fn new(value: u64) -> Option<Self> {
        if value <= Self::MAX.0 { Some(Self(value)) } else { None }
    }

    /// Maps uniform random bits to a uniform ID from 1 to 2^53.
    #[inline]
    pub const fn from_bits(bits: u64) -> Self {
        Self((bits & (Self::MAX.0 - 1)) + 1)
    }

    /// The ID that follows this one in a session, wrapping to 1.
    #[inline]
    #[must_use]
    pub const fn next(self) -> Self {
        Self::from_bits(self.0)
    }

    /// The integer.
    #[inline]
    pub const fn get(self) -> u64 {
        self.0
    }
}

impl fmt::Display for Id {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
