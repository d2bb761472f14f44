//! As much of JSON, MessagePack and CBOR as the workloads' messages need.

#[derive(Clone, Copy, PartialEq)]
pub enum Serializer {
    Json,
    Msgpack,
    Cbor,
}

/// A field before the arguments. Texts and dictionaries are short, and need no escaping.
pub enum Field<'a> {
    Number(u64),
    Text(&'a str),
    Dict(&'a [(&'a str, Field<'a>)]),
}

impl Serializer {
    /// Writes a message without arguments.
    pub fn message(self, out: &mut Vec<u8>, fields: &[Field]) {
        self.open(out, fields, fields.len());
        if self == Self::Json {
            out.push(b']');
        }
    }

    /// Writes the part of a message that comes before its arguments.
    pub fn header(self, out: &mut Vec<u8>, fields: &[Field]) {
        self.open(out, fields, fields.len() + 1);
    }

    /// What lies between the header and a lone argument of `size` bytes, and what follows it.
    /// The argument is text in JSON and bytes otherwise, so its size on the wire is the same.
    pub fn brackets(self, size: usize, as_text: bool) -> (Vec<u8>, &'static [u8]) {
        match self {
            Self::Json => (b"[\"".to_vec(), b"\"]]"),
            Self::Msgpack | Self::Cbor => {
                let (list, bytes, text) =
                    if self == Self::Cbor { (0x81, 0x58, 0x78) } else { (0x91, 0xc4, 0xd9) };
                let mut opening = vec![list];
                sized(&mut opening, if as_text { text } else { bytes }, size as u64);
                (opening, b"")
            }
        }
    }

    /// A message's type, and its second field if that is a number.
    pub fn leading_numbers(self, message: &[u8]) -> Option<(u64, Option<u64>)> {
        let (kind, rest) = self.read_number(message.get(1..)?)?;
        Some((kind, self.read_number(rest).map(|(number, _)| number)))
    }

    fn open(self, out: &mut Vec<u8>, fields: &[Field], length: usize) {
        out.push(match self {
            Self::Json => b'[',
            Self::Msgpack => 0x90 | length as u8,
            Self::Cbor => 0x80 | length as u8,
        });
        for (index, field) in fields.iter().enumerate() {
            self.write(out, field);
            if self == Self::Json && index + 1 < length {
                out.push(b',');
            }
        }
    }

    fn write(self, out: &mut Vec<u8>, field: &Field) {
        match (self, field) {
            (Self::Json, Field::Number(number)) => out.extend(decimal(*number, &mut [0; 20])),
            (Self::Msgpack, Field::Number(number @ 0..128))
            | (Self::Cbor, Field::Number(number @ 0..24)) => out.push(*number as u8),
            (Self::Msgpack, Field::Number(number)) => sized(out, 0xcc, *number),
            (Self::Cbor, Field::Number(number)) => sized(out, 0x18, *number),
            (Self::Json, Field::Text(text)) => {
                out.push(b'"');
                out.extend(text.as_bytes());
                out.push(b'"');
            }
            (_, Field::Text(text)) => {
                assert!(text.len() < 24, "only short texts are written");
                out.push(if self == Self::Cbor { 0x60 } else { 0xa0 } | text.len() as u8);
                out.extend(text.as_bytes());
            }
            (Self::Json, Field::Dict(entries)) => {
                out.push(b'{');
                for (index, (key, value)) in entries.iter().enumerate() {
                    out.extend((index > 0).then_some(b','));
                    self.write(out, &Field::Text(key));
                    out.push(b':');
                    self.write(out, value);
                }
                out.push(b'}');
            }
            (_, Field::Dict(entries)) => {
                out.push(if self == Self::Cbor { 0xa0 } else { 0x80 } | entries.len() as u8);
                for (key, value) in *entries {
                    self.write(out, &Field::Text(key));
                    self.write(out, value);
                }
            }
        }
    }

    fn read_number(self, bytes: &[u8]) -> Option<(u64, &[u8])> {
        let (&first, rest) = bytes.split_first()?;
        let width = match (self, first) {
            (Self::Json, _) => {
                let (digits, rest) = bytes.split_at(bytes.iter().position(|&b| b == b',')?);
                return Some((parse_decimal(digits)?, &rest[1..]));
            }
            (Self::Msgpack, 0..128) | (Self::Cbor, 0..24) => return Some((first.into(), rest)),
            (Self::Msgpack, 0xcc..=0xcf) => 1 << (first - 0xcc),
            (Self::Cbor, 0x18..=0x1b) => 1 << (first - 0x18),
            _ => return None,
        };
        let (number, rest) = rest.split_at_checked(width)?;
        Some((number.iter().fold(0, |sum, &byte| sum << 8 | u64::from(byte)), rest))
    }
}

/// Writes `number` in 1, 2, 4 or 8 bytes, after `marker` plus 0, 1, 2 or 3.
fn sized(out: &mut Vec<u8>, marker: u8, number: u64) {
    let step = [8, 16, 32].into_iter().filter(|bits| number >> bits != 0).count();
    out.push(marker + step as u8);
    out.extend(&number.to_be_bytes()[8 - (1 << step)..]);
}

pub fn decimal(mut number: u64, space: &mut [u8; 20]) -> &[u8] {
    let mut start = space.len();
    loop {
        start -= 1;
        space[start] = b'0' + (number % 10) as u8;
        number /= 10;
        if number == 0 {
            return &space[start..];
        }
    }
}

pub fn parse_decimal(digits: &[u8]) -> Option<u64> {
    digits.iter().try_fold(0u64, |sum, &digit| {
        sum.checked_mul(10)?.checked_add(char::from(digit).to_digit(10)?.into())
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_of_every_width_are_read_back() {
        for serializer in [Serializer::Json, Serializer::Msgpack, Serializer::Cbor] {
            for number in (0..54).flat_map(|bits| [(1 << bits) - 1, 1 << bits]) {
                let mut message = Vec::new();
                let fields = [Field::Number(68), Field::Number(number), Field::Dict(&[])];
                serializer.message(&mut message, &fields);
                assert_eq!(serializer.leading_numbers(&message), Some((68, Some(number))));
            }
        }
    }
}
