//! Why bytes are not a message, and why a value cannot be written in another serializer.

use crate::Kind;

/// What is wrong with a message that a peer sent. The text never quotes the message.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum DecodeError {
    /// The bytes end inside a value.
    #[error("the message ends in the middle of a value")]
    Truncated,
    /// The bytes break the serializer's grammar.
    #[error("the message is malformed: {0}")]
    Malformed(&'static str),
    /// Text is not UTF-8.
    #[error("the message holds text that is not UTF-8")]
    NotUtf8,
    /// Lists and dictionaries nest too deeply.
    #[error("the message nests lists and dictionaries deeper than the limit")]
    TooDeep,
    /// The first element is not the code of a WAMP message.
    #[error("the message does not begin with a known message type")]
    UnknownKind,
    /// The message has too few or too many elements.
    #[error("{0} has the wrong number of elements")]
    Length(Kind),
    /// An element or option has the wrong type or value.
    #[error("`{field}` must be {expected}")]
    Field {
        /// The element's or option's name.
        field: &'static str,
        /// What it should have been.
        expected: &'static str,
    },
    /// The serializer's Cargo feature is off.
    #[error("this build does not include the serializer")]
    SerializerDisabled,
    /// The scratch arena could not grow.
    #[error("there is no memory to decode the message")]
    OutOfMemory,
}

impl DecodeError {
    pub(crate) const NOT_A_LITERAL: Self =
        Self::Malformed("a value is not JSON (NaN and Infinity are not)");
    pub(crate) const HUGE_NUMBER: Self =
        Self::Malformed("a number is too large for a 64-bit float");
    pub(crate) const HALF_PAIR: Self = Self::Malformed("a string holds half a surrogate pair");
    pub(crate) const CUT_CHARACTER: Self = Self::Malformed("text is cut inside a UTF-8 character");
    pub(crate) const NOT_BASE64: Self =
        Self::Malformed("a string begins with U+0000, but the rest is not Base64");
    pub(crate) const KEY_NOT_TEXT: Self = Self::Malformed("a dictionary key is not text");

    /// Whether an ordinary library writes such a message when its user passes it an odd value, such
    /// as NaN or a string that was cut inside an emoji. The peer's framing is then sound, so only the
    /// one request need fail; see [`Message::decode_head`](crate::Message::decode_head).
    pub fn is_bad_value(self) -> bool {
        let values = [
            Self::CUT_CHARACTER,
            Self::NOT_A_LITERAL,
            Self::HUGE_NUMBER,
            Self::HALF_PAIR,
            Self::NOT_BASE64,
            Self::KEY_NOT_TEXT,
        ];
        values.contains(&self)
    }
}

/// Why a value cannot be written in the receiver's serializer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum TranscodeError {
    /// A MessagePack extension, or a CBOR simple value or integer beyond 64 bits.
    #[error("the payload holds a value that only its own serializer can carry")]
    Foreign,
    /// Text that JSON would turn into bytes.
    #[error("the payload holds text that begins with U+0000, which JSON reserves for bytes")]
    LeadingNul,
    /// The value could not be read back.
    #[error(transparent)]
    Decode(#[from] DecodeError),
    /// It would take more bytes than were allowed.
    #[error("the payload grows too large in the receiver's serializer")]
    TooLarge,
}
