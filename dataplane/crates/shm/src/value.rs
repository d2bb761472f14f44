//! What containers can hold. Values are copied in and out as bytes, so none of this is `unsafe`.

/// Something with a form in bytes. Equal keys must have equal bytes, as must a value and what it
/// borrows as.
pub trait Encode {
    /// The bytes, fewer than 4 GiB.
    fn encode(&self) -> impl AsRef<[u8]>;
}

/// Something that a container can hold.
pub trait Value: Encode + Sized {
    /// Names the encoding. A container opens only with the names that it was made with.
    const TYPE: &'static str;

    /// The inverse of [`Encode::encode`]. It must not panic, whatever the bytes.
    fn decode(bytes: &[u8]) -> Option<Self>;
}

/// A value whose bytes sort as it does, and which can therefore be a key of a B-tree.
pub trait Ordered: Value {}

macro_rules! integers {
    ($($integer:ty),*) => {$(
        impl Encode for $integer {
            #[inline]
            fn encode(&self) -> impl AsRef<[u8]> {
                (self ^ Self::MIN).to_be_bytes()
            }
        }

        impl Value for $integer {
            const TYPE: &'static str = stringify!($integer);

            #[inline]
            fn decode(bytes: &[u8]) -> Option<Self> {
                Some(Self::from_be_bytes(bytes.try_into().ok()?) ^ Self::MIN)
            }
        }

        impl Ordered for $integer {}
    )*};
}

integers!(u8, u16, u32, u64, u128, i8, i16, i32, i64, i128);

macro_rules! values {
    ($($type:ty, $name:literal, |$value:ident| $encode:expr, |$bytes:ident| $decode:expr;)*) => {$(
        impl Encode for $type {
            #[inline]
            fn encode(&self) -> impl AsRef<[u8]> {
                let $value = self;
                $encode
            }
        }

        impl Value for $type {
            const TYPE: &'static str = $name;

            #[inline]
            fn decode($bytes: &[u8]) -> Option<Self> {
                $decode
            }
        }
    )*};
}

values! {
    f32, "f32", |value| value.to_le_bytes(), |bytes| bytes.try_into().ok().map(Self::from_le_bytes);
    f64, "f64", |value| value.to_le_bytes(), |bytes| bytes.try_into().ok().map(Self::from_le_bytes);
    bool, "bool", |value| [u8::from(*value)], |bytes| u8::decode(bytes).map(|byte| byte != 0);
    String, "String", |value| value, |bytes| str::from_utf8(bytes).ok().map(Self::from);
    Vec<u8>, "bytes", |value| value, |bytes| Some(bytes.to_vec());
    (), "()", |_value| [0u8; 0], |bytes| bytes.is_empty().then_some(());
}

impl Ordered for bool {}
impl Ordered for String {}
impl Ordered for Vec<u8> {}

impl Encode for str {
    #[inline]
    fn encode(&self) -> impl AsRef<[u8]> {
        self
    }
}

impl Encode for [u8] {
    #[inline]
    fn encode(&self) -> impl AsRef<[u8]> {
        self
    }
}
