//! An async WAMP client for any router, on tokio.
//!
//! A [`Client`] is one session, kept by a background task. When the connection is lost the task
//! fails the pending requests, reconnects, and restores every registration and subscription.
//!
//! ```no_run
//! use crosstie_client::{Arguments, CallOptions, Client, Error, RegisterOptions};
//!
//! # async fn example() -> Result<(), Error> {
//! let client = Client::builder("ws://127.0.0.1:8080/ws", "realm1").connect().await?;
//!
//! let add = client.register("com.example.add", RegisterOptions::new()).await?;
//! tokio::spawn(add.serve(|arguments| async move {
//!     let (a, b): (i32, i32) = arguments.parse()?;
//!     Ok(Arguments::new().arg(i64::from(a) + i64::from(b)))
//! }));
//!
//! let sum = client.call("com.example.add", Arguments::of(&(2, 3))?, CallOptions::new()).await?;
//! assert_eq!(sum.get::<i64>(0)?, 5);
//! # Ok(())
//! # }
//! ```

#![forbid(unsafe_code)]

mod arguments;
mod builder;
mod call;
mod client;
mod credentials;
mod error;
mod options;
mod queue;
mod registration;
mod session;
mod subscription;
mod transport;
mod value;
mod value_serde;

pub use arguments::Arguments;
pub use builder::{Builder, Reconnect};
pub use call::{Call, Reply};
pub use client::{Client, Identity, Status};
pub use credentials::Credentials;
pub use crosstie_wamp::options::{CancelMode, Invoke};
pub use crosstie_wamp::{Match, Serializer};
pub use error::{Error, WampError};
pub use options::{CallOptions, PublishOptions, RegisterOptions, SubscribeOptions};
pub use registration::{Invocation, Registration};
pub use subscription::{Event, Subscription};
pub use value::{Dict, Value};
