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
}
