//! A WAMP broker and dealer with no I/O, no clock and no randomness of its own.
//!
//! A host, such as the worker or a firmware, owns the transports. It decodes what they receive,
//! gives each [`Message`](crosstie_wamp::Message) to a [`Realm`], and writes out the framed bytes
//! that the realm queues. Realms share nothing.
//!
//! ```
//! use crosstie_router::{Action, Admission, Now, Output, Port, Realm, RealmConfig, Role, Rule};
//! use crosstie_wamp::{Match, Message, Pattern, Scratch, Serializer, frame::Framing};
//!
//! let mut role = Role::new("guest");
//! role.permit(Pattern::new("com.example.", Match::Prefix)?, Rule::allow([Action::Subscribe]))?;
//! let mut config = RealmConfig::new("realm1");
//! config.roles.push(role);
//! config.anonymous_role = Some("guest".into());
//! let mut realm = Realm::new(config, 7, Now::default());
//!
//! let scratch = Scratch::new();
//! let decode = |text: &'static str| Message::decode(text.as_bytes(), Serializer::Json, 8, &scratch);
//! let Message::Hello { details, .. } = decode(r#"[1, "realm1", {"roles": {"subscriber": {}}}]"#)?
//! else {
//!     unreachable!()
//! };
//! let port = Port::new(0, Serializer::Json, Framing::RawSocket);
//! let session = realm.join(port, &details, Admission::Anonymous, &scratch)?;
//! realm.receive(session, &decode(r#"[32, 1, {}, "com.example.news"]"#)?, &scratch);
//!
//! let mut output = Output::default();
//! realm.take_output(session, &mut output);
//! let bytes = output.chunks().collect::<Vec<_>>().concat();
//! assert!(String::from_utf8_lossy(&bytes).contains("[33,1,"));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! # Regions
//!
//! A message borrows from the host's read buffer and scratch arena, and lives only as long as one
//! batch. So a session cannot keep it past the next read:
//!
//! ```compile_fail,E0502
//! # use crosstie_wamp::{Message, Scratch, Serializer};
//! struct Session<'a> { last: Option<Message<'a>> }
//! let (mut session, mut buffer, scratch) = (Session { last: None }, vec![0u8; 8], Scratch::new());
//! session.last = Message::decode(&buffer, Serializer::Json, 8, &scratch).ok();
//! buffer.clear();
//! assert!(session.last.is_none());
//! ```
//!
//! Nor can it keep any part of one past the arena's reset:
//!
//! ```compile_fail,E0502
//! # use crosstie_wamp::{Message, Scratch, Serializer};
//! struct Session<'a> { topic: &'a str }
//! let (mut session, mut scratch) = (Session { topic: "" }, Scratch::new());
//! if let Ok(Message::Publish { topic, .. }) = Message::decode(b"", Serializer::Json, 8, &scratch) {
//!     session.topic = topic;
//! }
//! scratch.reset();
//! assert!(session.topic.is_empty());
//! ```
//!
//! An explicit copy is what compiles:
//!
//! ```
//! # use crosstie_wamp::{Message, Scratch, Serializer};
//! struct Session { topic: String }
//! let (mut session, mut scratch) = (Session { topic: String::new() }, Scratch::new());
//! if let Ok(Message::Publish { topic, .. }) = Message::decode(b"", Serializer::Json, 8, &scratch) {
//!     session.topic = topic.to_owned();
//! }
//! scratch.reset();
//! assert!(session.topic.is_empty());
//! ```

#![no_std]
#![forbid(unsafe_code)]

extern crate alloc;

mod backlog;
mod bad_values;
mod broker;
mod config;
mod dealer;
mod delivery;
mod directory;
mod dispatch;
mod effort;
mod features;
mod hosting;
mod joining;
mod leaving;
mod matcher;
mod memory;
mod mesh;
mod meta;
mod realm;
mod reconfiguring;
mod refusal;
mod region;
mod role;
mod scarcity;
mod session;
mod shapes;
mod statistics;
mod watching;

pub use config::{HistoryConfig, Limits, RealmConfig, SlowSubscriber, TimeoutUnit};
pub use delivery::{Output, Port};
pub use joining::{Admission, Terms};
pub use memory::{Holder, Memory};
pub use mesh::{LinkState, Record};
pub use realm::{Now, Realm};
pub use refusal::{Refusal, reason};
pub use region::Exhausted;
pub use role::{Action, Disclose, Role, Rule};
pub use session::{Ending, SessionKey};
pub use statistics::{Counters, Usage};
pub use watching::{CallWatcher, SessionSummary};
