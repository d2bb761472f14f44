//! The serializers, and their names in each transport's handshake.

/// How messages are written as bytes.
///
/// Each has a Cargo feature. One that is switched off decodes nothing and adds no code.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Serializer {
    /// JSON, with bytes written as U+0000 followed by Base64.
    Json = 1,
    /// MessagePack, version 5 or later.
    MessagePack = 2,
    /// CBOR.
    Cbor = 3,
}

impl Serializer {
    /// The serializers in this build.
    pub fn enabled() -> impl Iterator<Item = Self> {
        [Self::Json, Self::MessagePack, Self::Cbor].into_iter().filter(|each| each.is_enabled())
    }

    const fn is_enabled(self) -> bool {
        match self {
            Self::Json => cfg!(feature = "json"),
            Self::MessagePack => cfg!(feature = "msgpack"),
            Self::Cbor => cfg!(feature = "cbor"),
        }
    }

    /// The name used in WebSocket subprotocols: `json`, `msgpack` or `cbor`.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Json => "json",
            Self::MessagePack => "msgpack",
            Self::Cbor => "cbor",
        }
    }

    /// The enabled serializer with this [`name`](Self::name).
    pub fn from_name(name: &str) -> Option<Self> {
        Self::enabled().find(|each| each.name() == name)
    }

    /// The number used in the RawSocket handshake.
    pub const fn code(self) -> u8 {
        self as u8
    }

    /// The enabled serializer with this [`code`](Self::code).
    pub fn from_code(code: u8) -> Option<Self> {
        Self::enabled().find(|each| each.code() == code)
    }

    // The three tests below are constant when a feature is off, which removes the code they guard.

    #[inline]
    pub(crate) const fn is_json(self) -> bool {
        cfg!(feature = "json") && matches!(self, Self::Json)
    }

    #[inline]
    pub(crate) const fn is_msgpack(self) -> bool {
        cfg!(feature = "msgpack") && matches!(self, Self::MessagePack)
    }

    #[inline]
    pub(crate) const fn is_cbor(self) -> bool {
        cfg!(feature = "cbor") && matches!(self, Self::Cbor)
    }
}
