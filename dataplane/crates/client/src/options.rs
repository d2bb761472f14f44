//! The options of each request. A router ignores those that it does not implement.

use std::time::Duration;

use crate::{Dict, Invoke, Match, Value};

macro_rules! options {
    ($($(#[$doc:meta])* $name:ident {
        $($(#[$help:meta])* $method:ident($($arg:ident: $type:ty)?) $key:literal = $value:expr;)*
    })*) => {$(
        $(#[$doc])*
        #[derive(Clone, Debug, Default)]
        #[must_use]
        pub struct $name(pub(crate) Dict);

        impl $name {
            /// No options.
            pub fn new() -> Self {
                Self::default()
            }

            $(
                $(#[$help])*
                pub fn $method(self $(, $arg: $type)?) -> Self {
                    self.set($key, $value)
                }
            )*

            /// Sets any option by its name, for a router's own extensions.
            pub fn set(mut self, name: impl Into<String>, value: impl Into<Value>) -> Self {
                self.0.insert(name.into(), value.into());
                self
            }
        }
    )*};
}

options! {
    /// The options of a call.
    CallOptions {
        /// Ends the call with `wamp.error.timeout` when no result, final or progressive, has come
        /// for this long. The client keeps the time too, so this works with any router.
        timeout(timeout: Duration) "timeout" = timeout.as_millis().clamp(1, 1 << 40) as u64;
        /// Lets the callee send progressive results.
        receive_progress() "receive_progress" = true;
        /// Shows the caller's identity to the callee.
        disclose_me() "disclose_me" = true;
    }
    /// The options of a publication.
    PublishOptions {
        /// Sends the event to the publisher's own subscriptions too.
        include_me() "exclude_me" = false;
        /// Shows the publisher's identity to subscribers.
        disclose_me() "disclose_me" = true;
        /// Keeps the event for later subscribers that ask for it.
        retain() "retain" = true;
        /// Sends the event only to these sessions.
        eligible(sessions: &[u64]) "eligible" = list(sessions);
        /// Sends the event only to these principals.
        eligible_authid(authids: &[&str]) "eligible_authid" = list(authids);
        /// Sends the event only to these roles.
        eligible_authrole(roles: &[&str]) "eligible_authrole" = list(roles);
        /// Keeps the event from these sessions.
        exclude(sessions: &[u64]) "exclude" = list(sessions);
        /// Keeps the event from these principals.
        exclude_authid(authids: &[&str]) "exclude_authid" = list(authids);
        /// Keeps the event from these roles.
        exclude_authrole(roles: &[&str]) "exclude_authrole" = list(roles);
    }
    /// The options of a subscription.
    SubscribeOptions {
        /// Reads the topic as a pattern.
        matching(policy: Match) "match" = policy.name();
        /// Asks for retained events, at first and after each reconnection.
        get_retained() "get_retained" = true;
    }
    /// The options of a registration.
    RegisterOptions {
        /// Reads the procedure as a pattern.
        matching(policy: Match) "match" = policy.name();
        /// Shares the procedure with other callees that give the same policy.
        invoke(policy: Invoke) "invoke" = policy.name();
        /// Asks the router to send at most this many calls at a time.
        concurrency(calls: u32) "concurrency" = calls;
        /// Takes the procedure from its present callee.
        force_reregister() "force_reregister" = true;
        /// Asks for the identity of each caller.
        disclose_caller() "disclose_caller" = true;
    }
}

fn list<T: Copy + Into<Value>>(items: &[T]) -> Value {
    items.iter().copied().collect()
}
