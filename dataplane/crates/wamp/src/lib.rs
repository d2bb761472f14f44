//! WAMP on the wire: messages, the three serializers, and RawSocket and WebSocket framing.
//!
//! Nothing here does I/O, and nothing panics on any input. [`Message::decode`] checks a message in
//! one scan, without recursion or a tree, and returns views that borrow from the caller's buffer.
//! What cannot be borrowed, such as a JSON string with escapes, goes into a [`Scratch`] arena that
//! the caller resets between batches. On bare metal, inlining is left to the compiler, to save flash.
//!
//! ```
//! use crosstie_wamp::{MAX_NESTING, Message, Scratch, Serializer};
//!
//! let scratch = Scratch::new();
//! let call = br#"[48, 7, {}, "com.example.add", [1, 2]]"#;
//! let message = Message::decode(call, Serializer::Json, MAX_NESTING, &scratch)?;
//!
//! let mut cbor = Vec::new();
//! message.encode(Serializer::Cbor, &mut cbor, &scratch)?;
//! assert!(cbor.ends_with(&[0x82, 1, 2]));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

#![no_std]
#![forbid(unsafe_code)]

extern crate alloc;

mod decode;
mod encode;
mod error;
pub mod frame;
mod id;
mod message;
pub mod options;
mod payload;
mod reader;
pub mod reason;
mod serializer;
mod sort;
mod syntax;
mod uri;
mod view;
mod writer;

/// The arena for data that lives as long as one batch of messages.
pub use bumpalo::Bump as Scratch;
pub use error::{DecodeError, TranscodeError};
pub use id::Id;
pub use message::{Kind, Message};
pub use payload::{Payload, Shape};
pub use reader::{Reader, Token};
pub use serializer::Serializer;
#[doc(hidden)]
pub use sort::sort;
pub use uri::{MAX_URI_BYTES, Match, Pattern, Uri, UriError};
pub use view::{Dict, Items, View};
pub use writer::Writer;

/// The highest nesting limit that can be asked for. A message's own list is level 1.
pub const MAX_NESTING: u8 = 128;
