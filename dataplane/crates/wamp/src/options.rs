//! The options and details of messages, read into typed fields.
//!
//! Unknown keys are ignored. Null and `undefined` count as absent. A known key with the wrong type
//! is an error that names it.

use crate::{DecodeError, Dict, Id, Items, Match, Scratch, View, Writer};

/// A type that an option can have.
trait Typed<'a>: Sized {
    const EXPECTED: &'static str;
    fn read(view: View<'a>, scratch: &'a Scratch) -> Option<Self>;
}

macro_rules! typed {
    ($($type:ty, $expected:literal, |$view:ident, $scratch:pat_param| $read:expr;)*) => {$(
        impl<'a> Typed<'a> for $type {
            const EXPECTED: &'static str = $expected;
            fn read($view: View<'a>, $scratch: &'a Scratch) -> Option<Self> {
                $read
            }
        }
    )*};
}

typed! {
    bool, "true or false", |view, _| view.as_bool();
    u64, "a whole number", |view, _| view.as_u64();
    f64, "a number from zero up", |view, _| view.as_f64().filter(|number| *number >= 0.0);
    Id, "an ID", |view, _| view.as_id();
    &'a str, "text", |view, scratch| view.as_str(scratch).filter(|text| !text.starts_with('\0'));
    Items<'a>, "a list", |view, _| view.as_list();
    Dict<'a>, "a dictionary", |view, _| view.as_dict();
    &'a [Id], "a list of IDs", |view, scratch| sorted(view, scratch);
    &'a [&'a str], "a list of texts", |view, scratch| sorted(view, scratch);
    Match, "exact, prefix or wildcard", |view, scratch| {
        let name = view.as_str(scratch)?;
        Match::ALL.into_iter().find(|policy| policy.name() == name)
    };
    Invoke, "single, roundrobin, random, first or last", |view, scratch| {
        let name = view.as_str(scratch)?;
        Invoke::ALL.into_iter().find(|policy| policy.name() == name)
    };
    CancelMode, "skip, kill or killnowait", |view, scratch| {
        let name = view.as_str(scratch)?;
        CancelMode::ALL.into_iter().find(|mode| mode.name() == name)
    };
}

fn sorted<'a, T: Typed<'a> + Ord>(view: View<'a>, scratch: &'a Scratch) -> Option<&'a [T]> {
    let mut items = bumpalo::collections::Vec::new_in(scratch);
    for item in view.as_list()? {
        items.try_reserve(1).ok()?;
        items.push(T::read(item, scratch)?);
    }
    crate::sort(&mut items);
    Some(items.into_bump_slice())
}

fn read<'a, T: Typed<'a>>(
    field: &'static str,
    view: View<'a>,
    scratch: &'a Scratch,
) -> Result<T, DecodeError> {
    T::read(view, scratch).ok_or(DecodeError::Field { field, expected: T::EXPECTED })
}

macro_rules! options {
    ($(
        $(#[$doc:meta])* $name:ident { $($field:ident $key:literal: $type:ty,)* }
        // A flag that is set by any other key that passes a test.
        $(+ { $(#[$flag_doc:meta])* $flag:ident if $test:ident })?
    )*) => {$(
        $(#[$doc])*
        #[derive(Clone, Debug, Default)]
        #[non_exhaustive]
        pub struct $name<'a> {
            $(#[doc = concat!("`", $key, "`")] pub $field: Option<$type>,)*
            $($(#[$flag_doc])* pub $flag: bool,)?
            /// Attributes that go on to the receiver.
            pub relayed: Relayed<'a>,
        }

        impl<'a> $name<'a> {
            /// No option at all.
            pub const NONE: Self = Self { $($field: None,)* $($flag: false,)? relayed: Relayed(None) };

            /// Reads the known keys of `dict`.
            #[inline]
            pub fn read(dict: &Dict<'a>, scratch: &'a Scratch) -> Result<Self, DecodeError> {
                let mut options = Self::default();
                if !dict.is_empty() {
                    options.fill(dict, scratch)?;
                }
                Ok(options)
            }

            fn fill(&mut self, dict: &Dict<'a>, scratch: &'a Scratch) -> Result<(), DecodeError> {
                for (key, view) in dict.entries(scratch).filter(|(_, view)| !view.is_null()) {
                    match key {
                        $($key => self.$field = Some(read($key, view, scratch)?),)*
                        $(_ if $test(key) => self.$flag = true,)?
                        _ => self.relayed.offer(key, view, scratch)?,
                    }
                }
                self.relayed.check()
            }
        }
    )*};
}

options! {
    /// The details of HELLO. Lists are sorted.
    HelloDetails {
        roles "roles": Dict<'a>,
        authmethods "authmethods": &'a [&'a str],
        authid "authid": &'a str,
    }
    /// The options of PUBLISH. Lists are sorted.
    PublishOptions {
        acknowledge "acknowledge": bool,
        exclude_me "exclude_me": bool,
        disclose_me "disclose_me": bool,
        retain "retain": bool,
        exclude "exclude": &'a [Id],
        exclude_authid "exclude_authid": &'a [&'a str],
        exclude_authrole "exclude_authrole": &'a [&'a str],
        eligible "eligible": &'a [Id],
        eligible_authid "eligible_authid": &'a [&'a str],
        eligible_authrole "eligible_authrole": &'a [&'a str],
        forward_for "forward_for": Items<'a>,
    } + {
        /// Whether another key begins with `eligible_` or `exclude_`. Ignoring it would give the
        /// event to receivers that the publisher meant to leave out.
        has_unknown_filter if is_filter
    }
    /// The options of SUBSCRIBE.
    SubscribeOptions {
        policy "match": Match,
        get_retained "get_retained": bool,
        forward_for "forward_for": Items<'a>,
    }
    /// The details of EVENT.
    EventDetails {
        topic "topic": &'a str,
        retained "retained": bool,
        publisher "publisher": Id,
        publisher_authid "publisher_authid": &'a str,
        publisher_authrole "publisher_authrole": &'a str,
        acknowledged_delivery "x_acknowledged_delivery": bool,
        forward_for "forward_for": Items<'a>,
    }
    /// The options of REGISTER.
    RegisterOptions {
        policy "match": Match,
        invoke "invoke": Invoke,
        concurrency "concurrency": u64,
        force_reregister "force_reregister": bool,
        disclose_caller "disclose_caller": bool,
        forward_timeout "forward_timeout": bool,
    }
    /// The options of CALL.
    CallOptions {
        timeout "timeout": f64,
        receive_progress "receive_progress": bool,
        progress "progress": bool,
        disclose_me "disclose_me": bool,
    }
    /// The options of CANCEL and INTERRUPT.
    CancelOptions {
        mode "mode": CancelMode,
        reason "reason": &'a str,
    }
    /// The options of YIELD, and the details of RESULT and ERROR.
    ResultOptions {
        progress "progress": bool,
    }
}

fn is_filter(key: &str) -> bool {
    key.starts_with("eligible_") || key.starts_with("exclude_")
}

/// Which callee of a shared registration gets a call.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Invoke {
    /// The only one allowed.
    #[default]
    Single,
    /// Each in turn.
    RoundRobin,
    /// Any.
    Random,
    /// The one that registered first.
    First,
    /// The one that registered last.
    Last,
}

impl Invoke {
    /// Every policy.
    pub const ALL: [Self; 5] =
        [Self::Single, Self::RoundRobin, Self::Random, Self::First, Self::Last];

    /// The value of the `invoke` option.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Single => "single",
            Self::RoundRobin => "roundrobin",
            Self::Random => "random",
            Self::First => "first",
            Self::Last => "last",
        }
    }
}

