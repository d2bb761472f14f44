//! Reading a JSON float on bare metal, where the standard parser's 15 KiB are too many.
//!
//! The decimal digits are multiplied and divided by powers of two until the 53 bits of the result
//! stand before the point. That is slow, and rounds as the standard parser does.

/// No float, and no point halfway between two, has more significant digits.
const MAX_DIGITS: usize = 800;

/// The number 0.`digits` × 10^`point`, whose first digit is not zero.
struct Decimal {
    digits: [u8; MAX_DIGITS],
    length: usize,
    point: i32,
    /// Whether a digit other than zero was dropped off the end.
    inexact: bool,
}

/// The float nearest to `text`, which is a well-formed JSON number.
pub(super) fn parse(text: &[u8]) -> f64 {
    let mut number = Decimal { digits: [0; MAX_DIGITS], length: 0, point: 0, inexact: false };
    number.read(text);
    f64::from_bits(u64::from(text.first() == Some(&b'-')) << 63 | number.bits())
}

impl Decimal {
    fn read(&mut self, text: &[u8]) {
        let (mut bytes, mut is_whole) = (text.iter(), true);
        for &byte in &mut bytes {
            match byte {
                b'.' => is_whole = false,
                b'0'..=b'9' => {
                    self.point += i32::from(is_whole);
                    self.append(byte - b'0');
                }
                b'e' | b'E' => break,
                _ => {}
            }
        }
        let (mut exponent, mut sign) = (0, 1);
        for &byte in bytes {
            match byte {
                b'-' => sign = -1,
                b'0'..=b'9' => exponent = (exponent * 10 + i32::from(byte - b'0')).min(1 << 24),
                _ => {}
            }
        }
        self.point += sign * exponent;
    }

    fn append(&mut self, digit: u8) {
        match self.digits.get_mut(self.length) {
            _ if self.length == 0 && digit == 0 => self.point -= 1,
            Some(place) => (*place, self.length) = (digit, self.length + 1),
            None => self.inexact |= digit != 0,
        }
    }

    fn bits(&mut self) -> u64 {
        let infinity = f64::INFINITY.to_bits();
        if self.length == 0 || self.point < -330 {
            return 0;
        } else if self.point > 310 {
            return infinity;
        }
        // Into the range from a half up to one, or below it for a subnormal result.
        let mut exponent = 0;
        while self.point > 0 {
            exponent += self.divide(if self.point > 8 { 24 } else { 1 });
        }
        while self.point < 0 || self.digits[0] < 5 {
            exponent -= self.multiply(if self.point < -8 { 24 } else { 1 });
        }
        while exponent < -1021 {
            exponent += self.divide(1);
        }
        for bits in [24, 24, 5] {
            self.multiply(bits);
        }
        let Ok(point) = usize::try_from(self.point) else { return 0 };
        let digit = |at: usize| if at < self.length { self.digits[at] } else { 0 };
        let whole = (0..point).fold(0, |whole, at| whole * 10 + u64::from(digit(at)));
        let is_past_half = self.inexact || (point + 1..self.length).any(|at| digit(at) != 0);
        let round_up = digit(point) > 5 || (digit(point) == 5 && (is_past_half || whole & 1 == 1));
        // The leading bit of `whole`, and any carry, add to the exponent's field.
        ((((exponent + 1021) as u64) << 52) + whole + u64::from(round_up)).min(infinity)
    }

    fn divide(&mut self, bits: i32) -> i32 {
        let length = core::mem::take(&mut self.length);
        let (mut at, mut rest) = (0, 0);
        while at < length || rest > 0 {
            rest = rest * 10 + if at < length { u32::from(self.digits[at]) } else { 0 };
            self.append((rest >> bits) as u8);
            (at, rest) = (at + 1, rest & ((1 << bits) - 1));
        }
        bits
    }

    fn multiply(&mut self, bits: i32) -> i32 {
        let mut carry = 0;
        for digit in self.digits[..self.length].iter_mut().rev() {
            carry += u32::from(*digit) << bits;
            (*digit, carry) = ((carry % 10) as u8, carry / 10);
        }
        while carry > 0 {
            self.inexact |= self.length == MAX_DIGITS && self.digits[MAX_DIGITS - 1] != 0;
            self.length = MAX_DIGITS.min(self.length + 1);
            self.digits.copy_within(..self.length - 1, 1);
            (self.digits[0], carry) = ((carry % 10) as u8, carry / 10);
            self.point += 1;
        }
        bits
    }
}

#[cfg(test)]
mod tests {
    use alloc::format;

    use proptest::prelude::*;

    fn agrees(text: &str) -> bool {
        super::parse(text.as_bytes()).to_bits() == text.parse::<f64>().unwrap().to_bits()
    }

    #[test]
    fn the_edges_of_the_range_and_ties_round_as_the_standard_parser_does() {
        let just_past_a_tie = format!("9007199254740993.{}1", "0".repeat(900));
        let edges = "0 -0.0 0.5 1 0.001e3 1e23 9007199254740993 9007199254740995 5e-324 1e-400 \
            2.4703282292062327e-324 2.4703282292062328e-324 2.2250738585072011e-308 1e309 \
            1.7976931348623158e308 1.7976931348623159e308 0e999999999999 1E+99999999999";
        for text in edges.split(' ').chain([&*just_past_a_tie]) {
            assert!(agrees(text), "{text}");
        }
    }

    proptest! {
        #[test]
        fn any_float_is_read_back(float in prop::num::f64::NORMAL | prop::num::f64::SUBNORMAL) {
            let (short, long) = (format!("{float:e}"), format!("{float}"));
            prop_assert!(agrees(&short) && agrees(&long));
        }

        #[test]
        fn any_digits_round_as_the_standard_parser_does(
            whole: u64, fraction: u64, exponent in -360..320,
        ) {
            let text = format!("{whole}.{fraction}e{exponent}");
            prop_assert!(agrees(&text));
        }
    }
}
