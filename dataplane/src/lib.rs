//! Crosstie.