/// What cancelling a call does to its callee.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CancelMode {
    /// Nothing; the caller gets an error at once.
    Skip,
    /// It is interrupted, and the caller gets its answer.
    Kill,
    /// It is interrupted, and the caller gets an error at once.
    KillNoWait,
}

impl CancelMode {
    /// Every mode.
    pub const ALL: [Self; 3] = [Self::Skip, Self::Kill, Self::KillNoWait];

    /// The value of the `mode` option.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Skip => "skip",
            Self::Kill => "kill",
            Self::KillNoWait => "killnowait",
        }
    }
}

/// The attributes of payload passthru (`ppt_*`) and of payload transparency (`enc_*`), and
/// `transaction_hash`. The router gives them to the receiver as they came.
#[derive(Clone, Copy, Debug, Default)]
pub struct Relayed<'a>(Option<&'a [Option<&'a str>; RELAYED.len()]>);

/// The attributes are copied for each receiver, where a payload is shared.
const MAX_RELAYED_BYTES: usize = 1024;

const RELAYED: [&str; 8] = [
    "ppt_scheme",
    "ppt_serializer",
    "ppt_cipher",
    "ppt_keyid",
    "enc_algo",
    "enc_serializer",
    "enc_key",
    "transaction_hash",
];

impl<'a> Relayed<'a> {
    fn offer(
        &mut self,
        key: &str,
        view: View<'a>,
        scratch: &'a Scratch,
    ) -> Result<(), DecodeError> {
        let Some(index) = RELAYED.iter().position(|known| *known == key) else { return Ok(()) };
        let field = RELAYED[index];
        let value: &str = read(field, view, scratch)?;
        // Autobahn ends its session when it receives any other value.
        let (standard, expected): (&[&str], _) = match field {
            "enc_algo" => (&["cryptobox", "mqtt", "xbr"], "cryptobox, mqtt, xbr or an x_ name"),
            "enc_serializer" => (
                &["json", "msgpack", "cbor", "ubjson", "flatbuffers"],
                "a serializer or an x_ name",
            ),
            _ => (&[value], ""),
        };
        if !standard.contains(&value) && !is_custom_name(value) {
            return Err(DecodeError::Field { field, expected });
        }
        if value.len() > MAX_RELAYED_BYTES {
            return Err(DecodeError::Field { field, expected: "at most 1024 bytes long" });
        }
        let mut values = self.0.copied().unwrap_or_default();
        values[index] = Some(value);
        self.0 = Some(scratch.try_alloc(values).map_err(|_| DecodeError::OutOfMemory)?);
        Ok(())
    }

    fn check(self) -> Result<(), DecodeError> {
        match self.0 {
            Some([.., None, serializer, key, _]) if serializer.or(*key).is_some() => {
                Err(DecodeError::Field {
                    field: "enc_algo",
                    expected: "given with enc_serializer and enc_key",
                })
            }
            _ => Ok(()),
        }
    }

    /// Whether the message uses payload passthru.
    #[inline]
    pub fn is_passthru(self) -> bool {
        self.0.is_some_and(|[scheme, ..]| scheme.is_some_and(|scheme| !scheme.is_empty()))
    }

    /// Writes the attributes into the dictionary being written.
    #[inline]
    pub fn write(self, dict: &mut Writer<'_>) {
        let Some(values) = self.0 else { return };
        for (key, value) in RELAYED.iter().zip(values) {
            if let Some(value) = value {
                dict.key(key).text(value);
            }
        }
    }
}

fn is_custom_name(name: &str) -> bool {
    let allowed = |byte: &u8| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'_');
    matches!(name.as_bytes(), [b'x', b'_', b'a'..=b'z', rest @ ..] if !rest.is_empty() && rest.iter().all(allowed))
}
